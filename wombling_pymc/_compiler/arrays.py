"""Pass arrays about in compiled graphs, without a function to compile for each step.

Most nodes of a graph only look at an array in another way. Numba takes a twentieth of a second over
the least function, so these steps are intrinsics: they write a few instructions into their caller.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.np.arrayobj import _empty_nd_impl, load_item, populate_array, store_item

from wombling_pymc._util.typing import Tensor

types: Any = numba.types  # its own annotations are incomplete


def _array(context: Any, builder: Any, kind: Any, data: Any, *axes: Any, owner: Any = None) -> Any:
    """An array of this kind at `data`. `axes` are its shape and its strides."""
    array = context.make_array(kind)(context, builder)
    shape, strides = (cgutils.pack_array(builder, x, cgutils.intp_t) for x in axes)
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    data = builder.bitcast(data, array.data.type)
    populate_array(array, data, shape, strides, size, owner)
    return array._getvalue()


def _word(builder: Any, address: Any, k: int) -> Any:
    """Entry k of the integers at an address."""
    words = builder.inttoptr(address, cgutils.intp_t.as_pointer())
    return builder.load(cgutils.gep_inbounds(builder, words, k))


def reader(inputs: Sequence[Tensor], n_relative: int) -> Any:
    """``f(x, table)``: the tuple of arrays whose addresses and shapes follow each other in a table.

    The first `n_relative` addresses count from x.
    """
    kinds = [types.Array(numba.from_dtype(np.dtype(x.dtype)), x.ndim, "C") for x in inputs]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, table = arguments
        arrays = []
        place = 0
        for k, (kind, tensor) in enumerate(zip(kinds, inputs, strict=True)):
            address, *shape = (_word(builder, table, place + i) for i in range(1 + kind.ndim))
            place += 1 + kind.ndim
            strides = [cgutils.intp_t(np.dtype(tensor.dtype).itemsize)]
            for length in reversed(shape):
                strides.insert(0, builder.mul(strides[0], length))
            address = builder.add(address, x) if k < n_relative else address
            data = builder.inttoptr(address, cgutils.voidptr_t)
            arrays.append(_array(context, builder, kind, data, shape, strides[1:]))
        return context.make_tuple(builder, signature.return_type, arrays)

    @numba.extending.intrinsic
    def read(context: Any, x: Any, table: Any) -> Any:
        return types.Tuple(kinds)(types.intp, types.intp), generate

    return read


@numba.extending.intrinsic
def store(context: Any, address: Any, array: Any) -> Any:
    """Write an array's entries to an address, row after row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[1])
        _copy(context, builder, array, source, builder.inttoptr(arguments[0], source.data.type))
        return context.get_dummy_value()

    return types.void(types.intp, array), generate


def _copy(context: Any, builder: Any, kind: Any, source: Any, target: Any) -> None:
    shape = cgutils.unpack_tuple(builder, source.shape, kind.ndim)
    with cgutils.loop_nest(builder, shape, cgutils.intp_t) as indices:
        place = cgutils.intp_t(0)
        for index, length in zip(indices, shape, strict=True):
            place = builder.add(builder.mul(place, length), index)
        entry = cgutils.get_item_pointer(context, builder, kind, source, indices)
        builder.store(builder.load(entry), builder.gep(target, [place]))


def contiguous(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    """The type and a new reference of the same array in C's order, which is a copy if need be."""
    if kind.layout == "C":
        return kind, impl_ret_borrowed(context, builder, kind, value)
    source = context.make_array(kind)(context, builder, value)
    wanted = types.Array(kind.dtype, kind.ndim, "C")
    shape = cgutils.unpack_tuple(builder, source.shape, kind.ndim)
    copy = _empty_nd_impl(context, builder, wanted, shape)
    _copy(context, builder, kind, source, copy.data)
    return wanted, copy._getvalue()


def to_number(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    """The type and the value of an array's one entry. PyTensor may pass the number itself."""
    if not isinstance(kind, types.Array):
        return kind, value
    data = context.make_array(kind)(context, builder, value).data
    return kind.dtype, load_item(context, builder, kind, data)


def array_type(kind: Any) -> Any:
    """What `to_array` makes of this type."""
    return kind if isinstance(kind, types.Array) else types.Array(types.unliteral(kind), 0, "C")


def to_array(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A new array without axes for a number. An array stays as it is."""
    if isinstance(kind, types.Array):
        return value
    array = _empty_nd_impl(context, builder, array_type(kind), [])
    store_item(context, builder, array_type(kind), value, array.data)
    return array._getvalue()


@cache
def shuffler(order: tuple[int | str, ...], static_shape: tuple[int | None, ...]) -> Any:
    """PyTensor's DimShuffle: a view with the axes in this order, and a new one for each "x".

    The axes that are left out must be known to have length 1.
    """
    moved = [axis for axis in order if axis != "x" and static_shape[int(axis)] != 1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (given,) = signature.args
        kind = array_type(given)
        value = impl_ret_borrowed(context, builder, given, arguments[0])
        source = context.make_array(kind)(
            context, builder, to_array(context, builder, given, value)
        )
        axes = []
        for old, new in ((source.shape, cgutils.intp_t(1)), (source.strides, source.itemsize)):
            axes.append([new if k == "x" else builder.extract_value(old, k) for k in order])
        view = signature.return_type
        return _array(context, builder, view, source.data, *axes, owner=source.meminfo)

    @numba.extending.intrinsic
    def shuffle(context: Any, x: Any) -> Any:
        kind = array_type(x)
        keeps_order = kind.layout == "C" and moved == sorted(moved)
        layout = "C" if keeps_order or not order else "A"
        return types.Array(kind.dtype, len(order), layout)(x), generate

    return shuffle


@numba.extending.intrinsic
def number(context: Any, x: Any) -> Any:
    """PyTensor's ScalarFromTensor."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return to_number(context, builder, x, arguments[0])[1]

    return array_type(x).dtype(x), generate


@numba.extending.intrinsic
def call(context: Any, function: Any, size: Any, x: Any, slope: Any, out: Any, table: Any) -> Any:
    """Call a density that `native` has compiled, by its address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 5)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.int64(*[numba.int64] * 6), generate
