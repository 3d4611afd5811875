"""Penalised-complexity priors (Simpson and others 2017), which are INLA's usual ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.continuous import UnitContinuous
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable
from scipy.optimize import brentq

from wombling_pymc._linalg.determinant import unit_variance
from wombling_pymc._linalg.spectrum import spectrum
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.options import check_fractions
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions.base import require_graph
from wombling_pymc.geography import Graph

_SMALL = 1e-4  # below this, the ratio in the divergence is taken from its series


def pc_sd(upper: float = 1.0, probability: float = 0.01) -> Tensor:
    """A prior for an sd: the exponential one under which it exceeds `upper` with this probability.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> priors = {"sd": wp.distributions.pc_sd(1), "rho": wp.distributions.pc_share(areas.graph)}
    >>> model = wp.models.bym2(areas, "deaths_1979", "expected_1979", priors=priors)
    """
    check_fractions(probability=probability)
    if not np.all(np.asarray(upper) > 0):
        raise ValueError(f"upper is an sd, and must be positive; got {upper!r}.")
    prior = pm.Exponential.dist(-np.log(probability) / np.asarray(upper))
    prior.tag.is_for_sd = True
    return prior


def pc_share(graph: Graph, upper: float = 0.5, probability: float = 2 / 3) -> Tensor:
    """A prior for the ``rho`` of `bym2`, under which that is below `upper` with this probability.

    It is exponential in the distance from independent effects (Riebler and others 2016). That
    distance leaves out each land mass's mean, which the data set. So it is finite at 1, where the
    prior ends. See `pc_sd` for an example.
    """
    check_fractions(upper=upper, probability=probability)
    if not require_graph(graph).n_edges:
        raise ValueError("This map has no borders, so no share of its effects is spatial.")
    found = spectrum(PrecisionStructure.leroux(unit_variance(graph)))
    distance = _Distance(1 / found.values - 1, found.counts)
    near, far = (float(distance.of(np, np.array(share))[0]) for share in (upper, 1.0))
    if probability <= near / far + 1e-6:
        raise ValueError(
            f"On this map a prior that shrinks towards 0 has over {near / far:.2f} of its mass "
            f"below {upper:g}. Give a higher probability, or a lower upper."
        )

    def missing(rate: float) -> float:
        return np.expm1(-rate * near) / np.expm1(-rate * far) - probability

    op = _ShareRV(distance, brentq(missing, 1e-9 / far, 50 / near), far)
    return op.make_node(pytensor.shared(np.random.default_rng()), None).default_output()


@dataclass(frozen=True, eq=False)
class _Distance:
    """From each eigenvalue of the spatial part's covariance less 1, and how many have it."""

    excess: Floats
    counts: Floats

    def of(self, xp: Any, share: Any) -> tuple[Any, Any]:
        """The root of twice the Kullback-Leibler divergence, and its slope in the share."""
        x = share[..., None] * self.excess
        weights = self.counts * self.excess**2
        safe = xp.where(abs(x) < _SMALL, 1.0, x)
        ratio = xp.where(abs(x) < _SMALL, 1 / 2 - x / 3, (safe - xp.log1p(safe)) / safe**2)
        root = xp.sqrt((weights * ratio).sum(axis=-1))
        return share * root, (weights / (1 + x)).sum(axis=-1) / (2 * root)


class _ShareRV(RandomVariable):
    """Its distance is exponential with this `rate`, up to `far`."""

    __props__ = (*RandomVariable.__props__, "distance", "rate", "far")
    _print_name = ("PCShare", "\\operatorname{PCShare}")

    def __init__(self, distance: _Distance, rate: float, far: float, **props: Any) -> None:
        super().__init__(**{"name": "pc_share", "signature": "->()", "dtype": "float64"} | props)
        self.distance, self.rate, self.far = distance, rate, far

    def rng_fn(self, rng: np.random.Generator, size: Any) -> Floats:
        drawn = -np.log1p(rng.uniform(size=size) * np.expm1(-self.rate * self.far)) / self.rate
        shares = np.linspace(0, 1, 2001) ** 3  # the distance grows fastest near 0
        return np.interp(drawn, self.distance.of(np, shares)[0], shares)


UnitContinuous.register(_ShareRV)  # so PyMC samples its log odds


@_logprob.register(_ShareRV)
def _log_density(op: _ShareRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    (share,) = values
    distance, slope = op.distance.of(pt, share)
    density = pt.log(slope * op.rate / -np.expm1(-op.rate * op.far)) - op.rate * distance
    return pt.where((share >= 0) & (share <= 1), density, -np.inf)


@_support_point.register(_ShareRV)
def _start(op: _ShareRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return pt.full(rv.type.shape, 0.5, "float64")
