"""Each cell's prior given all others, from the record of a fit's terms.

Where cuts or labels bear on a count as much as its own effect does, the prior is a mixture over
their states around the area.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.expressions import Values
from wombling_pymc._fit.observations import Observations
from wombling_pymc._fit.older_fits import terms_of
from wombling_pymc._fit.terms import BRIDGED, LABELS, TermRecord, stored_graph
from wombling_pymc._gaussian import conditionals
from wombling_pymc._gaussian.conditionals import Conditional
from wombling_pymc._gaussian.fields import (
    Block,
    FieldDraws,
    NormalData,
    along_places,
    by_panel,
    by_period,
    structure_of,
    times,
)
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography.graph import Graph

State: TypeAlias = tuple[Floats, Conditional]

_NO_EFFECT = 2e-5
"""In the predictor's unit: the sd of an effect that is too small to matter."""


@dataclass(frozen=True)
class CellPriors:
    """`local` has the structure of each term that can move in one cell.

    `graph` is that of the labels, or of the bridged fields. `cuts` sums over those of one term.
    """

    data: Observations
    local: list[tuple[TermRecord, PrecisionStructure]]
    kinds: set[str]
    graph: Graph
    cuts: Any

    @classmethod
    def of(cls, data: Observations) -> Self:
        """Raises NotImplementedError if nothing can be integrated out."""
        posterior, constants = draws.posterior_of(data.fit), draws.constants_of(data.fit)
        terms = terms_of(constants, posterior.data_vars) or []
        kinds = {term.kind for term in terms}
        fields = [term for term in terms if term.is_local and term.precision is not None]
        # pm.do can fix a field, and it leaves the labels where they are if it fixes those.
        kinds -= {LABELS} if "label" not in posterior else set()
        values = Values(posterior.isel(chain=0), constants)
        if not fields:
            fields = _spanning_time(terms, values)
        if layout.FIRM_INTERCEPT in constants or layout.INTERCEPT in constants:
            # A field that sums to zero changes in one area only if the intercept is free to follow.
            fields = [x for x in fields if x.field in posterior and not _is_centred(x, values)]
        if any(term.field not in posterior for term in fields) or not (
            any(term.loadings is None for term in fields) or kinds & {LABELS, BRIDGED}
        ):
            raise NotImplementedError(
                "This fit records no field with an effect of its own in each area, so there is "
                "none to integrate out. One that sums to zero also needs an intercept with a weak "
                "prior. Use az.loo on the fit as it is, and check its Pareto k."
            )
        local = [(term, structure_of(term, values)) for term in fields]
        dim = layout.BORDER if LABELS in kinds else layout.LINK
        graph = stored_graph(constants, dim if kinds & {LABELS, BRIDGED} else None, data.shape[0])
        return cls(data, local, kinds, graph, _cut_prior(local, values))

    @property
    def constrained(self) -> Graph | None:
        """The graph of the fields that sum to zero over each of its pieces, if any do."""
        return next((x.graph for _, x in self.local if x.is_constrained), None)

    @property
    def has_states(self) -> bool:
        """Whether there are labels or cuts to sum over."""
        return LABELS in self.kinds or self.cuts is not None

    def as_drawn(self, values: Values) -> tuple[Block, Floats | float]:
        """With the cuts and the labels as they are; and the `Conditional`'s constrained share."""
        if BRIDGED in self.kinds:
            return conditionals.bridged(self.graph, values), 0.0
        if courses := [values[x.courses][0] for x, _ in self.local if x.courses is not None]:
            blocks = [field.block() for field in self._fields(values)]
            return conditionals.along_courses(blocks, courses), 0.0
        fields = conditionals.movable(self._fields(values))
        blocks = [field.block() for field in fields]
        share = conditionals.constrained_share(fields, blocks)
        return self._total(fields, blocks, values), share

    def mixture(self, values: Values, data: NormalData | None) -> Iterator[State]:
        """Each state's log weight and prior.

        The area's other outcomes bear on the state by their `data`, or else by their effects.
        """
        if LABELS in self.kinds:
            return self._each_label(values, data)
        return self._each_pattern(values, data)

    def _fields(self, values: Values) -> list[FieldDraws]:
        return [FieldDraws.of(term, structure, values) for term, structure in self.local]

    def _total(self, fields: list[FieldDraws], blocks: list[Block], values: Values) -> Block:
        if blocks:
            return conditionals.sum_of(fields, blocks)
        pull = np.zeros(by_period(values[layout.STEP], self.data.shape[2]).shape)
        return Block(pull, (_NO_EFFECT * self.data.units) ** -2)

    def _each_pattern(self, values: Values, data: NormalData | None) -> Iterator[State]:
        """Each pattern of cuts is weighed with the area's own effects integrated out."""
        fields = conditionals.movable(self._fields(values))
        k = next(k for k, field in enumerate(fields) if field.structure is self.cuts.structure)
        blocks = [field.block() for field in fields]
        for log_density, change in self.cuts.around_areas(fields[k], values):
            blocks[k] = fields[k].block(change)
            total = conditionals.sum_of(fields, blocks)
            if total.are_joint:
                yield _weighed(log_density - blocks[k].of_all(), total, data)
            else:
                weight = np.broadcast_to(log_density - blocks[k].of_each(), total.pull.shape)
                yield by_panel(weight), Conditional.of(total)

    def _each_label(self, values: Values, data: NormalData | None) -> Iterator[State]:
        periods = self.data.shape[2]
        fields = conditionals.movable(self._fields(values))
        drawn = self._total(fields, [field.block() for field in fields], values)
        label, step = (by_period(values[name], periods) for name in ("label", layout.STEP))
        heights = by_period(values["levels"], 1)
        links = np.ravel(values.constants.get("persistence", 0.0))[:, None]
        for k in range(heights.shape[1]):
            shift = step - heights[:, k, None]
            pull = times(drawn.precision, shift) if drawn.are_joint else drawn.precision * shift
            total = Block(drawn.pull + pull, drawn.precision)
            has_it = 1.0 * (label == k)
            weight = values["strength"][:, None, None, None] * along_places(
                self.graph.adjacency, has_it
            )
            weight += links * np.roll(has_it, 1, axis=2) + np.roll(links * has_it, -1, axis=2)
            yield _weighed(weight, total, data)


def _weighed(log_weight: Floats, total: Block, data: NormalData | None) -> State:
    """Add the other outcomes' evidence on a state, which is a prior over its posterior."""
    if data is None:
        own, each = total, total.of_each()
        whole = total.of_all()
    else:
        own = total.given_other_columns(data)
        each = own.of_each() - own.with_data(data).of_each()
        whole = total.of_all() - total.with_data(data).of_all()
    others = whole - each if total.are_joint else _of_others(each)
    return by_panel(log_weight + others), Conditional.of(own)


def _is_centred(term: TermRecord, values: Values) -> bool:
    return term.zero_sum or structure_of(term, values).n_groups > 0


def _spanning_time(terms: list[TermRecord], values: Values) -> list[TermRecord]:
    """The fields with courses, if together they give each area and period its own effect."""
    fields = [
        term
        for term in terms
        if term.courses is not None and term.field in values.draws and term.cut is None
        if values[term.precision].ndim < 3 and not structure_of(term, values).is_constrained
    ]
    courses = np.hstack([values[term.courses][0] for term in fields] or [np.zeros((1, 1))])
    return fields if np.linalg.matrix_rank(courses) == len(courses) else []


def _of_others(values: Floats) -> Floats:
    """Without a subtraction, in which a huge term would swallow the rest."""
    return values @ (1 - np.eye(values.shape[-1]))


def _cut_prior(local: list[tuple[TermRecord, PrecisionStructure]], values: Values) -> Any:
    """Cuts stay as drawn without their prior, or if rounding would spoil the determinants."""
    for term, structure in local:
        if term.nu is None or term.cut not in values.draws or structure.kind != "leroux":
            continue
        rho = values[term.rho]
        is_joint = any(x.loadings is not None or values[x.precision].ndim == 3 for x, _ in local)
        if np.ptp(rho) or (is_joint and values.draws[term.cut].ndim == 3):
            continue
        if 1 - rho.max() >= 1e-6 * structure.graph.weights.max():
            from wombling_pymc.posterior._criteria.cut_patterns import CutPrior  # it loads numba

            meeting = stored_graph(values.constants, layout.MEETING, structure.graph.n_edges)
            return CutPrior(term, structure, meeting, float(rho.max()))
    return None
