"""Call kernels by name from the graphs that `fit` compiles."""

from functools import cache
from typing import Any

import llvmlite.binding
import numba
from numba.core import cgutils

from wombling_pymc._compiler.kernel import compile_kernel


@cache
def load(op: Any) -> Any:
    """Make an Op's kernel callable from compiled graphs. Call this before loading a cached one.

    Graphs call the kernel by name. If numba linked it in, as it does by default, it would optimise
    the kernel's code again at each level of the graph, which takes twice as long as all the rest.
    """
    (result,) = compile_kernel(op).overloads.values()
    name = f"{op.__module__}.{op.__qualname__}"
    signature = result.signature
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(name, address)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        convention = context.call_conv
        returned = signature.return_type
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
