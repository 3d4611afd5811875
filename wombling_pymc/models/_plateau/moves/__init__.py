"""The moves that change a plateau model's labels, heights and fields together, as numba kernels.

Labels and fields explain the same data, so neither can move far while the other is held. Here the
log likelihood of each area is split into a normal approximation and a remainder. Under the
approximation the fields can be integrated out, which gives the proposals. The remainder decides
whether they are accepted.
"""
