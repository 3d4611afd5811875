"""Every difference between the two supported stacks.

Python 3.11 resolves to PyMC 5 and ArviZ 0.23, whose fits are ``InferenceData``. Later versions
resolve to PyMC 6 and ArviZ 1, whose fits are ``xarray.DataTree``.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import Any

import xarray as xr

from wombling_pymc._util.typing import Fit


@cache
def _major(package: str) -> int:
    return int(version(package).split(".")[0])


def groups(fit: Fit) -> dict[str, xr.Dataset]:
    """The groups of a fit by name, without copying their arrays."""
    if isinstance(fit, xr.DataTree):
        return {name: node.to_dataset() for name, node in fit.children.items()}
    if hasattr(fit, "groups") and hasattr(fit, "add_groups"):
        return {name: fit[name] for name in fit.groups()}
    raise TypeError(
        f"Expected a fit, as wp.fit and pm.sample return it, but got {type(fit).__name__}."
    )


def has_group(fit: Fit, name: str) -> bool:
    """Whether a fit has a group of this name."""
    return name in groups(fit)


def group(fit: Fit, name: str) -> xr.Dataset:
    """One group of a fit."""
    found = groups(fit)
    if name not in found:
        raise ValueError(f'This fit has no "{name}" group, only: {", ".join(found) or "none"}.')
    return found[name]


def make_fit(datasets: Mapping[str, xr.Dataset]) -> Fit:
    """Assemble groups into the kind of fit that the installed ArviZ expects."""
    if _major("arviz") >= 1:
        return xr.DataTree.from_dict(dict(datasets))
    import arviz

    return arviz.InferenceData(**datasets)


def pareto_tail(samples: int) -> int:
    """How many of the largest importance weights the installed ArviZ smooths."""
    rounded = math.floor if _major("arviz") >= 1 else math.ceil
    return rounded(min(samples / 5, 3 * math.sqrt(samples)))


def pareto_tail_has_ties() -> bool:
    """Whether that tail takes in weights that equal the largest one outside it."""
    return _major("arviz") >= 1


def steps_report_tuning() -> bool:
    """PyMC 5 counts the warm-up by the statistic "tune" of whichever step comes first."""
    return _major("pymc") < 6


def supervisor(inputs: Any) -> Any:
    """The feature of a graph that keeps rewrites from overwriting its inputs and outputs."""
    home = "aliasing" if _major("pytensor") >= 3 else "function.types"
    return import_module(f"pytensor.compile.{home}").Supervisor(inputs)


@contextmanager
def without_blas_warning() -> Iterator[None]:
    """PyTensor 2 warns that its C backend lacks BLAS, even while it compiles with numba."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        yield


class Pullback:
    """Lets an Op that defines ``pullback`` be differentiated by PyTensor 2, which asks for L_op."""

    if _major("pytensor") < 3:

        def L_op(self: Any, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            if not hasattr(self, "pullback"):
                raise NotImplementedError(f"{self} has no gradient.")
            return self.pullback(inputs, outputs, cotangents)
