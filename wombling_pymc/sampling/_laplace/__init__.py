"""A nested Laplace approximation, after Rue, Martino & Chopin (2009).

Given a few hyperparameters, a model's fields and coefficients are nearly Gaussian.

1. `parameters` and `latent` read that structure from the PyMC model.
2. `conditional` finds the `FieldPosterior` that fits.
3. `evidence` is the hyperparameters' own posterior, and `hyperparameters` draws from it.
4. `draws` adds the fields and coefficients to each of those draws.
5. `accuracy` says how far to trust them, and `run` ties it all together.
"""
