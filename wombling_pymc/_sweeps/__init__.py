"""Gibbs sweeps over cuts and labels, as numba kernels."""
