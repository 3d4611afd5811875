"""How to read a fit, and the contracts that a model meets so that `posterior` can. No PyMC."""
