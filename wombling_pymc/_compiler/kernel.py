"""The base of every Op here: one cached numba kernel, with no other code to keep in step."""

import inspect
import re
import sys
import zlib
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeAlias, cast

import numba
import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op

from wombling_pymc._compiler.cache import cached
from wombling_pymc._util.compat import Pullback
from wombling_pymc._util.typing import Floats, Tensor

Index: TypeAlias = NDArray[np.uint32]
"""Positions in an array. They are unsigned so that numba does not test for negative ones."""

Scratch: TypeAlias = Annotated[Floats, "written by the kernel"]

# Sums may be reordered, which lets loops use vector instructions. Infinities and NaNs stay exact.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}

# Numba optimises a helper again in each caller, and a call reaches whichever copy was loaded first.
# Copies order their sums differently, so only inlining keeps results free of what the cache holds.
_HELPER = _OPTIONS | {"forceinline": True}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that Python calls, on first use, and keep the result on disk."""
    return cached(numba.njit(nogil=True, **_OPTIONS)(function))


def jit_helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return numba.extending.register_jitable(**_HELPER)(function)


def jit_no_alloc(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jit_helper`, for one that allocates nothing and so need not count references."""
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
        return compile_kernel(cls.own())(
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


class SlopesOp(KernelOp):
    """Its kernel returns a number, and then that number's derivatives in the first few inputs."""

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        scale = self.only_first(cotangents)
        return self.gradients(inputs, *(scale * slope for slope in outputs[1:]))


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
def compile_kernel(op: Any) -> Any:
    """An Op class's kernel, compiled for exactly the types that it declares."""
    types = tuple(
        numba.types.Array(getattr(numba, dtype), ndim, "C", readonly=not written)
        if ndim
        else numba.float64
        for dtype, ndim, written in _parameters(op)
    )
    kernel = cached(numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(op.kernel))
    kernel.compile(types)
    kernel.disable_compile()
    return kernel


def _contiguous(array: Floats) -> Floats:
    return np.ascontiguousarray(array)


@numba.extending.overload(_contiguous)
def _contiguous_in_numba(array):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    # Numba requires these parameters to match those of the lambdas, which cannot be annotated.
    return (lambda array: array) if array.layout == "C" else (lambda array: array.copy())


@cache
def source_stamp(*modules: str) -> int:
    """A checksum of the kernels' shared source and of these modules, which caches must follow."""
    package = Path(__file__).parents[1]
    files = [*sorted(package.glob("_compiler/*.py")), *sorted(package.glob("_linalg/*.py"))]
    files += [Path(getattr(sys.modules[module], "__file__", __file__)) for module in modules]
    return zlib.crc32(b"".join(file.read_bytes() for file in files))


def _funcify(op: KernelOp, node: Apply, **_: Any) -> tuple[Callable[..., Any], int]:
    """For PyMC's own samplers. numba links the kernel in, which needs none of its private names."""
    kernel = compile_kernel(op.own())
    call = jit_helper(lambda arguments: kernel(*arguments))
    return node_function(node, call), source_stamp(type(op).__module__)


# If PyTensor moves this private name, it calls each Op's `perform`, which is only slower.
with suppress(ImportError):
    from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

    register_funcify_default_op_cache_key(KernelOp)(_funcify)


def node_function(node: Apply, kernel: Any) -> Callable[..., Any]:
    """A node as a numba function, given its kernel as a function of one tuple."""
    from pytensor.link.numba.dispatch.basic import numba_njit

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
    scope = {"np": np, "contiguous": _contiguous, "kernel": kernel}
    exec(
        f"def call({', '.join(names)}):\n"
        f"    {', '.join(outputs)} = kernel(({', '.join(arguments)},))\n"
        f"    return {', '.join(results)}",
        scope,
    )
    return numba_njit(scope["call"])
