"""Fit a set of models and compare them in one call."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pymc as pm

from wombling_pymc._util.typing import Fit
from wombling_pymc.posterior import compare
from wombling_pymc.sampling.run import fit


def fit_and_compare(
    models: Mapping[str, pm.Model], **options: Any
) -> tuple[pd.DataFrame, dict[str, Fit]]:
    """Fit models of the same data, and tabulate their DIC, WAIC and LOO.

    Parameters
    ----------
    models : mapping of str to pm.Model
    **options
        For `fit`, such as ``random_seed``.

    Returns
    -------
    table : DataFrame
        What `posterior.compare` gives.
    fits : dict
        The fits, by name.

    Raises
    ------
    ValueError
        If the fits cannot be compared. Its attribute ``fits`` holds them. So does that of any other
        error, or of an interruption, once a model has been fitted.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> data = wp.datasets.north_carolina(), "deaths_1974", "expected_1974"
    >>> models = {"iid": wp.models.iid(*data), "car": wp.models.car(*data)}
    >>> table, fits = wp.fit_and_compare(models, random_seed=1, progressbar=False)
    >>> sorted(table.index)
    ['car', 'iid']
    """
    if not isinstance(models, Mapping) or not models:
        raise TypeError('Give the models by name, as in {"car": model, "iid": other}.')
    fits: dict[str, Fit] = {}
    try:
        for name, model in models.items():
            fits[name] = fit(model, **options)
        return compare(fits), fits
    except (Exception, KeyboardInterrupt) as error:
        if not fits:
            raise
        vars(error)["fits"] = fits
        error.add_note("The fits are kept in this error's `fits`: try `sys.last_value.fits`.")
        raise
