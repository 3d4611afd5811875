"""Simulation-based calibration (Talts et al. 2018) of every model, under proper priors.

Parameters are drawn from the prior and data from them. If `fit` draws from the posterior, the rank
of each true value among the draws is uniform.
"""
