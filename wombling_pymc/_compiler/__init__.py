"""Every use of a private name of numba, LLVM, PyTensor's linkers or nutpie.

The rest of the package needs only `kernel`, `random` and `cache`. The other modules serve `fit`'s
own engine, which has a fall-back if they fail.
"""
