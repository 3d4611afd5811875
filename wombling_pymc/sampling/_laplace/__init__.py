"""A nested Laplace approximation, after Rue, Martino & Chopin (2009).

Given a few hyperparameters, a model's fields and coefficients are nearly Gaussian.

1. `latent` reads that structure from the PyMC model.
2. `gaussian` is the algebra of such a Gaussian, and `conditional` finds the one that fits.
3. `hyperparameters` explores their posterior, with the rest integrated out, and draws from it.
4. `draws` adds the fields and coefficients to each of those draws, and `run` ties it together.
"""
