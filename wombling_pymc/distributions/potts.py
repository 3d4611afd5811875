"""The Potts distribution over the areas of a map."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Discrete
from pymc.distributions.dist_math import check_parameters
from pymc.logprob.abstract import _logprob

from wombling_pymc._sweeps import clusters
from wombling_pymc._sweeps.potts_constant import STRENGTHS, potts_constant
from wombling_pymc._util.typing import Floats, Ints, Tensor, TensorLike
from wombling_pymc.distributions.base import WholeRV, require_graph, require_shape, with_known_shape
from wombling_pymc.geography.graph import Graph

SWEEPS = 500
"""How long the sampler behind a draw runs."""


class Potts(Discrete):
    """A label from 0 to `labels` - 1 for each node, where neighbours tend to have the same.

        p(z) = exp(psi * the number of pairs i~j with z_i = z_j) / Z(psi)

    Z is simulated once for each graph, so psi can have a prior. The error in log Z is about 0.1 on
    a map of 100 areas, and grows with the map. A draw is the state of a Swendsen-Wang sampler
    after 500 sweeps.

    Parameters
    ----------
    graph : Graph
        Such as ``areas.contiguity``. Its weights play no part.
    labels : int
    strength : tensor_like
        psi, at least 0. At 0 the labels are independent. With five labels on a typical map, zones
        appear near 0.7, and one label takes nearly the whole map beyond 1.2.
    persistence : list of float, optional
        For labels in time, with the axes (node, period): the fixed strength that links each node's
        label in one period to its label in the next. There is one period more than strengths.

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> areas = wp.datasets.grid(3, 4)
    >>> pm.draw(wp.distributions.Potts.dist(areas.contiguity, labels=3, strength=1.0)).shape
    (12,)
    """

    @classmethod
    def dist(
        cls,
        graph: Graph,
        labels: int,
        strength: TensorLike,
        shape: Any = None,
        *,
        persistence: Sequence[float] = (),
    ) -> Tensor:
        graph = require_graph(graph, "areas.contiguity")
        if not isinstance(labels, Integral) or labels < 2:
            raise ValueError(f"labels must be a whole number of at least 2, not {labels!r}.")
        strength = with_known_shape(strength)
        if strength.ndim:
            raise ValueError("The strength of a Potts distribution is one number.")
        links = np.asarray(persistence)
        is_list = links.ndim == 1 and links.dtype.kind in "if"
        if not (is_list and np.all(np.isfinite(links) & (links >= 0))):
            raise ValueError("persistence is a list of fixed numbers of at least 0.")
        sizes = (graph.n, len(links) + 1) if len(links) else (graph.n,)
        held = {"graph": graph, "labels": int(labels), "persistence": tuple(map(float, links))}
        label = PottsRV.variable("Potts", sizes, strength, dtype="int64", **held)
        return require_shape(label, shape)


class PottsRV(WholeRV):
    """Its one parameter is the strength."""

    graph: Graph
    labels: int
    persistence: tuple[float, ...]

    @property
    def lattice(self) -> clusters.Lattice:
        """The links, as the kernels take them."""
        return clusters.lattice_of(self.graph, self.persistence)

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> Ints:
        strength = float(parameters[0])
        if not strength >= 0:
            raise ValueError(f"The strength of a Potts distribution is at least 0, not {strength}.")
        label = rng.integers(self.labels, size=np.prod(self.shape))
        no_data = np.zeros((len(label), self.labels))
        clusters.sweep(label, no_data, strength, np.ones(SWEEPS), self.lattice, rng)
        return np.ascontiguousarray(label.reshape(self.shape, order="F"))


def _log_constant(table: Floats, strength: Tensor) -> Tensor:
    """Interpolate linearly. The last segment runs on, as log Z does once all pairs are equal."""
    position = strength / STRENGTHS[1]
    node = pt.clip(pt.floor(position), 0, len(table) - 2).astype("int64")
    return pt.as_tensor(table)[node] + (position - node) * pt.as_tensor(np.diff(table))[node]


@_logprob.register(PottsRV)
def _log_density(op: PottsRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    (label,) = values
    strength = inputs[-1]
    axes = tuple(range(label.ndim - op.ndim_supp, label.ndim))
    first, second = (pt.take(label, ends, axis=axes[0]) for ends in (op.graph.left, op.graph.right))
    density = strength * pt.eq(first, second).sum(axis=axes)
    if op.persistence:
        stays = pt.eq(label[..., 1:], label[..., :-1])
        density += (stays * np.array(op.persistence)).sum(axis=axes)
    density -= _log_constant(potts_constant(op.graph, op.labels, op.persistence).log_z, strength)
    in_range = ((label >= 0) & (label < op.labels)).all(axis=axes)
    density = pt.where(in_range, density, -np.inf)
    return check_parameters(density, strength >= 0, msg="strength >= 0")
