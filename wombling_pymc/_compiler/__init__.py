"""Every use of a private name of numba, LLVM, PyTensor's linkers or nutpie.

The rest of the package needs only `kernel`, `random`, `blas` and `interpreter`. The other modules
serve those, or `fit`'s own engine, which has a fall-back if they fail.
"""
