"""The update of a site-edge model: a sweep over the edges, and then the loose areas' move."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc._compiler.interpreter import Interpreted
from wombling_pymc._fit.names import constants_in
from wombling_pymc._fit.observations import FamilyParameters
from wombling_pymc._fit.terms import recorded_terms
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.distributions.field import inputs_of
from wombling_pymc.distributions.observed import parts_of, predictor_of
from wombling_pymc.steps._loose_areas import shifts
from wombling_pymc.steps._loose_areas.patches import Patches
from wombling_pymc.steps._loose_areas.shifts import AreaData, Candidates, CutField
from wombling_pymc.steps.edge_flips import EdgeFlips
from wombling_pymc.steps.field_moves import Rewhitening, free_intercept, in_support
from wombling_pymc.steps.updates import BoundUpdate, Position, at_initial_point

_PINNED = 5
"""The weight of 10 cases. With so many in every area, no effect strays when it is cut off."""

_PASSES = ((0.0, 0.0), (0.95, 0.75))
"""The chance that picked neighbours stay together, and the least chance of an area without a case.
One pass moves single areas. In the other, those that stray as a group can return as one: three
such areas form a patch a third of the time."""


class Needed(NamedTuple):
    """What the move reads, as tensors or as their values. The first four are the sweep's.

    `other_terms` is the log density but for those of the field and the cuts.
    """

    log_odds: Floats
    rows: Floats
    smooth: Floats
    rho: Floats
    precision: Floats
    intercept: Floats
    predictor: Floats
    loadings: Floats
    other_terms: Floats

    def whole_field(self) -> CutField:
        """All columns of the field, as it stands."""
        values = self.rows.T
        predictor = self.predictor.reshape(len(values), -1)
        precision = self.precision if self.precision.ndim == 2 else np.diag(self.precision)
        rest = predictor - values @ self.loadings
        return CutField(values, precision, float(self.rho[0]), self.loadings, rest)


@dataclass(frozen=True)
class SiteEdgeUpdate(EdgeFlips):
    """It needs `Needed`, the family's parameters, and the further inputs of `rewhiten`.

    The field sums to zero, so the intercept takes up any change in its mean. The move takes the
    intercept's prior to be flat and knows of no term that a user has added. It is reversible, so a
    Metropolis test on the difference makes it exact.

    Attributes
    ----------
    chances : list of ndarray
        For each column of cuts, how often each area is moved.
    rewhiten : Interpreted
        From the field, the intercept and other variables to the values that NUTS holds.
    shape : tuple of int
        Of the field.
    """

    data: AreaData
    singles: Patches
    chances: list[Floats]
    rewhiten: Interpreted
    shape: tuple[int, ...]

    def move(self, position: Position) -> None:
        super().move(position)
        cut = position.values[0].copy()
        rest = iter(position.needed)
        old = Needed(*(next(rest).copy() for _ in Needed._fields))
        own = {name: next(rest) for name in self.data.observations.family.parameters}
        field, intercept, assumed = self._moved(old, own, cut, position.rng)

        with np.errstate(all="ignore"):
            proposal = [cut, *self.rewhiten(field, intercept, *rest)]
        if not in_support(proposal):
            return
        before = position.copy_values()
        position.move_to(proposal)
        new = Needed(*position.needed[: len(old)])
        position.metropolis(float(new.other_terms) - float(old.other_terms) - assumed, before)

    def _moved(
        self, old: Needed, own: FamilyParameters, cut: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats, float]:
        """The new field and intercept, and the gain in the log likelihood."""
        assert self.fields is not None
        graph = self.fields.graph
        whole = old.whole_field()
        # Without its constraint the field would have this mean, whatever the cuts are.
        root = np.linalg.cholesky(graph.n * (1 - whole.rho) * whole.precision)
        mean = np.linalg.solve(root.T, rng.standard_normal(len(root)))
        whole = whole._replace(
            values=np.ascontiguousarray(whole.values + mean),
            rest=whole.rest - mean @ whole.loadings,
        )

        gain = 0.0
        for k, stored in enumerate(cut.reshape(len(cut), -1).T):
            field, data = _under_cuts(whole, self.data, k if cut.ndim == 2 else None)
            column = stored.copy()
            log_odds = old.log_odds.reshape(len(cut), -1)[:, k]
            chances = self.chances[k]
            is_unpinned = ~data.weight.any(axis=1)
            for sharing, least in rng.permutation(_PASSES):  # in either order, to be reversible
                picks = np.maximum(chances, least * is_unpinned)
                patches = self.singles.some(picks, sharing, column, rng)
                if len(patches.areas):
                    found = Candidates.draw(field, graph, patches, data, own, rng)
                    gain += shifts.move(field, patches, column, found, chances, self, log_odds, rng)
            stored[:] = column
        new_mean = whole.values.mean(axis=0)
        shift = ((new_mean - mean) @ old.loadings).reshape(old.intercept.shape)
        return (whole.values - new_mean).reshape(self.shape), old.intercept + shift, gain


def _under_cuts(whole: CutField, data: AreaData, column: int | None) -> tuple[CutField, AreaData]:
    """The outcome that one column of cuts acts on, or all of them. The values are a view."""
    part = slice(None) if column is None else slice(column, column + 1)
    block = part, part
    field = CutField(
        whole.values[:, part],
        whole.precision[block],
        whole.rho,
        whole.loadings[block],
        whole.rest[:, part],
    )
    columns = data.slot[:, part], data.target[:, part], data.weight[:, part]
    return field, AreaData(data.observations, *columns)


def with_loose_areas(model: pm.Model, sweep: BoundUpdate) -> BoundUpdate:
    """The sweep, and this move too if the cuts act on one local term beside a free intercept.

    The sweep alone also remains where the move would cost time and gain nothing.
    """
    (cut,) = sweep.variables
    parts = parts_of(model)
    terms = [term for term in recorded_terms(constants_in(model)) or () if term.cut == cut.name]
    if parts is None or len(terms) != 1 or len(sweep.needed) != 4:
        return sweep
    (term,) = terms
    data = parts.data
    field = model[term.field]
    is_plain = term.is_local and term.zero_sum and isinstance(term.loadings, str | None)
    if not is_plain or data.shape[2] > 1 or field not in model.free_RVs:
        return sweep
    given = inputs_of(field)
    if (intercept := free_intercept(model, given.precision, given.rho, cut)) is None:
        return sweep

    own = [model[name] for name in data.family.parameters]
    typical = dict(zip(data.family.parameters, at_initial_point(model, own), strict=True))
    of_areas = AreaData.of(data, typical)
    if of_areas.weight.min() * data.family.unit(data.low) ** 2 > _PINNED:
        return sweep

    loadings = model[term.loadings][None] if term.loadings else pt.as_tensor(np.eye(data.shape[1]))
    others = [x for x in (*model.basic_RVs, *model.potentials) if x not in (cut, field)]
    other_terms = model.logp(others, jacobian=False)
    precision = field.owner.op.each(given.precision)
    needed = [*sweep.needed, precision, intercept, predictor_of(model), loadings, other_terms]

    flips = sweep.update
    assert isinstance(flips, EdgeFlips)
    assert flips.fields is not None
    first = Needed(*at_initial_point(model, needed))
    graph = flips.fields.graph
    share_cut = cut.owner.op.share_cut(first.log_odds)
    chances = []
    for column in range(data.shape[1]) if cut.ndim == 2 else [None]:
        part, its_data = _under_cuts(first.whole_field(), of_areas, column)
        chances.append(shifts.chances(part, graph, its_data, typical, share_cut))
    rewhitening = Rewhitening(model, [field, intercept])
    of_move = of_areas, Patches.singles(graph), chances, rewhitening.function, field.type.shape
    update = SiteEdgeUpdate(flips.borders, flips.nu, flips.fields, *of_move)
    return BoundUpdate(update, [cut], [*needed, *own, *rewhitening.inputs], rewhitening.changed)
