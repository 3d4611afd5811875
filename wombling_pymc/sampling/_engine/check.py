"""Compare a compiled model with PyMC's own evaluation of it, once for each form."""

from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Mode

from wombling_pymc._compiler import native
from wombling_pymc.sampling._engine.program import Chain, Program, in_sampling_order
from wombling_pymc.sampling.for_arviz import recorded_observations
from wombling_pymc.steps.updates import has_update

TOLERANCE = 1e-6
"""Of an array's largest entry. Sums in another order differ by 1e-12 of that, and draws that are
stored in single precision by 1e-7."""

_passed: set[str] = set()


class MismatchError(RuntimeError):
    """The compiled model is not the model."""


def check_once(model: pm.Model, program: Program) -> None:
    """Compare, unless this very code has passed before, in this process or in an earlier one."""
    if program.key is None:
        compare(model, program)
        return
    if program.key in _passed:
        return
    name = sha256(f"{native.stamp()}{program.key}".encode()).hexdigest()
    receipt = Path(pytensor.config.base_compiledir, "numba", f"checked-{name}")
    from_disk = all(f is None or f.cache_hits for f in (program.density, program.record))
    if not (from_disk and receipt.exists()):
        with suppress(OSError):
            receipt.unlink()
        compare(model, program)
        with suppress(OSError):
            receipt.touch()
    _passed.add(program.key)


def compare(model: pm.Model, program: Program) -> None:
    """Raise `MismatchError` unless the density, its gradient and all stored values agree."""
    rows = {key: array[0] for key, array in program.allocate(1, 1).items()}
    chain = Chain(program, list(rows.values()), np.random.SeedSequence(0))
    reference = _by_pymc(model, program)
    points = [chain.disperse(), chain.start()]
    names = [f'"{name}"' for _, name in rows]
    names += ["what an update needs"] * (len(chain.rows) - len(rows))

    offset = None
    for point in points:
        chain.write(point)
        right_density, right_gradient, *right_values = reference(*chain.values(point))
        if program.density is not None:
            density, gradient = chain.density(point) or (np.nan, np.nan)
            if offset is None:
                # Beside an update, the compiled density lacks a determinant that is constant.
                offset = right_density - density if chain.discrete else 0.0
            _require_close("the log density", density + offset, right_density)
            _require_close("the gradient", gradient, right_gradient)
        for name, row, right in zip(names, chain.rows, right_values, strict=True):
            _require_close(name, row[0], right)


def _by_pymc(model: pm.Model, program: Program) -> Callable[..., list[Any]]:
    """The same outputs from PyTensor's interpreter, which shares none of our compiler's steps."""
    variables = in_sampling_order(model)
    continuous = [rv for rv in variables if not has_update(rv)]
    # Without a C compiler, PyTensor folds constants at once instead of compiling for each.
    with pytensor.config.change_flags(cxx=""):
        drawn = [model[name] for group, name in program.recorded if group == "posterior"]
        observed = recorded_observations(model)
        terms = model.logp(observed, sum=False) if observed else []
        gradient = model.dlogp(continuous) if continuous else pt.zeros(0)
        stored = [*model.replace_rvs_by_values(drawn), *terms]
        function = pm.compile(
            [model.rvs_to_values[rv] for rv in variables],
            [model.logp(), gradient, *stored, *model.replace_rvs_by_values(program.wanted)],
            mode=Mode(linker="py", optimizer="merge"),
            on_unused_input="ignore",
        )
    return np.errstate(all="ignore")(function)


def _require_close(what: str, found: Any, right: Any) -> None:
    found, right = (np.asarray(values, dtype=np.float64) for values in (found, right))
    # The interpreter lacks the rewrites that prevent overflow, so only its finite values judge.
    finite = np.isfinite(right)
    allowed = TOLERANCE * np.abs(right[finite]).max(initial=0) + 1e-12
    if found.shape != right.shape or not np.all(np.abs(found[finite] - right[finite]) <= allowed):
        raise MismatchError(f"its value of {what} differs from PyMC's")
