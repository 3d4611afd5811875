"""A Gaussian process for measurements and counts at points."""
