"""Notice what a user changes in a factory's model, so that no change is silently ignored."""

import copy
import zlib
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.model.fgraph import ModelVar
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors, toposort

from wombling_pymc import layout
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Fit, Tensor


def seal(model: pm.Model) -> None:
    """Finish a model: note its structure, and protect what it only reports from ``pm.do``."""
    checksum = pt.constant(_checksum(model), name=layout.CHECKSUM, dtype="int64")
    model.register_data_var(checksum)
    used = set(ancestors(_terms(model)))
    for variable in model.named_vars.values():
        # A copy of the model drops the view that a Deterministic is, and names what it viewed.
        viewed = variable.owner.inputs[:1] if variable in model.deterministics else []
        aliases = [variable, *(tensor for tensor in viewed if tensor.name is None)]
        for alias in aliases:
            if type(alias) is pt.TensorVariable:
                alias.__class__ = _KnownShape
        if variable not in used:
            kind = _irreplaceable(variable, model)
            for alias in set(aliases) - used:
                alias.type = kind


class _KnownShape(pt.TensorVariable):
    """To draw a model's graph PyMC would learn shapes from draws, which a flat prior forbids."""

    @property
    def shape(self) -> Tensor:
        known = vars(self.tag).get("observations", self).type.shape
        return super().shape if None in known else pt.constant(np.array(known, dtype=np.int64))


def record(model: pm.Model, idata: Fit) -> None:
    """Note in a fit whether its random effects still have the prior that the factory gave them."""
    if layout.CHECKSUM in model.named_vars:
        idata["constant_data"][layout.CHANGED] = np.int8(is_changed(model))


def is_changed(model: pm.Model) -> bool:
    """Whether the terms that involve the random effects are no longer the factory's."""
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


def _irreplaceable(variable: Tensor, model: pm.Model) -> Any:
    """A type equal to the variable's, which refuses an intervention.

    ``pm.do`` asks the variable's type to accept the replacement, and offers no other hook.
    """
    sources = [rv.name for rv in ancestors([variable], model.free_RVs) if rv in model.free_RVs]
    if sources:
        advice = f"Intervene on what it is computed from: {listing(sorted(sources))}."
    else:
        advice = "Call the factory again with other data, options or priors=."
    message = f'The model only reports "{variable.name}", so replacing it would change nothing. '
    kind = copy.copy(variable.type)
    kind.filter_variable = partial(_refuse_intervention, kind, message + advice)
    return kind


def _refuse_intervention(kind: Any, message: str, other: Any, **options: Any) -> Tensor:
    """Let rewrites and copies through. An intervention is a number, or another model variable."""
    in_model = isinstance(other, Variable) and other.owner and isinstance(other.owner.op, ModelVar)
    if not isinstance(other, Variable) or (in_model and other.type is not kind):
        raise ValueError(message)
    return type(kind).filter_variable(kind, other, **options)
