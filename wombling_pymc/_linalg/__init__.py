"""Numba kernels, and the PyTensor Ops around them. Nothing here is public.

Fields are laid out as (outcome, area) in this package, so that inner loops run over areas.
"""
