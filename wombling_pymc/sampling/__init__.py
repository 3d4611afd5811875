"""Fit models, and judge whether their chains converged."""

from wombling_pymc.sampling.comparison import fit_and_compare
from wombling_pymc.sampling.convergence import diagnostics
from wombling_pymc.sampling.run import fit
from wombling_pymc.sampling.validation import cross_validate
from wombling_pymc.sampling.verdict import ApproximationWarning, ConvergenceWarning

__all__ = [
    "ApproximationWarning",
    "ConvergenceWarning",
    "cross_validate",
    "diagnostics",
    "fit",
    "fit_and_compare",
]
