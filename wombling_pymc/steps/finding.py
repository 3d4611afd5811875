"""Find the updates that a model needs."""

import pymc as pm

from wombling_pymc.steps.jumps import graph_jumps, needs_jumps
from wombling_pymc.steps.updates import BoundUpdate, has_update, update_of


def find_updates(model: pm.Model, with_jumps: bool = False) -> list[BoundUpdate]:
    """All updates that a model needs, and perhaps the jumps that it could do without."""
    found: list[BoundUpdate] = []
    for rv in filter(has_update, model.free_RVs):
        if not any(rv in bound.variables for bound in found):
            found.append(update_of(model, rv))
    if with_jumps:
        found += filter(None, (graph_jumps(model, rv) for rv in model.free_RVs if needs_jumps(rv)))
    return found
