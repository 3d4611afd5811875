"""Run this package and its peers on the same data, model and core, and compare their speed."""
