"""Fit models, and judge whether their chains converged."""

from wombling_pymc.sampling.comparison import fit_and_compare
from wombling_pymc.sampling.convergence import diagnostics
from wombling_pymc.sampling.run import fit
from wombling_pymc.sampling.verdict import ApproximationWarning, ConvergenceWarning

__all__ = ["ApproximationWarning", "ConvergenceWarning", "diagnostics", "fit", "fit_and_compare"]
