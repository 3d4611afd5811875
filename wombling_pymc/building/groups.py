"""A random effect for each group of areas, such as a state."""

from typing import TYPE_CHECKING

import pymc as pm

from wombling_pymc import layout
from wombling_pymc._design.cells import varies
from wombling_pymc.building.terms import Term
from wombling_pymc.distributions import LerouxCAR
from wombling_pymc.distributions.constants import store_constant, store_order
from wombling_pymc.geography import Graph
from wombling_pymc.geography.labels import as_coordinate, regions_in

if TYPE_CHECKING:
    from wombling_pymc.building.areal import ArealModel

_TAKEN = {value for value in vars(layout).values() if isinstance(value, str)}
_TAKEN |= {"chain", "draw", "residual", "log_risk", "noise", "trend", "interaction", "lasting"}


def group_effects(m: "ArealModel", name: str) -> Term:
    """Independent effects of the groups in a column. Their mean goes to the intercept."""
    areas = m.areas
    if name in _TAKEN or name in m.model.named_vars or name in m.model.coords:
        raise ValueError(
            f'The model uses the name "{name}" already. Give the groups another, with '
            "areas.with_columns."
        )
    if varies(areas, name) or name == getattr(areas.periods, "name", None):
        raise ValueError(f'"{name}" varies by period, but an area must keep its group.')
    codes, labels = regions_in(areas.table, name)
    if not 1 < len(labels) < len(areas):
        raise ValueError(
            f'"{name}" makes {len(labels):,} of {len(areas):,} areas into groups. Name a column '
            "with two or more values, which areas share."
        )
    m.model.add_coord(name, as_coordinate(labels))
    store_constant(layout.GROUP_OF_AREA.format(name), codes, (layout.AREA,))
    store_order(name)
    effects = LerouxCAR(
        layout.GROUP_EFFECT.format(name),
        Graph.from_pairs(len(labels)),
        m.precision(f"{name}_", sd=pm.HalfNormal.dist(m.unit)),
        rho=0.0,
        zero_sum=True,
        dims=(name, *m.outcome_dims),
    )
    return Term(effects, design=codes)
