"""The exact update of a `Potts` variable in a model of the user's own, and its PyMC step."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from wombling_pymc._sweeps import clusters
from wombling_pymc._util.typing import Ints, Tensor
from wombling_pymc.distributions.potts import PottsRV
from wombling_pymc.steps.updates import BoundUpdate, Position, UpdateStep, scalars, update_for

_SWEEPS = 4
"""To an iteration. They cost less than one trajectory of NUTS."""


@dataclass(frozen=True)
class Relabelling:
    """It needs the model's log density, the strength, and perhaps a table of log likelihoods.

    The table is exact where each node's term depends on its own label alone. The model's own
    density has the last word, so the update is right even where that is not so.
    """

    statistics: ClassVar[tuple[str, ...]] = ("relabel_rate",)
    lattice: clusters.Lattice
    labels: int

    def __call__(self, position: Position) -> dict[str, float]:
        (label,) = position.values
        before = label.copy()
        if len(position.needed) > 2:
            self._by_clusters(position)
        else:
            self._one_by_one(position)
        return {"relabel_rate": float(np.mean(label != before))}

    def _by_clusters(self, position: Position) -> None:
        (label,) = position.values
        rng = position.rng
        true, strength, table = (np.array(array, order="C") for array in position.needed)

        def assumed(flat: Ints) -> float:
            pairs, in_time = clusters.count_agreement(flat, self.lattice)
            return float(strength * pairs + in_time + table[np.arange(len(flat)), flat].sum())

        before = position.copy_values()
        flat = label.flatten(order="F")  # period after period, as the lattice has them
        error = true - assumed(flat)
        shares = rng.choice([0, 0, 0.5, 1], _SWEEPS)  # single nodes, parts of zones, whole zones
        clusters.sweep(flat, table, float(strength), shares, self.lattice, rng)
        position.move_to([flat.reshape(label.shape, order="F")])
        position.metropolis(position.needed[0] - assumed(flat) - error, before)

    def _one_by_one(self, position: Position) -> None:
        """Metropolis steps, each of which evaluates the whole model."""
        label = position.values[0].flat
        rng = position.rng
        present = float(position.needed[0])
        for i in rng.permutation(len(label)):
            before = label[i]
            label[i] = rng.integers(self.labels)
            if label[i] != before:
                position.refresh()
                if position.needed[0] - present > -rng.standard_exponential():
                    present = float(position.needed[0])
                else:
                    label[i] = before

    def disperse(self, position: Position) -> None:
        (label,) = position.values
        label[...] = position.rng.integers(self.labels, size=label.shape)
        position.refresh()
        if not np.isfinite(position.needed[0]):
            label[...] = 0


@update_for.register
def _relabelling(op: PottsRV, model: pm.Model, rv: Tensor) -> BoundUpdate:
    value = model.rvs_to_values[rv]
    others = [term for term in (*model.basic_RVs, *model.potentials) if term is not rv]
    terms = model.logp(others, sum=False) if others else []
    terms = [term for term in terms if value in ancestors([term])]
    needed = [model.logp(), rv.owner.inputs[-1]]
    shape = rv.type.shape
    if all(term.type.shape[: rv.ndim] == shape for term in terms):
        each = sum((t.sum(axis=tuple(range(rv.ndim, t.ndim))) for t in terms), pt.zeros(shape))
        each = each.T.ravel()
        all_alike = (pt.as_tensor(np.full(shape, k)) for k in range(op.labels))
        columns = [graph_replace(each, {value: label}, strict=False) for label in all_alike]
        needed.append(pt.stack(columns, axis=1))
    return BoundUpdate(Relabelling(op.lattice, op.labels), [rv], needed)


class PottsGibbs(UpdateStep):
    """Sampling of a `Potts` variable by single areas and by Swendsen-Wang clusters.

    ``pm.sample`` picks this step without being told. It is exact in any model. It is fast where
    every density that depends on the labels has a row for each area, which depends on that area's
    label alone. Otherwise it may evaluate the whole model once for each area.

    Its sampler statistic ``relabel_rate`` is the share of areas whose label changed.

    Parameters
    ----------
    vars : list
        `Potts` variables.
    model : pm.Model, optional
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> import numpy as np, pymc as pm, wombling_pymc as wp
    >>> areas = wp.datasets.grid(2, 3)
    >>> with pm.Model():
    ...     label = wp.distributions.Potts("label", areas.contiguity, labels=2, strength=0.8)
    ...     y = pm.Normal("y", 2 * label, observed=np.array([0, 0, 2, 0, 2, 2]))
    ...     step = wp.steps.PottsGibbs([label])
    """

    name = "potts_gibbs"
    kind = PottsRV
    stats_dtypes_shapes = scalars(Relabelling.statistics)
