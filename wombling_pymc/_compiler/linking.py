"""Call kernels by name from the graphs that `fit` compiles."""

from functools import cache
from typing import Any

import llvmlite.binding
import numba
from numba.core import cgutils

from wombling_pymc._compiler.arrays import array_type, contiguous, to_array, to_number
from wombling_pymc._compiler.kernel import compile_kernel


@cache
def load(op: Any) -> Any:
    """An Op's node, as compiled graphs call it. Call this before loading a cached graph too.

    Graphs call the kernel by name. If numba linked it in, as it does by default, it would optimise
    the kernel's code again at each level of the graph, which adds a quarter to a half to the time.
    """
    (result,) = compile_kernel(op).overloads.values()
    name = f"{op.__module__}.{op.__qualname__}"
    signature = result.signature
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(name, address)

    returned = signature.return_type
    is_single = not isinstance(returned, numba.types.BaseTuple)
    outputs = [returned] if is_single else list(returned)

    def generate(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
        inputs = zip(given.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
        values = []
        for (kind, value), wanted in zip(inputs, signature.args, strict=True):
            prepare = contiguous if isinstance(wanted, numba.types.Array) else to_number
            kind, value = prepare(context, builder, kind, value)
            values.append(context.cast(builder, value, kind, wanted))

        convention = context.call_conv
        function_type = convention.get_function_type(returned, signature.args)
        callee = cgutils.get_or_insert_function(builder.module, function_type, name)
        status, found = convention.call_function(builder, callee, returned, signature.args, values)
        for kind, value in zip(signature.args, values, strict=True):
            context.nrt.decref(builder, kind, value)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)

        parts = [found] if is_single else cgutils.unpack_tuple(builder, found)
        arrays = [to_array(context, builder, *part) for part in zip(outputs, parts, strict=True)]
        return arrays[0] if is_single else context.make_tuple(builder, given.return_type, arrays)

    @numba.extending.intrinsic
    def call(context: Any, *arguments: Any) -> Any:
        kinds = list(map(array_type, outputs))
        result = kinds[0] if is_single else numba.types.Tuple(kinds)
        return result(numba.types.StarArgTuple.from_types(arguments)), generate

    return call
