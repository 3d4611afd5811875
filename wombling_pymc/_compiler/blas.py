"""Call SciPy's BLAS and LAPACK from kernels, on parts of arrays and without the interpreter."""

from functools import cache
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba.core import cgutils

# Fortran's one-letter options.
LEFT, RIGHT, UPPER, PLAIN, TRANSPOSED, NOT_UNIT = b"LRUNTN"


class Routines(NamedTuple):
    """Addresses. Kernels take them as an argument, since they differ in every process."""

    gemm: int
    symm: int
    syrk: int
    trsm: int
    potrf: int
    potri: int


@cache
def routines() -> Routines:
    """Those for double precision."""
    find = numba.extending.get_cython_function_address
    homes = {name: "lapack" if name.startswith("po") else "blas" for name in Routines._fields}
    return Routines(*(find(f"scipy.linalg.cython_{home}", f"d{x}") for x, home in homes.items()))


@numba.extending.intrinsic
def fortran(context: Any, address: Any, arguments: Any) -> Any:
    """Call a routine with a tuple of arrays, numbers and options, each passed by its address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, numba.types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                # A letter is the first byte of an integer, on every machine that numba runs on.
                wanted = numba.float64 if isinstance(kind, numba.types.Float) else numba.int32
                number = context.cast(builder, value, kind, wanted)
                pointer = cgutils.alloca_once_value(builder, number)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(builder.inttoptr(values[0], routine.as_pointer()), pointers)
        return context.get_dummy_value()

    return numba.void(numba.int64, arguments), generate
