"""The Ising distribution over the borders of a map."""

from numbers import Real
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Discrete
from pymc.logprob.abstract import _logprob
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RNGConsumerOp

from wombling_pymc import layout
from wombling_pymc._compiler.kernel import index
from wombling_pymc._sweeps.flips import sweep_prior
from wombling_pymc._util.typing import Floats, Ints, Tensor, TensorLike
from wombling_pymc.distributions.base import (
    WholeRV,
    known_shape,
    require_graph,
    require_shape,
    with_known_shape,
)
from wombling_pymc.distributions.labelled import in_order
from wombling_pymc.geography.graph import Graph

SWEEPS = 300
"""How long the Gibbs sampler behind a draw runs."""


class Ising(Discrete):
    """Cuts (1) and links (0) on the borders of a map, after Ma & Carlin (2007), equation (4).

        p(c) ∝ prod pi_e^c_e (1 - pi_e)^(1 - c_e) * exp(-nu sum over e~f of c_e c_f)

    The sum takes each pair of borders that meet once, and pi is the inverse logit of `log_odds`.

    The normalising constant is 1 at nu = 0 and cannot be computed otherwise. The log density
    leaves it out, so `log_odds` can have a prior only at nu = 0. For the same reason a draw is the
    state of a Gibbs sampler after 300 sweeps from independent cuts, which is far more than it
    needs unless nu is below about -1, where all borders tend to be cut or linked together.

    Parameters
    ----------
    graph : Graph
        The borders that meet: ``areas.edge_graph``.
    nu : float
        The binding strength. Positive values keep cuts apart, negative ones join them into lines.
    log_odds : tensor_like
        The prior log odds of a cut at nu = 0: one number, one for each border, or one for each
        border and outcome. Outcomes are independent; `dims` or `shape` can also ask for them.

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> areas = wp.datasets.grid(3, 4)
    >>> pm.draw(wp.distributions.Ising.dist(areas.edge_graph, nu=1.0)).shape
    (17,)
    """

    @classmethod
    def dist(
        cls, graph: Graph, nu: float = 0.0, log_odds: TensorLike = 0.0, shape: Any = None
    ) -> Tensor:
        graph = require_graph(graph, "areas.edge_graph")
        log_odds = with_known_shape(in_order(log_odds, layout.BORDER, layout.OUTCOME))
        _check_binding(nu)
        if nu != 0 and _is_random(log_odds):
            raise ValueError(
                "The odds of a cut can be estimated only at nu=0, because the normalising constant "
                "of the Ising distribution is unknown otherwise. Fix the odds, or set nu=0."
            )
        full = (graph.n, *(known_shape(shape) or log_odds.type.shape)[1:2])
        if log_odds.ndim and log_odds.type.shape != full[: log_odds.ndim]:
            raise ValueError(f"log_odds has the shape {log_odds.type.shape}, but needs {full}.")
        log_odds = log_odds[:, None] if 0 < log_odds.ndim < len(full) else log_odds
        log_odds = log_odds + np.zeros(full)
        cut = IsingRV.variable("Ising", full, log_odds, dtype="int64", graph=graph, nu=float(nu))
        return require_shape(cut, shape)


def _check_binding(nu: Any) -> None:
    """Refuse a binding strength that is not a number."""
    if not isinstance(nu, Real) or not np.isfinite(float(nu)):
        raise ValueError(
            "nu must be one fixed, finite number: the normalising constant of the Ising "
            "distribution is unknown, so nu cannot be estimated. Compare fits at a few values."
        )


def _is_random(tensor: Tensor) -> bool:
    return any(v.owner and isinstance(v.owner.op, RNGConsumerOp) for v in ancestors([tensor]))


class IsingRV(WholeRV):
    """Its one parameter holds the log odds of every entry."""

    graph: Graph
    nu: float

    def share_cut(self, log_odds: Floats) -> float:
        """A rough prior share of the borders that are cut, by a mean-field approximation."""
        rate = np.exp(np.mean(log_odds))
        share = rate / (1 + rate)
        for _ in range(50):
            odds = rate * (1 + share * np.expm1(-max(self.nu, -5))) ** self.graph.degree.mean()
            share = (share + odds / (1 + odds)) / 2
        return float(min(share, 0.9))  # a pilot fit needs some smoothing

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> Ints:
        (log_odds,) = parameters
        meeting = self.graph.adjacency
        rows = log_odds.reshape(self.graph.n, -1).T
        cuts = (rows + rng.logistic(size=rows.shape) > 0).astype(np.int64, order="C")
        for cut, row in zip(cuts, rows, strict=True):
            noisy = row + rng.logistic(size=(SWEEPS if self.nu else 0, len(row)))
            sweep_prior(cut, noisy, self.nu, index(meeting.indptr), index(meeting.indices))
        return cuts.T.reshape(log_odds.shape)


@_logprob.register(IsingRV)
def _log_density(op: IsingRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    (cut,) = values
    log_odds = inputs[-1]
    core = tuple(range(-op.ndim_supp, 0))
    first, second = (pt.take(cut, ends, axis=core[0]) for ends in (op.graph.left, op.graph.right))
    independent = (cut * log_odds - pt.softplus(log_odds)).sum(axis=core)
    binary = ((cut >= 0) & (cut <= 1)).all(axis=core)
    return pt.where(binary, independent - op.nu * (first * second).sum(axis=core), -np.inf)
