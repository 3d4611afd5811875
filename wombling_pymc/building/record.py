"""Write down what a model is made of, so that its fits can be read without it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.scalar import Cast, Identity
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Sum
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.subtensor import Subtensor

from wombling_pymc import layout
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._fit.expressions import FUNCTIONS, Expression
from wombling_pymc._fit.terms import TermRecord, to_text
from wombling_pymc._util.typing import Tensor
from wombling_pymc.building.terms import PlacedTerm
from wombling_pymc.distributions.constants import store_constant, store_graph
from wombling_pymc.distributions.field import has_cut, inputs_of
from wombling_pymc.distributions.ising import IsingRV
from wombling_pymc.geography import Graph

_INLINE = 16  # a constant with more entries is stored apart


def write(terms: list[PlacedTerm]) -> list[PlacedTerm]:
    """Store the record. Return the fields that enter only as terms with fixed loadings."""
    model = pm.modelcontext(None)
    graphs: dict[str, Graph] = {}
    records = []
    linear = []
    for term in terms:
        is_alone = term.field in model.free_RVs and not _is_used(term.field, terms, term)
        if is_alone and (term.loadings is None or isinstance(term.loadings, Constant)):
            linear.append(term)
        has_design = term.design is not None
        if term.op is None:
            name = term.field.name or ""
            records.append(TermRecord(name, term.kind, is_local=False, has_design=has_design))
            continue
        is_local = is_alone and term.spread is None
        # A field in time that sums to zero in each period cannot change in one cell alone.
        is_local &= not (term.op.timeline and term.op.structure.n_groups)
        graph = _stored(term.op.structure.graph, term.field.name, graphs)
        found = replace(
            _of_field(term, terms), graph=graph, is_local=is_local, has_design=has_design
        )
        if is_alone and term.spread is not None and not has_design and term.loadings is None:
            courses = pt.as_tensor(np.asarray(term.courses))
            found = replace(found, courses=formula(courses, f"{term.field.name}_courses"))
        records.append(found)
    model.add_coord(layout.TERMS, [to_text(records)])
    store_constant(layout.RECORDED, [1], (layout.TERMS,))
    return linear


def _is_used(variable: Tensor, terms: list[PlacedTerm], user: PlacedTerm) -> bool:
    """Whether any density or term depends on a variable, but for those of its one `user`."""
    model = pm.modelcontext(None)
    inputs = [x for rv in model.basic_RVs if rv is not user.field for x in rv.owner.inputs]
    values = [term.value for term in terms if term is not user]
    loadings = [] if user.loadings is None else [user.loadings]
    return variable in ancestors([*inputs, *model.potentials, *values, *loadings], model.basic_RVs)


def _of_field(term: PlacedTerm, terms: list[PlacedTerm]) -> TermRecord:
    op = term.op
    assert op is not None
    name = term.field.name
    given = inputs_of(term.field)
    structure = op.structure
    parameters = {"precision": given.precision, "rho": given.rho, "loadings": term.loadings}
    parameters |= {"cut": given.cut} if has_cut(given) else {}
    parameters |= {"rho_time": given.rho_time} if op.timeline else {}
    found: dict[str, Any] = {
        key: formula(x, f"{name}_{key}") for key, x in parameters.items() if x is not None
    }
    found["zero_sum"] = structure.kind == "leroux" and bool(structure.n_groups or op.centred)
    if structure.level_sd is not None:
        found["level_sd"] = structure.level_sd[:: op.sizes[2]].tolist()
    elif structure.is_constrained and structure.n_groups == 1 and term.spread is None:
        # Any level of a single land mass is the intercept's. With one, LOO's prior is exact.
        found["level_sd"] = [1.0]
    if op.timeline:
        found["stationary"] = op.timeline.stationary
        _store_once(layout.STATIONARY, int(op.timeline.stationary))
    if op.mixture is not None:
        found["cut"] = op.mixture.cut
    is_ising = has_cut(given) and isinstance(getattr(given.cut.owner, "op", None), IsingRV)
    if is_ising or op.mixture is not None or hasattr(given.cut.tag, "dissimilarity"):
        _store_rho_of_cuts(found["rho"])
    if is_ising:
        found |= _of_ising(given.cut, not _is_used(given.cut, terms, term))
    return TermRecord(name, structure.kind, **found)


def _store_rho_of_cuts(rho: Expression) -> None:
    if rho == 0:
        raise ValueError("At rho=0 nothing is smoothed, so no cut can matter. Give a higher rho.")
    if isinstance(rho, float):
        _store_once("rho", rho)


def _of_ising(cut: Tensor, is_alone: bool) -> dict[str, Any]:
    """Its prior, where LOO can sum over the cuts: if they act on one field, and on nothing else."""
    model = pm.modelcontext(None)
    op = cut.owner.op
    if len(cut.type.shape) == 1 and op.graph.n == len(model.coords[layout.BORDER]):
        model.named_vars_to_dims.setdefault(cut.name, (layout.BORDER,))
    if not is_alone or layout.BINDING in model.named_vars:
        return {}
    store_constant(layout.BINDING, op.nu)
    store_graph(layout.MEETING, op.graph, weighted=False)
    return {"nu": op.nu, "log_odds": formula(cut.owner.inputs[-1], f"{cut.name}_odds")}


def _store_once(name: str, value: float) -> None:
    if name not in pm.modelcontext(None).named_vars:
        store_constant(name, value)


def _stored(graph: Graph, field: str, known: dict[str, Graph]) -> str | None:
    """The dimension that holds a graph's edges. Fields on the same graph share one."""
    if not graph.n_edges:
        return None
    for dim, other in known.items():
        if other.n == graph.n and not (other.adjacency != graph.adjacency).nnz:
            return dim
    dim = f"{field}_{layout.LINK}" if known else layout.LINK
    known[dim] = graph
    store_graph(dim, graph)
    return dim


def formula(tensor: Tensor, label: str) -> Expression:
    """A tensor in the model's named variables. What no formula can say is stored under `label`."""
    model = pm.modelcontext(None)
    named = model.named_vars
    if named.get(tensor.name) is tensor:
        return tensor.name
    while label in named:
        label += "_"
    if set(named.values()).isdisjoint(ancestors([tensor])):
        value = np.asarray(evaluate([tensor])[0], dtype=np.float64)
        if value.size > _INLINE:
            return store_constant(label, value).name
        return ["array", value.tolist()] if value.ndim else float(value)
    op, inputs = tensor.owner.op, tensor.owner.inputs
    scalar = getattr(op, "scalar_op", None)
    if isinstance(op, ViewOp | SpecifyShape) or isinstance(scalar, Identity):
        return formula(inputs[0], label)
    if isinstance(scalar, Cast) and tensor.dtype == "float64":
        return formula(inputs[0], label)
    if isinstance(op, DimShuffle):
        return ["axes", list(op.new_order), formula(inputs[0], label)]
    if (
        isinstance(op, Subtensor)
        and inputs[0].ndim == 1 > tensor.ndim
        and isinstance(inputs[1], Constant)
    ):
        return ["entry", int(inputs[1].data), formula(inputs[0], label)]
    if isinstance(op, Sum):
        axes = range(inputs[0].ndim) if op.axis is None else op.axis
        return ["sum", list(axes), formula(inputs[0], label)]
    function = (getattr(scalar, "nfunc_spec", None) or [None])[0]
    if function in FUNCTIONS and all(x.ndim == tensor.ndim for x in inputs):
        return [function, *(formula(x, label) for x in inputs)]
    return pm.Deterministic(label, tensor).name
