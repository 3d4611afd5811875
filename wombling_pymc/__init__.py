"""Bayesian wombling on PyMC: where does risk change abruptly on a map, and how sure are we?

The names in ``__init__.pyi`` are imported on first use, so that reading a saved fit or asking the
command line for help does not wait for PyMC.
"""

from wombling_pymc._util.startup import lazy_exports

__version__ = "0.3.2"

__getattr__, __dir__, __all__ = lazy_exports(__name__, __file__)
