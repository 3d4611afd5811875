"""Sample through ``pm.sample``: slower than our engine, but with nothing except public names."""

import logging

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.gradient import NullTypeGradError

from wombling_pymc._util import compat
from wombling_pymc._util.typing import Fit
from wombling_pymc.sampling.for_arviz import completed, recorded_observations
from wombling_pymc.sampling.interruption import keep_draws
from wombling_pymc.sampling.settings import Job
from wombling_pymc.steps.updates import has_update


def sample(job: Job) -> Fit:
    """One run, with the log likelihood."""
    model = job.model
    settings = job.settings
    deadline = job.deadline
    logger = logging.getLogger("pymc")
    verbosity = logger.level
    logger.setLevel(verbosity if job.progressbar else logging.ERROR)
    nuts = {"target_accept": settings.target_accept} if _uses_nuts(model) else {}

    def watch(**_: object) -> None:
        if deadline.left <= 0:
            raise KeyboardInterrupt  # on which PyMC returns the draws that it has

    try:
        idata = pm.sample(
            callback=watch,
            model=model,
            chains=job.chains,
            cores=job.cores,
            random_seed=job.seed,
            progressbar=job.progressbar,
            nuts_sampler="pymc",
            compute_convergence_checks=False,
            draws=settings.draws * settings.thin,
            tune=settings.tune,
            compile_kwargs={"mode": "NUMBA"},  # which is not the default of PyMC 5
            **nuts,
        )
    except ValueError:
        if deadline.left <= 0:
            raise deadline.missed() from None
        raise
    finally:
        logger.setLevel(verbosity)
    if not compat.groups(idata).get("posterior", xr.Dataset()).sizes.get("draw"):
        raise deadline.missed() if deadline.left <= 0 else KeyboardInterrupt
    if settings.thin > 1:
        idata = _thinned(idata, settings.thin)
    try:
        if names := [rv.name for rv in recorded_observations(model)]:
            pm.compute_log_likelihood(
                idata,
                var_names=names,
                model=model,
                progressbar=False,
                compile_kwargs={"mode": "NUMBA"},
            )
    except KeyboardInterrupt as interruption:
        keep_draws(interruption, idata)
        raise
    return completed(model, idata)


def _thinned(idata: Fit, thin: int) -> Fit:
    """Keep the first of every `thin` iterations, marked as diverging if any of them did."""
    groups = compat.groups(idata)
    for name in ("posterior", "sample_stats"):
        whole = groups[name]
        kept = whole.isel(draw=slice(None, None, thin)).copy(deep=True)
        if "diverging" in whole:
            starts = np.arange(0, whole.sizes["draw"], thin)
            kept["diverging"][...] = np.logical_or.reduceat(whole["diverging"].values, starts, 1)
        kept = kept.assign_coords(draw=np.arange(kept.sizes["draw"]))
        groups[name] = kept.assign_attrs(thin=thin)
    return compat.make_fit(groups)


def _uses_nuts(model: pm.Model) -> bool:
    """Whether PyMC will give NUTS a variable. If not, it refuses NUTS's options."""
    density = model.logp()
    for rv in model.free_RVs:
        if rv.dtype.startswith("float") and not has_update(rv):
            try:
                pytensor.grad(density, model.rvs_to_values[rv], disconnected_inputs="ignore")
            except (NotImplementedError, NullTypeGradError):
                continue
            return True
    return False
