"""Information criteria of one fit: DIC and WAIC."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from wombling_pymc._fit import draws
from wombling_pymc._fit.names import family_name
from wombling_pymc._fit.observations import Observations
from wombling_pymc._util import compat
from wombling_pymc._util import pointwise as sums
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.models._registry import spec_of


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
    mean, plug_in = spec_of(idata).likelihood(idata).mean_and_plug_in()
    d_bar, d_hat = -2 * mean, -2 * plug_in
    return pd.Series(
        {"dic": 2 * d_bar - d_hat, "p_d": d_bar - d_hat, "d_bar": d_bar, "d_hat": d_hat}
    )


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
    if totals := draws.saved_criteria(idata):
        return pd.Series(totals)[["waic", "se", "p_waic", "elpd_waic"]]
    return pd.Series(sums.waic(each_observation(idata, sums.waic_terms)))


def each_observation(fit: Fit, terms: Callable[[Floats], Floats]) -> Floats:
    """The `terms` of the plain log likelihood, which takes the effects as they were drawn."""
    if not describes_its_data(fit):
        return draws.by_columns(terms, stored_log_likelihood(fit))
    if compat.has_group(fit, "log_likelihood"):
        stored_log_likelihood(fit)  # refuses a model with a second likelihood
    data = spec_of(fit).likelihood(fit)
    if isinstance(data, Observations):
        return data.summary(lambda some, predictor, own: terms(some.log_density(predictor, own)))
    return np.hstack([terms(chunk) for chunk in data.pointwise()])


def describes_its_data(fit: Fit) -> bool:
    """Whether the likelihood can be computed from the fit alone, as from any factory's."""
    return family_name(draws.constants_of(fit)) is not None


def stored_log_likelihood(fit: Fit) -> xr.DataArray:
    """The log likelihood that came with the fit."""
    if not compat.has_group(fit, "log_likelihood"):
        raise ValueError("This fit has no log likelihood: call pm.compute_log_likelihood.")
    group = draws.with_sample_dims(compat.group(fit, "log_likelihood"))
    if len(group.data_vars) != 1:
        raise ValueError(
            f"The log likelihood must be one variable; this fit has {listing(group.data_vars)}. "
            "Choose one with az.loo(idata, var_name=...), or az.compare."
        )
    return next(iter(group.data_vars.values()))
