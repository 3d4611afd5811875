"""Bayesian wombling on PyMC: where does risk change abruptly on a map, and how sure are we?

Names are imported on first use, so that reading a saved fit or asking the command line for help
does not wait for PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wombling_pymc._startup import without_collection

if TYPE_CHECKING:
    from wombling_pymc import (
        bic,
        datasets,
        distributions,
        geography,
        io,
        layout,
        models,
        plot,
        points,
        posterior,
        steps,
        studies,
    )
    from wombling_pymc.geography import Areas, expected_counts
    from wombling_pymc.io import load_fit, read_areas, save_fit
    from wombling_pymc.sampling import fit, fit_and_compare

__all__ = [
    "Areas",
    "bic",
    "datasets",
    "distributions",
    "expected_counts",
    "fit",
    "fit_and_compare",
    "geography",
    "io",
    "layout",
    "load_fit",
    "models",
    "plot",
    "points",
    "posterior",
    "read_areas",
    "sampling",
    "save_fit",
    "steps",
    "studies",
]

_HOMES = {
    "Areas": "geography",
    "expected_counts": "geography",
    "load_fit": "io",
    "read_areas": "io",
    "save_fit": "io",
    "fit": "sampling",
    "fit_and_compare": "sampling",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with without_collection():
        module = import_module(f"{__name__}.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return list(__all__)
