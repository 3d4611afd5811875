"""Notice what a user changes in a finished model, so that no change is silently ignored."""

import zlib

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.traversal import ancestors, toposort

from wombling_pymc import layout
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Fit, Tensor

_REPORTED = "reported_variable"  # a dimension, since its labels survive a copy of the model


def seal(model: pm.Model) -> None:
    """Note which terms involve the random effects."""
    checksum = pt.constant(_checksum(model), name=layout.CHECKSUM, dtype="int64")
    model.register_data_var(checksum)


def note_reported(model: pm.Model) -> None:
    """Note what ``pm.do`` cannot usefully replace.

    Either no density depends on it, or it would leave a variable with a vague prior and no data.
    """
    used = set(ancestors(_terms(model)))
    sources = (layout.INTERCEPT, layout.RELATIVE_RISK, "sd")
    names = [v.name for v in model.deterministics if v not in used or v.name.endswith(sources)]
    constants = [v for v in model.data_vars if not isinstance(v, SharedVariable)]
    model.add_coord(_REPORTED, names + [v.name for v in constants if v not in used])


def require_no_idle_intervention(model: pm.Model) -> None:
    """Refuse a model in which ``pm.do`` has replaced what is only reported."""
    named = model.named_vars
    for name in model.coords.get(_REPORTED) or ():
        if isinstance(named.get(name), SharedVariable) or f"do_{name}" in named:
            raise ValueError(
                f'The model only reports "{name}", so pm.do cannot set it. Intervene on one of '
                f"{listing(sorted(rv.name for rv in model.free_RVs), 20)}, or build the model "
                "again with other data, options or priors=."
            )


def record(model: pm.Model, idata: Fit) -> None:
    """Note in a fit whether its random effects still have the prior that its record says."""
    if layout.CHECKSUM in model.named_vars:
        idata["constant_data"][layout.CHANGED] = np.int8(is_changed(model))


def is_changed(model: pm.Model) -> bool:
    """Whether the terms that involve the random effects are no longer the same."""
    return bool(_checksum(model) != model[layout.CHECKSUM].data)


def _terms(model: pm.Model) -> list[Tensor]:
    return [*model.basic_RVs, *model.potentials]


def _checksum(model: pm.Model) -> int:
    """Of the names and roles of the effects, and of whatever in the density depends on them."""
    dims = model.named_vars_to_dims
    places = {layout.AREA, layout.BORDER, layout.POINT}
    affected = {rv for rv in model.free_RVs if places & set(dims.get(rv.name) or ())}
    for node in toposort(_terms(model)):
        if not affected.isdisjoint(node.inputs):
            affected.update(node.outputs)
    roles = (model.free_RVs, model.observed_RVs, model.potentials)
    names = [sorted(term.name for term in role if term in affected) for role in roles]
    replaced = sorted(v.name for v in model.deterministics if v.name.startswith("do_"))
    return zlib.crc32(repr([names, replaced]).encode())
