"""Split a PyTensor graph into its shape and its numbers, so that one compilation serves new data.

Whatever does not depend on the variables is evaluated once. The arrays that result become inputs,
with their lengths left open, so the same model on another map has the same graph too.
"""

from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha256
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op, Type
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort
from pytensor.scalar import ScalarOp
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import Reshape, Shape, SpecifyShape

from wombling_pymc._compiler.interpreter import perform, value_of
from wombling_pymc._compiler.native import Lowered
from wombling_pymc._linalg.determinant import LogDeterminant, RememberedLogDeterminant
from wombling_pymc._util.typing import Tensor

_ROUND = (0, 1, -1, 2, -2, 0.5, -0.5, np.inf, -np.inf)
_TRUSTED = ("pytensor.", "pymc.", "wombling_pymc.")


def lower(
    variables: Sequence[Tensor], outputs: Sequence[Tensor], stepped: Sequence[Tensor] = ()
) -> Lowered:
    """Rebuild the graph from `variables` to `outputs` with its numbers as inputs.

    A determinant that depends only on the variables in `stepped` is left out. It is constant while
    NUTS runs, and their own steps work out its changes.
    """
    nodes = list(toposort(outputs, blockers=variables))
    builder = _Builder(variables, stepped, generic=all(_describe(node.op) for node in nodes))
    for node in nodes:
        builder.add(node)
    results = [builder.tensor(output, liftable=True) for output in outputs]
    builder.lines.append(str([builder.numbers[result] for result in results]))
    key = sha256("\n".join(builder.lines).encode()).hexdigest() if builder.generic else None
    return Lowered(builder.inputs, results, builder.data, key)


class _Builder:
    """Copies a graph node by node. It folds constants and merges repeats on the way."""

    def __init__(
        self, variables: Sequence[Tensor], stepped: Sequence[Tensor], generic: bool
    ) -> None:
        self.generic = generic
        self.has_steps = bool(stepped)
        self.moving = set(variables) - set(stepped)
        self.inputs: list[Tensor] = []
        self.data: list[np.ndarray] = []
        self.lines: list[str] = []
        self.numbers: dict[Tensor, int] = {}
        self.known: dict[Tensor, Any] = {}
        self.seen: dict[Any, Any] = {}
        self.copies = {v: self._input(v.dtype, v.type.shape) for v in variables}

    def add(self, node: Apply) -> None:
        first: Any = node.inputs[0] if node.inputs else None
        if any(variable in self.moving for variable in node.inputs):
            self.moving.update(node.outputs)
        if isinstance(node.op, RememberedLogDeterminant):
            self._add_determinant(node)
        elif not any(variable in self.copies for variable in node.inputs):
            self.known.update(zip(node.outputs, perform(node, self.known), strict=True))
        elif isinstance(node.op, Shape) and None not in first.type.shape:
            self.known[node.outputs[0]] = np.array(first.type.shape, dtype=np.int64)
        elif isinstance(node.op, SpecifyShape) and first.type == node.outputs[0].type:
            self.copies[node.outputs[0]] = self.copies[first]
        else:
            self.copies.update(zip(node.outputs, self._apply(node), strict=True))

    def _add_determinant(self, node: Apply) -> None:
        """Threads share their inputs, so none of them may be used as a memory."""
        (output,) = node.outputs
        if self.has_steps and output not in self.moving:
            self.known[output] = np.array(0.0)
            return
        plain = LogDeterminant().make_node(*node.inputs[:-1])
        self.add(plain)
        found = self.copies if plain.outputs[0] in self.copies else self.known
        found[output] = found[plain.outputs[0]]

    def _apply(self, node: Apply) -> list[Tensor]:
        takes_any = isinstance(node.op, Elemwise | pt.basic.Alloc | Reshape)
        inputs = [self.tensor(variable, takes_any) for variable in node.inputs]
        signature = (node.op, *(self.numbers[variable] for variable in inputs))
        if signature not in self.seen:
            copies = node.op.make_node(*inputs).outputs
            self.seen[signature] = list(map(_keep_broadcasting, copies, node.outputs))
            kinds = [copy.type for copy in self.seen[signature]]
            self._record(self.seen[signature], f"{_describe(node.op)}{signature[1:]}{kinds}")
        return self.seen[signature]

    def tensor(self, variable: Tensor, liftable: bool) -> Tensor:
        """The copy of a variable. Small integers are often shapes, which Ops need to see."""
        if variable in self.copies:
            return self.copies[variable]
        value = value_of(variable, self.known)
        if not isinstance(variable.type, pt.TensorType):
            return self._constant(variable.type, value)
        value = np.asarray(value, dtype=variable.dtype)
        is_round = value.size == 1 and value.item() in _ROUND
        if is_round or (value.dtype.kind == "i" and value.size <= 4 and not liftable):
            return self._constant(pt.TensorType(variable.dtype, value.shape), value)
        content = (value.dtype.str, value.shape, value.tobytes())
        if content not in self.seen:
            self.seen[content] = self._input(variable.dtype, value.shape)
            self.data.append(np.asarray(value, order="C"))
        return self.seen[content]

    def _constant(self, kind: Type, value: Any) -> Tensor:
        line = f"{kind!r}={value.tolist() if hasattr(value, 'tolist') else value!r}"
        if line not in self.seen:
            self.seen[line] = kind.make_constant(value)
            self._record([self.seen[line]], line)
        return self.seen[line]

    def _input(self, dtype: str, shape: Iterable[int | None]) -> Tensor:
        sizes = tuple(size if size == 1 or not self.generic else None for size in shape)
        self.inputs.append(pt.tensor(dtype=dtype, shape=sizes))
        self._record(self.inputs[-1:], f"{dtype}{sizes}")
        return self.inputs[-1]

    def _record(self, variables: Sequence[Tensor], line: str) -> None:
        self.lines.append(line)
        self.numbers.update((variable, len(self.numbers)) for variable in variables)


def _keep_broadcasting(copy: Tensor, original: Tensor) -> Tensor:
    """With lengths left open, a slice such as ``x[:1]`` no longer knows that it has length 1."""
    if not isinstance(copy.type, pt.TensorType):
        return copy
    shapes = enumerate(zip(copy.type.shape, original.type.shape, strict=True))
    lost = [axis for axis, (now, before) in shapes if before == 1 and now is None]
    return pt.specify_broadcastable(copy, *lost) if lost else copy


def _describe(item: Any) -> str | None:
    """Text that determines an Op's behaviour, or None if only its code or inner graph does."""
    if isinstance(item, Op):
        opaque = isinstance(item, HasInnerGraph) or not type(item).__module__.startswith(_TRUSTED)
        names = getattr(item, "__props__", () if isinstance(item, ScalarOp) else None)
        inner = None if opaque or names is None else _describe([getattr(item, n) for n in names])
        return inner and f"{type(item).__module__}.{type(item).__name__}:{item}:{inner}"
    if isinstance(item, Mapping):
        return _describe(list(item.items()))
    if isinstance(item, list | tuple):
        parts = [_describe(part) for part in item]
        return None if None in parts else f"({','.join(map(str, parts))})"
    if isinstance(item, slice):
        return _describe(["slice", item.start, item.stop, item.step])
    if item is None or isinstance(item, str | int | float | np.generic | np.dtype | Type):
        return repr(item)
    return item.__qualname__ if isinstance(item, type) else None
