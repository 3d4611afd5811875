"""Compile a lowered graph to a C function that samplers call without the interpreter.

The function finds its arrays through a table of addresses and lengths. It therefore holds no data,
and is kept in memory and on disk under the graph's key. On a hit the graph is not even rewritten.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from typing import Any

import numba
import numpy as np
import pytensor
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.mode import AddDestroyHandler, get_mode, optdb
from pytensor.graph import Apply, FunctionGraph, Op
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import toposort
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key, numba_typify
from pytensor.link.utils import fgraph_to_python
from pytensor.tensor.basic import ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import DimShuffle

from wombling_pymc._compiler import arrays
from wombling_pymc._compiler.cache import cached
from wombling_pymc._compiler.kernel import KernelOp, source_stamp
from wombling_pymc._compiler.linking import load
from wombling_pymc._util import compat
from wombling_pymc._util.typing import Ints, Tensor

FAILED = 1
NOT_FINITE = 3
"""nutpie's codes for an error, and for a point to step back from."""

ITERATION = 0
THIN = 1
FAULT = 4
"""A table starts with the next iteration's number, the iterations to a row of draws, the number of
rows, where the record function's entries begin, and its fault. The entries of the density come
next, and those of the record function last."""

NO_FAULT = -1
NOT_COMPUTED = -2
"""Any other fault is the number of an output whose shape has changed. The record function does not
return it, because nutpie would panic."""

_HEADER = 5

# Inside a try, numba starts a block at every call, and its analysis of many blocks takes minutes.
_DENSITY = """
def entry(size, x, gradient, value, table):
    t = carray(pointer(table + 8 * {header}), {length}, np.int64)
    try:
        results = graph(*read(x, table + 8 * {header}))
    except Exception:
        return {failed}
    total = number(results[0])
    carray(pointer(value), 1, np.float64)[0] = total
{stores}
    slopes = carray(pointer(gradient), size, np.float64)
    for i in range(len(slopes)):
        total += 0.0 * slopes[i]
    return 0 if np.isfinite(total) else {not_finite}
"""

_RECORD = """
def entry(size, count, x, out, table):
    header = carray(pointer(table), {header}, np.int64)
    t = carray(pointer(table + 8 * header[3]), {length}, np.int64)
    iteration = header[0]
    header[0] += 1
    carray(pointer(out), 1, np.float64)[0] = iteration
    row = iteration // header[1]
    if row < 0 or row >= header[2] or header[0] % header[1]:
        return 0
    try:
        results = graph(*read(x, table + 8 * header[3]))
    except Exception:
        header[{fault}] = {not_computed}
        return 0
{stores}
    return 0
"""

_compiled: dict[str, Any] = {}
_nodes: dict[tuple[Any, ...], Any] = {}


@dataclass(frozen=True)
class Lowered:
    """A graph whose `inputs` are the variables and then one for each array in `data`.

    `key` is equal for graphs that compute the same thing, or None if that cannot be told.
    """

    inputs: list[Tensor]
    outputs: list[Tensor]
    data: list[np.ndarray]
    key: str | None


def density_function(lowered: Lowered, n_continuous: int) -> Any:
    """Compile ``f(size, x, gradient, value, table)``, the log density as nutpie calls it.

    The first `n_continuous` inputs are parts of x, and their addresses in the table are offsets.
    """
    places = _places(lowered.inputs)
    stores = [
        f"store(gradient + t[{place}], results[{k + 1}])"
        for k, place in enumerate(places[:n_continuous])
    ]

    def outputs() -> list[Tensor]:
        density = _prepare(lowered.outputs[0])
        variables = lowered.inputs[:n_continuous]
        slopes: Any = pytensor.grad(density, variables, disconnected_inputs="ignore")
        return [density, *slopes]

    return _compile(_source(_DENSITY, stores, places[-1]), lowered, n_continuous, outputs)


def record_function(lowered: Lowered, n_continuous: int) -> Any:
    """Compile ``f(size, 1, x, out, table)``, which writes the outputs into the next row of draws.

    nutpie calls it to expand each draw. It gets only the iteration's number back, so that the
    draws are stored once, and those of the warm-up not at all.
    """
    place = _places(lowered.inputs)[-1]
    checks = []
    stores = []
    for k, output in enumerate(lowered.outputs):
        for axis in range(output.ndim):
            checks.append(
                f"fault = max(fault, {k + 1} * (r{k}.shape[{axis}] != t[{place + 2 + axis}]))"
            )
        stores.append(f"    store(t[{place}] + row * t[{place + 1}], r{k})")
        place += 2 + output.ndim
    # A result of another shape would be written beyond its row. One branch serves all of them,
    # since each would free every result, and LLVM's time grows with the square of such code.
    names = "".join(f"r{k}, " for k in range(len(stores)))
    stores = [f"{names}= results", "fault = 0", *checks, "if fault == 0:", *stores]
    stores += ["else:", f"    header[{FAULT}] = fault - 1"]
    return _compile(_source(_RECORD, stores, place), lowered, n_continuous, lambda: lowered.outputs)


def table(
    shapes: Sequence[tuple[int, ...]],
    density_inputs: Sequence[np.ndarray],
    record_inputs: Sequence[np.ndarray],
    destinations: Sequence[np.ndarray],
) -> Ints:
    """Where both functions find the parts of x and their other inputs, and the rows to write to."""
    offsets = np.cumsum([0, *(8 * int(np.prod(shape)) for shape in shapes)])
    parts = [n for offset, shape in zip(offsets, shapes, strict=False) for n in (offset, *shape)]
    density, record = (
        parts + [n for array in inputs for n in (array.ctypes.data, *array.shape)]
        for inputs in (density_inputs, record_inputs)
    )
    for rows in destinations:
        record += [rows.ctypes.data, rows.strides[0] if len(rows) > 1 else 0, *rows.shape[1:]]
    header = [0, 1, len(destinations[0]), _HEADER + len(density), NO_FAULT]
    return np.array([*header, *density, *record], dtype=np.int64)


def _places(inputs: Sequence[Tensor]) -> list[int]:
    """Where each input's entries start in the table, and where the last one's end."""
    return np.cumsum([0, *(1 + variable.ndim for variable in inputs)]).tolist()


def _source(template: str, stores: Sequence[str], length: int) -> str:
    return template.format(
        header=_HEADER,
        length=length,
        stores="\n".join(" " * 4 + line for line in stores),
        failed=FAILED,
        fault=FAULT,
        not_computed=NOT_COMPUTED,
        not_finite=NOT_FINITE,
    )


def _prepare(density: Tensor) -> Tensor:
    """Make bad parameters give -inf, and simplify before differentiating, as PyMC does."""
    graph = FunctionGraph(outputs=[density], clone=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(graph)
    return rewrite_graph(graph.outputs[0], include=("canonicalize", "stabilize"))


def _compile(
    source: str, lowered: Lowered, n_continuous: int, outputs: Callable[[], list[Tensor]]
) -> Any:
    form = f"{stamp()}{lowered.key} {n_continuous}{source}"
    key = lowered.key and sha256(form.encode()).hexdigest()
    if key in _compiled:
        return _compiled[key]
    _load_kernels(lowered)
    scope = {"np": np, "carray": numba.carray, "pointer": _pointer, "store": arrays.store}
    scope |= {"read": arrays.reader(lowered.inputs, n_continuous), "number": arrays.number}
    scope |= {"graph": _lazily(lowered.inputs, outputs), "__name__": __name__}
    entry = compile_numba_function_src(source, "entry", scope, cache_key=key)
    function = CFunc(entry, ((numba.int64,) * 5, numba.int64), locals={}, options={})
    on_disk = bool(key and pytensor.config.numba__cache)
    # A graph without a key may have inner graphs, whose parts PyTensor would keep unguarded.
    with pytensor.config.change_flags(numba__cache=on_disk):
        (cached(function) if on_disk else function).compile()
    if key:
        _compiled[key] = function
    return function


def _load_kernels(lowered: Lowered) -> None:
    """Code from the cache calls kernels by name, and aborts the process if one is not there."""
    for node in toposort(lowered.outputs):
        if isinstance(node.op, KernelOp):
            load(node.op.own())
            load((node.op.reverse or node.op).own())


def _rewrite(graph: FunctionGraph) -> None:
    """Optimise a graph without writing in place, which would spoil data that chains share.

    A few rewrites write in place all the same, and are safe only under the destroy handler, which
    leaving out "inplace" leaves out too. It goes back in where PyTensor has it.
    """
    handler = (AddDestroyHandler(), optdb.__position__["add_destroy_handler"])
    graph.attach_feature(compat.supervisor(graph.inputs))
    get_mode("NUMBA").excluding("inplace").register(handler).optimizer.rewrite(graph)


def _lazily(inputs: list[Tensor], outputs: Callable[[], list[Tensor]]) -> Callable[..., Any]:
    """A function that is rewritten and translated only if numba comes to compile a call to it."""

    def graph(*arguments: Any) -> Any:
        raise NotImplementedError("This function exists only in compiled code.")

    @cache
    def translated() -> Callable[..., Any]:
        whole = FunctionGraph(inputs, outputs(), clone=True)
        _rewrite(whole)
        options = {"storage_map": {}, "squeeze_output": False, "fgraph_name": "graph"}
        return fgraph_to_python(whole, _funcify, type_conversion_fn=numba_typify, **options)

    # Inlining, which the nodes inherit, makes a seed's draws the same on the first run as later.
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    numba.extending.overload(graph, jit_options=options, strict=False)(lambda *_: translated())
    return graph


def _funcify(op: Op, node: Apply, **options: Any) -> Any:
    """One node's function. PyTensor would compile a second one around it, to keep it on disk."""
    if isinstance(op, KernelOp):
        return load(op.own())
    if isinstance(op, ScalarFromTensor):
        return arrays.number
    if isinstance(op, TensorFromScalar):
        return arrays.shuffler((), ())
    if isinstance(op, DimShuffle) and all(node.inputs[0].type.shape[k] == 1 for k in op.drop):
        return arrays.shuffler(op.new_order, node.inputs[0].type.shape)
    parts: dict[str, Any] = {}  # PyTensor puts the functions of a fused loop's steps here
    function, key = numba_funcify_and_cache_key(op, node=node, global_env=parts, **options)
    for part in parts.values():
        if isinstance(part, Dispatcher) and part.py_func in CACHED_SRC_FUNCTIONS:
            cached(part)
    # PyTensor's key tells functions apart only together with the types of their arguments.
    kinds = [variable.type for variable in (*node.inputs, *node.outputs)]
    whole_key = (key, len(node.inputs), pytensor.config.numba__fastmath, *kinds)
    return _nodes.setdefault(whole_key, function) if key else function


@cache
def stamp() -> str:
    """Everything besides the graph that the machine code depends on."""
    versions = [version(package) for package in ("pymc", "pytensor", "numba", "scipy")]
    return f"{versions}{source_stamp()}{pytensor.config.numba__fastmath}"


@numba.extending.intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return numba.types.voidptr(address), generate
