"""`fit`: sample a model with the fastest sampler that is right for it."""

import logging
import os
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor.type import DenseTensorType, TensorType
from threadpoolctl import threadpool_info, threadpool_limits

from wombling_pymc import _compat
from wombling_pymc._messages import listing
from wombling_pymc._progress import progress_bar
from wombling_pymc._typing import Fit
from wombling_pymc.sampling import compound, with_nutpie
from wombling_pymc.sampling.attempts import Attempts
from wombling_pymc.sampling.settings import Settings, require_counts
from wombling_pymc.sampling.verdict import Verdict
from wombling_pymc.steps.updates import has_update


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
    sampler: Literal["auto", "nutpie", "pymc"] = "auto",
) -> Fit:
    """Sample a model's posterior, and warn in plain words if the chains cannot be trusted.

    A continuous model runs on nutpie. One with random edges alternates their exact update with
    NUTS. Any other model goes to ``pm.sample``. The first fit of each form of model compiles it;
    later fits reuse that, whatever their data or map, in this process and in later ones.

    Parameters
    ----------
    model : pm.Model
        From `wombling_pymc.models`, or your own.
    draws, tune : int, optional
        The draws to keep and to warm up with, in each chain: 1,000 and 500, unless the model asks
        for others because it is large or mixes slowly. Without `draws`, a run that has not
        converged is repeated, up to twice, with longer chains thinned to the same size.
    chains : int
    cores : int, optional
        How many chains run at once; by default as many as there are cores. It changes no result.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    target_accept : float, optional
        NUTS's rate of acceptance. Raise it towards 1 against divergences.
    sampler : {"auto", "nutpie", "pymc"}

    Returns
    -------
    InferenceData or DataTree
        What ``pm.sample`` returns, with the log likelihood. Draws that would take more than 1 GiB
        are stored in single precision.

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
        raise TypeError("fit needs a pm.Model with a free variable, such as wp.models.car(...).")
    settings = Settings.of(model, draws=draws, tune=tune, target_accept=target_accept)
    require_counts(chains=chains, cores=1 if cores is None else cores)
    cores = min(chains, cores or _usable_cores())
    seed = int(np.random.default_rng(random_seed).integers(2**62))
    engine = _choose(model, sampler)
    with threadpool_limits(_blas_threads(cores)), _compat.without_blas_warning():
        if engine is None:
            idata = _with_pymc(model, chains, cores, seed, progressbar, settings)
            verdict = Verdict.on(idata, cores=cores)
        else:
            with progress_bar("Compiling", None, progressbar) as update:
                run = Attempts(model, engine, chains, cores, seed, update)
                idata, verdict = run.until_converged(settings, attempts=3 if draws is None else 1)
    verdict.warn()
    return idata


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _blas_threads(cores: int) -> int:
    """One chain's share of the cores, or less where the user or a worker pool has set a limit."""
    allowed = [pool["num_threads"] for pool in threadpool_info()]
    return max(1, min([_usable_cores() // cores, *allowed]))


def _choose(model: pm.Model, sampler: str) -> Callable[..., Any] | None:
    """The function that runs one chain, or None for ``pm.sample``."""
    if sampler not in ("auto", "nutpie", "pymc"):
        raise ValueError(f'sampler must be "auto", "nutpie" or "pymc", not {sampler!r}.')
    stepped = [rv for rv in model.free_RVs if has_update(rv) or not rv.dtype.startswith("float")]
    if stepped and sampler == "nutpie":
        raise ValueError(
            f"nutpie cannot sample {listing(rv.name for rv in stepped)}, which has no gradient and "
            "needs a step of its own. Leave out sampler=, and fit will pick one that can."
        )
    unknown = not all(map(has_update, stepped)) or len(stepped) == len(model.free_RVs)
    values = (model.rvs_to_values[rv] for rv in model.free_RVs if rv not in stepped)
    kinds = (variable.type for variable in ancestors([*model.basic_RVs, *model.potentials]))
    unknown |= any(isinstance(k, TensorType) and not isinstance(k, DenseTensorType) for k in kinds)
    if sampler == "pymc" or unknown or any(value.dtype != "float64" for value in values):
        return None
    return compound.run if stepped else with_nutpie.run


def _with_pymc(
    model: pm.Model, chains: int, cores: int, seed: int, progressbar: bool, settings: Settings
) -> Fit:
    logger, options = logging.getLogger("pymc"), _compat.numba_backend()
    level = logger.level
    logger.setLevel(level if progressbar else logging.ERROR)
    nuts = {"target_accept": settings.target_accept} if model.continuous_value_vars else {}
    try:
        idata = pm.sample(
            model=model,
            chains=chains,
            cores=cores,
            random_seed=seed,
            progressbar=progressbar,
            nuts_sampler="pymc",
            compute_convergence_checks=False,
            draws=settings.draws,
            tune=settings.tune,
            **nuts,
            **options,
        )
    finally:
        logger.setLevel(level)
    if model.observed_RVs:
        pm.compute_log_likelihood(idata, model=model, progressbar=False, **options)
    return idata
