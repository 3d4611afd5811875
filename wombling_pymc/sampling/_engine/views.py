"""Adding, dropping and swapping axes in compiled graphs, at no cost in compilation.

PyTensor compiles four functions for each such node, which is a tenth of a small model's time to
compile, and its result is no longer known to be contiguous.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from pytensor.graph import Apply
from pytensor.tensor.elemwise import DimShuffle


def view_for(node: Apply) -> Callable[..., Any] | None:
    """The function of a node that only rearranges axes and has no length to check, else None."""
    op = node.op
    if not isinstance(op, DimShuffle) or any(node.inputs[0].type.shape[k] != 1 for k in op.drop):
        return None
    order = tuple(None if axis == "x" else int(axis) for axis in op.new_order)
    return _view(order) if op.input_ndim else _view_of_number(order)


@cache
def _view(order: tuple[int | None, ...]) -> Any:
    """`order` gives each axis of the result: one of the array's, or None for a new one."""
    kept = [axis for axis in order if axis is not None]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old = context.make_array(signature.args[0])(context, builder, arguments[0])
        new = context.make_array(signature.return_type)(context, builder)
        lengths, steps = (cgutils.unpack_tuple(builder, x) for x in (old.shape, old.strides))
        shape, strides, extent = list[Any](), list[Any](), old.itemsize
        for axis in reversed(order):
            shape.insert(0, context.get_constant(numba.intp, 1) if axis is None else lengths[axis])
            strides.insert(0, extent if axis is None else steps[axis])
            extent = builder.mul(shape[0], strides[0])
        memory = {"data": old.data, "itemsize": old.itemsize, "meminfo": old.meminfo}
        context.populate_array(new, shape=shape, strides=strides, **memory)
        return impl_ret_borrowed(context, builder, signature.return_type, new._getvalue())

    @numba.extending.intrinsic
    def view(context: Any, array: Any) -> Any:
        contiguous = not kept or (array.layout == "C" and kept == sorted(kept))
        return array.copy(ndim=len(order), layout="C" if contiguous else "A")(array), generate

    return view


@cache
def _view_of_number(order: tuple[None, ...]) -> Any:
    """Under numba, a tensor without axes can arrive as a plain number."""
    view = _view(order)
    return numba.extending.register_jitable(lambda number: view(np.asarray(number)))
