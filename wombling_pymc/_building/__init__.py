"""What the factories share: data, priors, the regression, the likelihood and the pilot fit."""
