"""Fit models, and judge whether their chains converged."""

from wombling_pymc.io.parts import Parts
from wombling_pymc.sampling.comparison import fit_and_compare
from wombling_pymc.sampling.convergence import diagnostics
from wombling_pymc.sampling.in_parts import fit_in_parts
from wombling_pymc.sampling.run import fit
from wombling_pymc.sampling.validation import cross_validate
from wombling_pymc.sampling.verdict import ApproximationWarning, ConvergenceWarning

__all__ = [
    "ApproximationWarning",
    "ConvergenceWarning",
    "Parts",
    "cross_validate",
    "diagnostics",
    "fit",
    "fit_and_compare",
    "fit_in_parts",
]
