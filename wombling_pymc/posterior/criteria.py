"""Information criteria of one fit: DIC and WAIC."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from wombling_pymc import _compat
from wombling_pymc._messages import listing
from wombling_pymc._typing import Fit, Floats
from wombling_pymc.posterior import draws
from wombling_pymc.posterior.likelihood import Observations


def dic(idata: Fit) -> pd.Series:
    """The deviance information criterion of Spiegelhalter and others (2002). Lower is better.

    The deviance is -2 log likelihood, constants included. The plug-in is the posterior mean of the
    linear predictor, and of the log of a dispersion or noise parameter.

    Returns
    -------
    Series
        ``dic``, the effective number of parameters ``p_d``, the mean deviance ``d_bar`` and the
        plug-in deviance ``d_hat``.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=200).draw(1).areas
    >>> idata = wp.fit(wp.models.car(areas, "cases", "expected"), progressbar=False)
    >>> list(wp.posterior.dic(idata).index)
    ['dic', 'p_d', 'd_bar', 'd_hat']
    """
    draws.posterior_of(idata)
    mean, plug_in = _of_points(idata) if draws.family_of(idata) == "point_process" else _of(idata)
    d_bar, d_hat = -2 * mean, -2 * plug_in
    return pd.Series(
        {"dic": 2 * d_bar - d_hat, "p_d": d_bar - d_hat, "d_bar": d_bar, "d_hat": d_hat}
    )


def _of(fit: Fit) -> tuple[float, float]:
    """The posterior mean of the log likelihood, and its value at the plug-in."""
    mean = plug_in = 0.0
    for data, predictor, spread in Observations.from_fit(fit).in_chunks(fit):
        typical = None if spread is None else np.exp(np.log(spread).mean(axis=0))
        mean += data.log_density(predictor, spread).mean(axis=0).sum()
        plug_in += data.log_density(predictor.mean(axis=0), typical).sum()
    return mean, plug_in


def _of_points(fit: Fit) -> tuple[float, float]:
    from wombling_pymc.posterior.point_fit import plug_in_deviance

    return sum(chunk.mean(axis=0).sum() for chunk in pointwise(fit)), -plug_in_deviance(fit) / 2


def waic(idata: Fit) -> pd.Series:
    """Watanabe's widely applicable information criterion.

    Returns
    -------
    Series
        ``waic`` on the deviance scale (lower is better) with its standard error ``se``, the
        effective number of parameters ``p_waic``, and ``elpd_waic``, which is ``-waic / 2``.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=200).draw(1).areas
    >>> idata = wp.fit(wp.models.car(areas, "cases", "expected"), progressbar=False)
    >>> list(wp.posterior.waic(idata).index)
    ['waic', 'se', 'p_waic', 'elpd_waic']
    """
    parts = [
        (logsumexp(chunk, axis=0) - np.log(len(chunk)), chunk.var(axis=0, ddof=1))
        for chunk in pointwise(idata)
    ]
    density, penalty = np.concatenate(parts, axis=1)
    elpd = density - penalty
    return pd.Series(
        {
            "waic": -2 * elpd.sum(),
            "se": 2 * error_of_sum(elpd),
            "p_waic": penalty.sum(),
            "elpd_waic": elpd.sum(),
        }
    )


def error_of_sum(terms: Floats) -> float:
    """The standard error of a sum over observations."""
    return float(np.sqrt(len(terms) * terms.var()))


def pointwise(fit: Fit) -> Iterator[Floats]:
    """The log likelihood as (sample, observation), in chunks: as stored, or else computed."""
    if (stored := stored_log_likelihood(fit)) is None:
        for data, predictor, spread in Observations.from_fit(fit).in_chunks(fit):
            yield data.log_density(predictor, spread)
        return
    values = stored.transpose("chain", "draw", ...).to_numpy()
    values = values.reshape(values.shape[0] * values.shape[1], -1)
    for part in draws.chunks(values.shape[1], len(values)):
        yield values[:, part].astype(np.float64)


def stored_log_likelihood(fit: Fit) -> xr.DataArray | None:
    """The log likelihood that came with the fit; None if it has to be computed from the data."""
    draws.posterior_of(fit)
    if draws.family_of(fit) == "point_process":
        from wombling_pymc.posterior.point_fit import pointwise_log_likelihood

        return pointwise_log_likelihood(fit)
    if not _compat.has_group(fit, "log_likelihood"):
        if draws.family_of(fit) is None:
            raise ValueError("This fit has no log likelihood: call pm.compute_log_likelihood.")
        return None
    group = draws.with_sample_dims(_compat.group(fit, "log_likelihood"))
    if len(group.data_vars) != 1:
        raise ValueError(
            f"The log likelihood must be one variable; this fit has {listing(group.data_vars)}."
        )
    return next(iter(group.data_vars.values()))
