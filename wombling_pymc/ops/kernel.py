"""The base of every Op here: one cached numba kernel, with no other code to keep in step."""

import inspect
import re
import zlib
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeAlias, cast

import llvmlite.binding
import numba
import numpy as np
import pytensor.tensor as pt
from numba.core import cgutils
from numpy.typing import NDArray
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from wombling_pymc._compat import Pullback
from wombling_pymc._typing import Floats, Tensor
from wombling_pymc.ops.cache import forgiving_cache

Index: TypeAlias = NDArray[np.uint32]
"""Positions in an array. They are unsigned so that numba does not test for negative ones."""

Scratch: TypeAlias = Annotated[Floats, "written by the kernel"]

# Sums may be reordered, which lets loops use vector instructions. Infinities and NaNs stay exact.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}

# Numba optimises a helper again in each caller, and a call reaches whichever copy was loaded first.
# Copies order their sums differently, so only inlining keeps results free of what the cache holds.
_HELPER = _OPTIONS | {"forceinline": True}


@forgiving_cache()
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that Python calls, on first use, and keep the result on disk."""
    return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return numba.extending.register_jitable(**_HELPER)(function)


def tight(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `inner`, for one that allocates nothing and so need not count references."""
    return numba.extending.register_jitable(_nrt=False, **_HELPER)(function)


def index(positions: Any) -> Index:
    """Convert positions to the type that kernels take."""
    return np.ascontiguousarray(positions, dtype=np.uint32)


class KernelOp(Pullback, Op):
    """An Op that calls `kernel` under every backend.

    A subclass gives the shapes in `gufunc_signature` and the types in the kernel's annotations.
    The kernel is compiled for exactly those types, so one compilation serves every model.
    """

    __props__ = ()
    gufunc_signature: ClassVar[str]
    kernel: ClassVar[Any]
    reverse: ClassVar[type["KernelOp"] | None] = None
    """The Op that `pullback` applies, if it is another one."""

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [
            pt.as_tensor(value).astype(dtype)
            for value, (dtype, _, _) in zip(inputs, _parameters(self.own()), strict=True)
        ]
        shapes = self._output_shapes([tensor.type.shape for tensor in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    @classmethod
    def own(cls) -> Hashable:
        """The class, as the key under which its compiled kernel is kept."""
        return cast(Hashable, cls)

    @classmethod
    def run(cls, *inputs: Any) -> Any:
        """Call the kernel on numbers."""
        return _compile(cls.own())(
            *(np.ascontiguousarray(x) if np.ndim(x) else float(x) for x in inputs)
        )

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        results = self.run(*inputs)
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = np.asarray(result)

    def infer_shape(self, *context: Any) -> list[tuple[Any, ...]]:
        return self._output_shapes(context[-1])

    def _output_shapes(self, input_shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        inputs, outputs = _dimensions(self.own())
        sizes: dict[str, Any] = {}
        for names, shape in zip(inputs, input_shapes, strict=True):
            for name, size in zip(names, shape, strict=True):
                if sizes.get(name) is None:
                    sizes[name] = size
        return [tuple(sizes[name] for name in names) for names in outputs]

    def gradients(self, inputs: Sequence[Tensor], *leading: Tensor) -> list[Tensor]:
        """The gradients of the first inputs, with the rest marked as having none."""
        rest = range(len(leading), len(inputs))
        return [*leading, *(grad_not_implemented(self, i, inputs[i]) for i in rest)]

    def only_first(self, cotangents: Sequence[Tensor]) -> Tensor:
        """The cotangent of a value whose Op returns its derivatives as further outputs."""
        if not all(map(is_unused, cotangents[1:])):
            raise NotImplementedError(f"{self} has no second derivatives.")
        return cotangents[0]


def is_unused(cotangent: Tensor) -> bool:
    """Whether the output that this cotangent belongs to does not affect the cost."""
    return isinstance(cotangent.type, DisconnectedType)


@cache
def _dimensions(op: Any) -> tuple[list[list[str]], ...]:
    sides = op.gufunc_signature.split("->")
    return tuple([re.findall(r"\w+", x) for x in re.findall(r"\(.*?\)", side)] for side in sides)


@cache
def _parameters(op: Any) -> list[tuple[str, int, bool]]:
    """Each argument's dtype and number of axes, and whether the kernel writes to it."""
    hints = [parameter.annotation for parameter in inspect.signature(op.kernel).parameters.values()]
    return [
        ("uint32" if hint == Index else "float64", len(names), hint == Scratch)
        for hint, names in zip(hints, _dimensions(op)[0], strict=True)
    ]


@cache
@forgiving_cache()
def _compile(op: Any) -> Any:
    types = tuple(
        numba.types.Array(getattr(numba, dtype), ndim, "C", readonly=not written)
        if ndim
        else numba.float64
        for dtype, ndim, written in _parameters(op)
    )
    return numba.njit([types], cache=True, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(op.kernel)


@cache
def load(op: Any) -> Any:
    """Make an Op's kernel callable from compiled graphs. Call this before loading a cached one.

    Graphs call the kernel by name. If numba linked it in, as it does by default, it would optimise
    the kernel's code again at each level of the graph, which takes twice as long as all the rest.
    """
    (result,) = _compile(op).overloads.values()
    name, signature = f"{op.__module__}.{op.__qualname__}", result.signature
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(name, address)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        convention, returned = context.call_conv, signature.return_type
        kind = convention.get_function_type(returned, signature.args)
        callee = cgutils.get_or_insert_function(builder.module, kind, name)
        values = cgutils.unpack_tuple(builder, arguments[0])
        status, value = convention.call_function(builder, callee, returned, signature.args, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    @numba.extending.intrinsic
    def call(context: Any, arguments: Any) -> Any:
        return signature.return_type(numba.types.Tuple(signature.args)), generate

    return call


def _contiguous(array: Floats) -> Floats:
    return np.ascontiguousarray(array)


@numba.extending.overload(_contiguous)
def _contiguous_in_numba(array):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    # Numba requires these parameters to match those of the lambdas, which cannot be annotated.
    return (lambda array: array) if array.layout == "C" else (lambda array: array.copy())


@register_funcify_default_op_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **_: Any) -> tuple[Callable[..., Any], int]:
    names = [f"x{i}" for i in range(len(node.inputs))]
    arguments = [
        f"contiguous({name})" if tensor.ndim else f"{name}.item()"
        for name, tensor in zip(names, node.inputs, strict=True)
    ]
    outputs = [f"y{i}" for i in range(len(node.outputs))]
    results = [
        name if tensor.ndim else f"np.asarray({name})"
        for name, tensor in zip(outputs, node.outputs, strict=True)
    ]
    scope = {"np": np, "contiguous": _contiguous, "kernel": load(op.own())}
    exec(
        f"def call({', '.join(names)}):\n"
        f"    {', '.join(outputs)} = kernel(({', '.join(arguments)},))\n"
        f"    return {', '.join(results)}",
        scope,
    )
    # PyTensor's cache would otherwise outlive a change to this file or to the kernel's types.
    stamp = Path(__file__).read_bytes() + str(_compile(op.own()).nopython_signatures).encode()
    return numba_njit(scope["call"]), zlib.crc32(stamp)
