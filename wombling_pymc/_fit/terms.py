"""What a model is made of: the record of its terms, as a fit stores it."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit.expressions import Expression
from wombling_pymc._fit.names import Constants
from wombling_pymc.geography.graph import Graph

# The kinds of term that are no Gaussian field on a graph.
LABELS = "labels"  # a height for each label of a Potts variable
BRIDGED = "bridged"  # the generalised MCAR
OTHER = "other"


@dataclass(frozen=True)
class TermRecord:
    """One term of the linear predictor. Its parameters are those of the distributions.

    Attributes
    ----------
    field : str
        The variable that holds its effects, if it has a name.
    kind : str
        That of its `PrecisionStructure`, or one of the three above.
    graph : str or None
        The dimension along which its graph's edges are stored. None if it has no edges.
    nu, log_odds
        Of the Ising prior on its `cut`, if that has one.
    courses
        As (period, course), for a field over the areas that reaches the periods by those alone.
    is_local : bool
        Whether it has an effect of its own in each area and period, on which nothing else depends.
    has_design : bool
        Whether it reaches the areas through one, and so is no part of the residual.
    """

    field: str = ""
    kind: str = OTHER
    graph: str | None = None
    zero_sum: bool = False
    precision: Expression = None
    rho: Expression = 1.0
    level_sd: list[float] | None = None
    cut: Expression = None
    nu: float | None = None
    log_odds: Expression = None
    rho_time: Expression = None
    stationary: bool = True
    loadings: Expression = None
    courses: Expression = None
    is_local: bool = True
    has_design: bool = False

    @property
    def may_be_cut(self) -> bool:
        """A term that is no plain field may hide cuts too."""
        return self.cut is not None or self.kind == OTHER


def to_text(terms: list[TermRecord]) -> str:
    """As JSON, without what has its default."""
    usual = asdict(TermRecord())
    entries = (asdict(term).items() for term in terms)
    return json.dumps([{key: x for key, x in entry if x != usual[key]} for entry in entries])


def recorded_terms(constants: Constants) -> list[TermRecord] | None:
    """None for a model that has no record."""
    if layout.TERMS not in constants:
        return None
    return [TermRecord(**entry) for entry in json.loads(np.ravel(constants[layout.TERMS])[0])]


def stored_graph(constants: Constants, dim: str | None, n: int) -> Graph:
    """The graph of `n` nodes whose edges lie along `dim`."""
    names = [f"{dim}_{part}" for part in ("left", "right", "weight")]
    parts: list[Any] = [np.asarray(constants[name]) for name in names if name in constants]
    return Graph.from_pairs(n, *parts)
