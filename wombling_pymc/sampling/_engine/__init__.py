"""The fast sampler behind `fit`. It compiles each form of model once, whatever its data.

It rests on private names of PyTensor, numba and nutpie. So `fit` imports it only when it is wanted,
has its results checked against PyMC's, and turns to ``pm.sample`` if anything here fails.
"""
