"""From a map's columns to numbers: outcomes, covariates, and values on the borders."""
