"""The region, cases, covariates, knots and integration points. No PyMC."""
