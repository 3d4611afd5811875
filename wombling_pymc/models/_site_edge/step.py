"""The update of a site-edge model: a sweep over the edges, and then the loose areas' move."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from wombling_pymc import layout
from wombling_pymc._building.reading import observations_in, predictor_in
from wombling_pymc._compiler.interpreter import Interpreted, evaluate, starting_values
from wombling_pymc._util.typing import Floats, Ints, Tensor
from wombling_pymc.distributions.edge_step import EdgeFlips
from wombling_pymc.distributions.updates import Binding, Position
from wombling_pymc.models._site_edge import loose_areas
from wombling_pymc.models._site_edge.loose_areas import AreaData, Field

_PINNED = 5
"""The weight of 10 cases. With so many in every area, no effect strays when it is cut off."""


class Needed(NamedTuple):
    """What the move reads, as tensors or as their values. The first four are the sweep's.

    `other_terms` is the log density but for those of the field and the cuts.
    """

    log_odds: Floats
    field: Floats
    precision: Floats
    rho: Floats
    level: Floats
    predictor: Floats
    loadings: Floats
    other_terms: Floats


@dataclass(frozen=True)
class SiteEdgeUpdate:
    """It needs `Needed`, the family's parameters, and the further inputs of `transform`.

    The field sums to zero, so the intercept takes up any change in its mean. The move takes the
    intercept's prior to be flat and knows of no term that a user has added. It is reversible, so a
    Metropolis test on the difference makes it exact.

    Attributes
    ----------
    transform : Interpreted
        From the field, the intercept and other variables to the values that NUTS holds.
    """

    statistics: ClassVar[tuple[str, ...]] = EdgeFlips.statistics
    flips: EdgeFlips
    data: AreaData
    transform: Interpreted

    def __call__(self, position: Position) -> dict[str, float]:
        cut = position.values[0]
        before = cut.copy()
        self.flips.sweep(cut, position.needed[:4], position.rng)
        self._move_loose_areas(position)
        return self.flips.rates(before, cut)

    def disperse(self, position: Position) -> None:
        self.flips.disperse(position)

    def _move_loose_areas(self, position: Position) -> None:
        cut, *of_nuts = position.values
        rng = position.rng
        rest = iter(position.needed)
        old = Needed(*(next(rest).copy() for _ in Needed._fields))
        own = {name: next(rest) for name in self.data.observations.family.parameters}
        before = [value.copy() for value in position.values]

        field, level, assumed = self._moved(old, own, cut, rng)
        for value, new in zip(of_nuts, self.transform(field, level, *rest), strict=True):
            value[...] = new
        position.refresh()
        gain = position.needed[len(old) - 1] - old.other_terms
        if not gain - assumed > -rng.standard_exponential():
            for value, earlier in zip(position.values, before, strict=True):
                value[...] = earlier
            position.refresh()

    def _moved(
        self, old: Needed, own: dict[str, Floats], cut: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats, float]:
        """The new field and intercept, and the gain in the log likelihood."""
        assert self.flips.fields is not None
        graph = self.flips.fields.graph
        values, predictor = (x.reshape(graph.n, -1) for x in (old.field, old.predictor))
        precision = old.precision if old.precision.ndim == 2 else np.diag(old.precision)
        rho = float(old.rho[0])
        # Without its constraint the field would have this mean, whatever the cuts are.
        root = np.linalg.cholesky(graph.n * (1 - rho) * precision)
        mean = np.linalg.solve(root.T, rng.standard_normal(len(root)))
        values = values + mean
        rest = predictor - values @ old.loadings

        gain = 0.0
        log_odds = old.log_odds.reshape(len(cut), -1).T
        for k, stored in enumerate(cut.reshape(len(cut), -1).T):
            part = slice(k, k + 1) if cut.ndim == 2 else slice(None)
            field = Field(
                values[:, part], precision[part, part], rho, old.loadings[part, part], rest[:, part]
            )
            column = stored.copy()
            decide = partial(self._decide, column, log_odds[k], field, rng)
            data = self.data.for_outcomes(part)
            gain += loose_areas.move(field, graph, column, data, own, decide, rng)
            stored[:] = column
        shift = ((values.mean(axis=0) - mean) @ old.loadings).reshape(old.level.shape)
        return (values - values.mean(axis=0)).reshape(old.field.shape), old.level + shift, gain

    def _decide(
        self,
        cut: Ints,
        prior: Floats,
        field: Field,
        rng: np.random.Generator,
        edges: Ints,
        evidence: Floats,
    ) -> None:
        noisy = prior[edges] + evidence + rng.logistic(size=len(edges))
        self.flips.draw(cut, edges, noisy, len(field.precision) / 2, field.rho)


class WithLooseAreas:
    """Mixed into the Op of a factory's cuts, whose update then knows the data too."""

    def extended(self, model: pm.Model, sweep: Binding) -> Binding:
        """The sweep alone remains for a model whose intercept or field is no longer free.

        It also remains where the other move would cost time and gain nothing.
        """
        level = model.named_vars.get("level", model.named_vars.get(layout.INTERCEPT))
        is_whole = len(sweep.needed) == 4 and layout.OBSERVED in model.named_vars
        if not is_whole or level not in model.free_RVs or sweep.needed[1] not in model.free_RVs:
            return sweep
        (cut,) = sweep.variables
        field = sweep.needed[1]
        if level in ancestors([*field.owner.inputs[2:4], cut]):
            return sweep

        data = observations_in(model)[0]
        own = [model[name] for name in data.family.parameters]
        start = dict(zip(model.value_vars, starting_values(model, model.free_RVs, 0), strict=True))
        typical = evaluate(model.replace_rvs_by_values(own), start)
        shape = np.atleast_2d(model[layout.HAS_DATA].data.T).T.shape
        of_areas = AreaData.of(data, shape, dict(zip(data.family.parameters, typical, strict=True)))
        if of_areas.weight.min() * data.family.unit(data.low) ** 2 > _PINNED:
            return sweep

        loadings = model.named_vars.get("all_loadings")
        loadings = pt.as_tensor(np.eye(shape[1])) if loadings is None else loadings[None]
        others = [
            term for term in (*model.basic_RVs, *model.potentials) if term not in (cut, field)
        ]
        other_terms = model.logp(others, jacobian=False)
        shared, inputs, transform = _transform(model, [field, level])
        needed = [*sweep.needed, level, predictor_in(model), loadings, other_terms, *own, *inputs]
        assert isinstance(sweep.update, EdgeFlips)
        return Binding(SiteEdgeUpdate(sweep.update, of_areas, transform), [cut], needed, shared)


def _transform(
    model: pm.Model, moved: Sequence[Tensor]
) -> tuple[list[Tensor], list[Tensor], Interpreted]:
    """The variables whose values change with `moved`, what else those depend on, and how.

    A field is sampled relative to what comes before it, so its values change although it stays.
    """
    values = {}
    for rv in model.free_RVs:
        transform = model.rvs_to_transforms[rv]
        value = rv if transform is None else transform.forward(rv, *rv.owner.inputs)
        if not set(moved).isdisjoint(ancestors([value], model.free_RVs)):
            values[rv] = value
    used = set(ancestors(list(values.values()), model.free_RVs))
    inputs = [rv for rv in model.free_RVs if rv in used and rv not in moved]
    return list(values), inputs, Interpreted([*moved, *inputs], list(values.values()))
