"""The model zoo. Each factory takes a map and column names, and returns a plain ``pm.Model``."""

from wombling_pymc._util.startup import lazy_exports

# ``__init__.pyi`` lists the factories. Each loads on first use, so that specs load without PyMC.
__getattr__, __dir__, __all__ = lazy_exports(__name__, __file__)
