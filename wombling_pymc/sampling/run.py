"""`fit`: sample a model with the fastest sampler that is right for it."""

import inspect
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor.type import DenseTensorType, TensorType
from threadpoolctl import threadpool_info, threadpool_limits

from wombling_pymc import layout
from wombling_pymc._fit.names import constants_in
from wombling_pymc._util import compat
from wombling_pymc._util.cores import usable_cores
from wombling_pymc._util.messages import ModelError, listing, warn
from wombling_pymc._util.progress import progress_bar
from wombling_pymc._util.typing import Fit
from wombling_pymc.building import changes
from wombling_pymc.distributions.point_field import PointFieldRV
from wombling_pymc.models._registry import spec_in
from wombling_pymc.sampling import with_pymc
from wombling_pymc.sampling._laplace.parameters import NotServedError, require_served
from wombling_pymc.sampling.deadline import Deadline
from wombling_pymc.sampling.memory import require_room
from wombling_pymc.sampling.settings import Job, Settings, require_counts
from wombling_pymc.sampling.verdict import (
    ApproximationWarning,
    ConvergenceReport,
    ConvergenceWarning,
    doubts_about,
)
from wombling_pymc.steps.jumps import needs_jumps
from wombling_pymc.steps.updates import has_update

ATTEMPTS = 3
"""A run that has not converged is repeated up to twice, or goes on for as much work."""

_LARGE = 5000  # cells, which take about a minute to sample


def fit(
    model: pm.Model,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    *,
    target_accept: float | None = None,
    sampler: Literal["auto", "nutpie", "pymc", "laplace"] = "auto",
    thin: int | None = None,
    max_seconds: float | None = None,
) -> Fit:
    """Sample a model's posterior, and warn in plain words if the chains cannot be trusted.

    A continuous model runs on nutpie. One with random edges or labels alternates their exact
    update with NUTS, and `dissimilarity` its jumps. Any other model goes to ``pm.sample``. The
    first fit of each form of model compiles it; later fits reuse that, whatever their data or map,
    in this process and in later ones. What was compiled is first checked against PyMC's own
    evaluation. If that or anything else fails, `fit` warns and goes to ``pm.sample`` too.

    ``sampler="laplace"`` answers in seconds, and compiles no model. It gives one chain of 4,000
    (or `draws`) independent draws from a nested Laplace approximation, whatever `chains`. It serves
    any `ArealModel` that adds up Gaussian fields without cuts, such as `car`, and warns where the
    counts are too sparse for it.
    It is the default for `gaussian_process` with counts.
    With measurements that model has an exact sampler of its own.

    Parameters
    ----------
    model : pm.Model
        From `wombling_pymc.models`, or your own.
    draws, tune : int, optional
        The draws to keep and to warm up with, in each chain: 1,000 and 500, unless the model asks
        for others because it is large or mixes slowly. Without `draws`, a run that has not
        converged gets longer chains, thinned to the same size.
    chains : int
    cores : int, optional
        How many chains run at once; by default as many as there are cores. It changes no result.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    target_accept : float, optional
        NUTS's rate of acceptance. Raise it towards 1 against divergences.
    sampler : {"auto", "nutpie", "pymc", "laplace"}
    thin : int, optional
        Keep one iteration in so many.
    max_seconds : float, optional
        Stop after so long, and return the draws that there are, with a warning. Compiling counts,
        but is not cut short.

    Returns
    -------
    InferenceData or DataTree
        What ``pm.sample`` returns, with what ``az.loo``, ``az.compare`` and ``az.psense_summary``
        need. Draws that would take more than 1 GiB are stored in single precision.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Its attribute ``fit`` holds the draws that were finished, if any were.
    TimeoutError
        If `max_seconds` ran out in the warm-up, or before a Laplace approximation was whole.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.car(areas, "deaths_1979", expected="expected_1979")
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> idata["posterior"]["relative_risk"].shape
    (4, 1000, 100)
    """
    if not isinstance(model, pm.Model) or not model.free_RVs:
        raise TypeError(
            "fit needs a pm.Model with a free variable, such as wp.models.car(...). With an "
            "ArealModel, pass what observe returns."
        )
    deadline = Deadline(max_seconds)
    changes.require_no_idle_intervention(model)
    of_chains = {"tune": tune, "target_accept": target_accept, "thin": thin}
    require_counts(chains=chains, cores=1 if cores is None else cores)
    seed = int(np.random.default_rng(random_seed).integers(2**62))
    settings = Settings.of(model, draws=draws, **of_chains)
    attempts = ATTEMPTS if draws is None else 1
    cores = cores or usable_cores()
    job = Job(model, settings, chains, cores, seed, progressbar, deadline, attempts)
    if sampler == "laplace" or (sampler == "auto" and _has_point_field(model)):
        try:
            return _integrating(job, draws, of_chains)
        except NotServedError:
            if sampler == "laplace":
                raise
    job = replace(job, cores=min(chains, cores))
    if progressbar and sampler == "auto":
        _mention_laplace(model)
    require_room(model, chains * settings.draws)
    verdict = None
    with threadpool_limits(_blas_threads(job.cores)), compat.without_blas_warning():
        if _suits_engine(model, sampler):
            verdict = _with_engine(job, with_jumps=sampler == "auto")
        if verdict is None:
            verdict = ConvergenceReport.on(with_pymc.sample(job), cores=job.cores)
    _warn_of_lost_jumps(model, verdict.idata, sampler)
    wants_more = draws is None and verdict.shortfall > 1
    deadline.warn_if_cut_short(verdict.idata, chains * settings.draws, wants_more)
    verdict.warn()
    return verdict.idata


def require_options(caller: str, options: Iterable[str]) -> None:
    """Refuse, before any work, an option that is to be passed on and that `fit` does not have."""
    known = list(inspect.signature(fit).parameters)[1:]
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"Neither `{caller}` nor `fit` has the option {listing(unknown)}.")


def _warn_of_lost_jumps(model: pm.Model, idata: Fit, sampler: str) -> None:
    has_jumped = "jumped" in compat.groups(idata).get("sample_stats", ())
    if any(map(needs_jumps, model.free_RVs)) and not has_jumped:
        who = "this fit" if sampler == "auto" else f'sampler="{sampler}"'
        advice = "Compare fits from several seeds" if sampler == "auto" else "Leave out sampler="
        warn(
            f"This posterior can have several peaks, and {who} cannot jump between them. All its "
            f"chains may miss one, which R-hat does not show. {advice}.",
            ConvergenceWarning,
        )


def _mention_laplace(model: pm.Model) -> None:
    if np.size(constants_in(model).get(layout.LOW, 0)) < _LARGE:
        return
    with suppress(NotServedError):
        require_served(model)
        print(
            'A map this large takes a while. sampler="laplace" (--sampler laplace) gives a close '
            "approximation many times sooner.",
            file=sys.stderr,
        )


def _has_point_field(model: pm.Model) -> bool:
    """Its dense covariance would make each step of NUTS as dear as a whole draw is without it."""
    return any(isinstance(rv.owner.op, PointFieldRV) for rv in model.basic_RVs)


def _integrating(job: Job, draws: int | None, of_nuts: dict[str, Any]) -> Fit:
    """Integrate the fields out: exactly if the data are normal about them, and else by Laplace."""
    from wombling_pymc.sampling import marginal
    from wombling_pymc.sampling._laplace import run

    model = job.model
    require_served(model)
    if unused := [f"{name}=" for name, value in of_nuts.items() if value is not None]:
        raise ValueError(f"This fit does not run NUTS. Leave out {listing(unused)}.")
    is_normal = isinstance(model[layout.OBSERVED].owner.op, PointFieldRV)
    require_room(model, (draws or 1) * (job.chains if is_normal else 1))
    with threadpool_limits(1), progress_bar("Fitting", None, job.progressbar) as bar:
        show = job.deadline.guarding(bar)
        if is_normal:
            idata = marginal.sample(job, show)
        else:
            idata = run.sample(job, draws or run.DRAWS, show)
    if is_normal:
        ConvergenceReport.on(idata).warn()
        return idata
    for doubt in doubts_about(idata):
        warn(doubt, ApproximationWarning)
    if check := spec_in(constants_in(model)).check:
        check(idata)
    return idata


def _with_engine(job: Job, with_jumps: bool) -> ConvergenceReport | None:
    """Sample with our own engine. If that fails, warn and return None."""
    try:
        from wombling_pymc.sampling._engine.attempts import RetryingRun

        with progress_bar("Compiling", None, job.progressbar) as show:
            return RetryingRun(job, show).until_converged(with_jumps)
    except (ModelError, MemoryError, TimeoutError):
        raise
    except Exception as error:
        reason = next(iter(str(error).strip().splitlines()), "")[:200]
        warn(
            f"The fast sampler cannot take this model ({type(error).__name__}: {reason}), so "
            "pm.sample fits it instead. That takes longer. Give "
            'sampler="pymc" to go there directly.'
        )
        return None


def _blas_threads(cores: int) -> int:
    """One chain's share of the cores, or less where the user or a worker pool has set a limit."""
    allowed = [pool["num_threads"] for pool in threadpool_info()]
    return max(1, min([usable_cores() // cores, *allowed]))


def _suits_engine(model: pm.Model, sampler: str) -> bool:
    """Whether our engine is wanted, and is meant for a model of this kind."""
    if sampler not in ("auto", "nutpie", "pymc"):
        raise ValueError(f'sampler must be "auto", "nutpie", "pymc" or "laplace", not {sampler!r}.')
    stepped = [rv for rv in model.free_RVs if has_update(rv) or not rv.dtype.startswith("float")]
    if stepped and sampler == "nutpie":
        raise ValueError(
            f"nutpie cannot sample {listing(rv.name for rv in stepped)}, which has no gradient and "
            "needs a step of its own. Leave out sampler=, and fit will pick one that can."
        )
    continuous = [model.rvs_to_values[rv] for rv in model.free_RVs if rv not in stepped]
    variables = ancestors([*model.basic_RVs, *model.potentials, *model.deterministics])
    tensors = [variable.type for variable in variables if isinstance(variable.type, TensorType)]
    return (
        sampler != "pymc"
        and all(map(has_update, stepped))
        and {value.dtype for value in continuous} <= {"float64"}
        and all(isinstance(kind, DenseTensorType) for kind in tensors)
    )
