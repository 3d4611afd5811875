"""The exact update of an `Ising` variable, and its PyMC step."""

import pymc as pm

from wombling_pymc._util.typing import Tensor
from wombling_pymc.distributions.ising import IsingRV
from wombling_pymc.steps._loose_areas.update import with_loose_areas
from wombling_pymc.steps.edge_flips import EdgeFlips
from wombling_pymc.steps.updates import (
    BoundUpdate,
    UpdateStep,
    fields_cut_by,
    scalars,
    update_for,
)


@update_for.register
def _edge_flips(op: IsingRV, model: pm.Model, rv: Tensor) -> BoundUpdate:
    fields, needed = fields_cut_by(model, rv, [rv])
    sweep = BoundUpdate(EdgeFlips(op.graph, op.nu, fields), [rv], [rv.owner.inputs[-1], *needed])
    return with_loose_areas(model, sweep)


class EdgeGibbs(UpdateStep):
    """Gibbs sampling of an `Ising` variable that cuts the edges of Leroux fields.

    Each sweep draws every edge from its exact full conditional, the change in the determinant
    included. It settles each edge by bounds from the areas nearby, and needs no inverse.
    ``pm.sample`` picks this step without being told and joins it to NUTS in a ``CompoundStep``.
    In an `ArealModel` it also moves the effects of areas that may be cut off, with their edges.

    Its sampler statistics are shares of all edges: ``cut_rate`` and ``join_rate`` for those that
    the sweep cut and joined, ``flip_rate`` for both, and ``share_cut`` for those now cut.

    Parameters
    ----------
    vars : list
        `Ising` variables. Each may be passed to ``cut=`` of `LerouxCAR` or `MCAR` fields on one
        graph with one rho, and to deterministics that no density depends on.
    model : pm.Model, optional
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> areas = wp.datasets.grid(3, 4)
    >>> with pm.Model():
    ...     cut = wp.distributions.Ising("cut", areas.edge_graph, nu=1.0)
    ...     field = wp.distributions.LerouxCAR("field", areas.graph, rho=0.99, cut=cut)
    ...     step = wp.steps.EdgeGibbs([cut])
    """

    name = "edge_gibbs"
    kind = IsingRV
    stats_dtypes_shapes = scalars(EdgeFlips.statistics)
