"""Work out a PyTensor graph node by node, for graphs that are not worth compiling."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import find_rng_nodes, reseed_rngs
from pytensor.compile import SharedVariable
from pytensor.graph import Apply, vectorize_graph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from wombling_pymc._util.typing import Floats, Tensor


def evaluate(outputs: Sequence[Tensor], given: Mapping[Tensor, Any] | None = None) -> list[Any]:
    """Compute outputs without compiling anything."""
    known = dict(given or {})
    for node in toposort(outputs, blockers=list(known)):
        known.update(zip(node.outputs, perform(node, known), strict=True))
    return [value_of(output, known) for output in outputs]


class Interpreted:
    """`evaluate` for many values of the same inputs. What they do not affect is worked out once."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        # Values lie in a list, in which each variable has its slot.
        slots = {variable: k for k, variable in enumerate(inputs)}
        self._constants: list[Any] = []
        self._steps = []
        known: dict[Tensor, Any] = {}
        varying = set(inputs)

        def slot(variable: Tensor) -> int:
            if variable not in slots:
                slots[variable] = len(slots)
                self._constants.append(None if variable in varying else value_of(variable, known))
            return slots[variable]

        for node in toposort(outputs, blockers=inputs):
            if varying.isdisjoint(node.inputs):
                known.update(zip(node.outputs, perform(node, known), strict=True))
            else:
                varying.update(node.outputs)
                places = list(map(slot, node.inputs)), list(map(slot, node.outputs))
                self._steps.append((_shortcut(node), *places))
        self._outputs = list(map(slot, outputs))

    def __call__(self, *inputs: Any) -> list[Any]:
        values = [*inputs, *self._constants]
        with np.errstate(all="ignore"):
            for function, sources, targets in self._steps:
                results = function(*[values[k] for k in sources])
                for k, result in zip(targets, results, strict=True):
                    values[k] = result
        return [values[k] for k in self._outputs]


class Batched:
    """A graph that takes and gives arrays with a further first axis."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        self._inputs = {x: pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs}
        self._ranks = [output.ndim for output in outputs]
        # What no input affects stays as it is, since rebuilding it could draw random numbers.
        moved = [x for x in outputs if not self._inputs.keys().isdisjoint(ancestors([x], inputs))]
        fresh = [x for x in moved if x not in self._inputs]
        batched = dict(zip(fresh, _vectorised(fresh, self._inputs), strict=True)) | self._inputs
        self._outputs = [batched.get(output, output) for output in outputs]

    def __call__(self, values: Mapping[Tensor, Floats], count: int) -> list[Floats]:
        found = evaluate(self._outputs, {self._inputs[x]: value for x, value in values.items()})
        return [
            np.broadcast_to(value, (count, *np.shape(value)[np.ndim(value) - rank :]))
            for value, rank in zip(found, self._ranks, strict=True)
        ]


def _vectorised(outputs: list[Tensor], inputs: dict[Tensor, Tensor]) -> Any:
    return vectorize_graph(outputs, inputs) if outputs else []


def _shortcut(node: Apply) -> Callable[..., Sequence[Any]]:
    """A node as a function. On small arrays PyTensor's checks take longer than NumPy's work."""
    op = node.op
    if isinstance(op, Elemwise) and node.outputs[0].type.dtype == "float64":
        name, arity, _ = getattr(op.scalar_op, "nfunc_spec", None) or ("", 0, 0)
        function = getattr(np, name, None)
        if function is np.where:
            return lambda *values: [np.where(*values).astype(np.float64)]
        if isinstance(function, np.ufunc) and arity == len(node.inputs):
            return lambda *values: [np.asarray(function(*values, dtype=np.float64))]
    if isinstance(op, DimShuffle) and not op.drop and sorted(op.shuffle) == list(op.shuffle):
        index = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        return lambda value: [np.asarray(value)[(*index, ...)]]
    return partial(_perform, node)


def starting_values(model: pm.Model, variables: list[Tensor], seed: int) -> list[np.ndarray]:
    """The transformed values from which ``pm.sample`` would start, before its jitter."""
    strategies = model.rvs_to_initial_values
    expressions = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=strategies,
        return_transformed=True,
    )
    if any(isinstance(strategy, str) for strategy in strategies.values()):
        reseed_rngs(find_rng_nodes(expressions), seed)
    found = evaluate([expressions[model.free_RVs.index(rv)] for rv in variables])
    dtypes = [model.rvs_to_values[rv].dtype for rv in variables]
    return list(map(np.asarray, found, dtypes))


def value_of(variable: Tensor, known: Mapping[Tensor, Any]) -> Any:
    """Of a variable that is known, constant or shared."""
    if variable in known:
        return known[variable]
    if isinstance(variable, Constant):
        return variable.data
    if isinstance(variable, SharedVariable):
        return variable.get_value()
    raise ValueError(
        f"The model depends on {variable}, which is neither data nor a variable of it."
    )


def perform(node: Apply, known: Mapping[Tensor, Any]) -> list[Any]:
    """The values of a node's outputs."""
    with np.errstate(all="ignore"):
        return _perform(node, *(value_of(variable, known) for variable in node.inputs))


def _perform(node: Apply, *values: Any) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    if isinstance(node.op, Blockwise) and not hasattr(node.tag, "gufunc"):
        node.op.prepare_node(node, None, None, impl="py")  # or it would call the C compiler
    if isinstance(node.op, Elemwise) and node.outputs[0].type.dtype == "float32":
        # PyMC 5 keeps a 2 in one byte, and NumPy takes the log of that in half precision.
        values = tuple(np.float32(x)[...] if np.asarray(x).dtype == "i1" else x for x in values)
    node.op.perform(node, list(values), storage)
    return [cell[0] for cell in storage]
