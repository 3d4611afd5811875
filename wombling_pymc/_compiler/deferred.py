"""Make numba generate machine code only for the functions that are called from outside.

Numba optimises every function that it meets and turns it into machine code, and then does both
again inside each caller. A model has some 150 of them, nested five deep, and only the outermost
ever runs on its own. Here the others stay as LLVM's text until a caller takes them in.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

import llvmlite.binding as llvm
import numba

_TESTED = ((0, 65), (0, 68))
"""The oldest and the newest numba. This uses its private methods, so others compile as usual."""


@contextmanager
def deferred_code() -> Iterator[None]:
    """What numba compiles in this block gets its machine code when that is first asked for."""
    if not _TESTED[0] <= numba.version_info.short <= _TESTED[1]:
        yield
        return
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target

    codegen = cpu_target.target_context.codegen()
    with global_compiler_lock:  # no thread may be halfway through a function at either change
        is_outermost = "set_env" not in vars(codegen)
        codegen._library_class = _library()
        codegen.set_env = partial(_set_environment, codegen)
    try:
        yield
    finally:
        if is_outermost:
            with global_compiler_lock:
                del codegen._library_class, codegen.set_env


def _set_environment(codegen: Any, name: str, environment: Any) -> None:
    """A function without machine code has no place for its Python constants, and needs none."""
    if codegen._engine.get_global_value_address(name):
        type(codegen).set_env(codegen, name, environment)


@cache
def _library() -> type:
    from numba.core.codegen import JITCodeLibrary

    class DeferredLibrary(JITCodeLibrary):
        """One function with all that it calls. It `is_deferred` while it has no machine code."""

        is_deferred = True

        def add_ir_module(self, module: Any) -> None:
            # Python constants and recursive calls are filled in at addresses in the machine code.
            text = str(module)
            names = [name for name in module.globals if "NumbaEnv" in name or "unresolved" in name]
            if any(text.count(name) > 1 for name in names):
                self.is_deferred = False
            super().add_ir_module(module)

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            if self.is_deferred:
                return
            # Numba's three rounds, and unrolled loops, take twice as long and run no faster.
            tuning = llvm.create_pipeline_tuning_options()
            tuning.loop_vectorization = tuning.loop_interleaving = True
            tuning.loop_unrolling = False
            builder = llvm.create_pass_builder(self._codegen._tm, tuning)
            passes = builder.getModulePassManager()
            passes.add_refprune_pass()
            passes.run(self._final_module, builder)

        def _finalize_final_module(self) -> None:
            if self.is_deferred and self._shared_module is None:  # one from the cache has code
                self._finalized = True
                return
            self.is_deferred = False
            super()._finalize_final_module()

        def generate(self) -> None:
            self._ensure_finalized()
            if self.is_deferred:
                self.is_deferred = False
                self._shared_module = None
                self._optimize_final_module()
                self._finalize_final_module()

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            with suppress(NameError):  # numba asks every function for a wrapper, which most lack
                self._final_module.get_function(name)
                self.generate()
            return super().get_pointer_to_function(name)

        @property
        def has_dynamic_globals(self) -> bool:
            self.generate()
            return super().has_dynamic_globals

        def serialize_using_object_code(self) -> Any:
            self.generate()
            return super().serialize_using_object_code()

    return DeferredLibrary
