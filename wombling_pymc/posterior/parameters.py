"""Summaries of parameters: the coefficients, and the correlation between outcomes."""

from itertools import combinations

import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._util.options import check_fractions
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.posterior._boundaries import contrasts


def coefficients(idata: Fit, *, level: float = 0.95) -> pd.DataFrame:
    """What one unit more of each covariate does, or a level in place of the first.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit with covariates.
    level : float
        The mass of the central intervals.

    Returns
    -------
    DataFrame
        A row for each coefficient: ``mean``, ``sd``, the interval ``low`` to ``high``, and the
        ``probability`` that it is positive. Unless the outcome is Gaussian, ``ratio`` is its median
        as a rate ratio (for a binomial outcome, an odds ratio), in the interval ``ratio_low`` to
        ``ratio_high``.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.car(areas, "deaths_1974", "expected_1974", "~ I(10 * nonwhite_1974)")
    >>> table = wp.posterior.coefficients(wp.fit(model, random_seed=1, progressbar=False))
    >>> table["ratio"].round(1).to_dict()
    {'I(10 * nonwhite_1974)': 1.2}
    """
    check_fractions(level=level)
    posterior = draws.posterior_of(idata)
    if layout.COEFFICIENTS not in posterior:
        raise ValueError("This fit has no coefficients. Give its model covariates=.")
    found = posterior[layout.COEFFICIENTS].transpose(..., "chain", "draw")
    labels = found[found.dims[0]].to_index()
    values = found.to_numpy().astype(np.float64).reshape(len(labels), -1)
    table = _summary(values, labels, level)
    if contrasts.is_ratio(idata):
        with np.errstate(over="ignore"):  # for a covariate in very small units
            table[["ratio", "ratio_low", "ratio_high"]] = np.exp(table[["median", "low", "high"]])
    return table.drop(columns="median")


def correlation(idata: Fit, *, on: str | None = None, level: float = 0.95) -> pd.DataFrame:
    """The correlation between each two outcomes.

    By default its meaning depends on the model. For `miar` and `se_miar` it is conditional: that of
    the effects in one area, given those in all others (Ma & Carlin's equation 5). For models with
    no covariance between outcomes, such as `shared` and `gmcar`, it is that of the effects over the
    areas. To compare the two kinds of model, give ``on="residual"`` to both.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of several outcomes.
    on : str, optional
        ``"covariance"`` reads it from the model's covariance between outcomes, which is the
        default where there is one. Any scale of `boundaries` gives the correlation of that
        quantity over the areas, draw by draw; ``"residual"`` is the default for other models.
    level : float
        The mass of the central interval.

    Returns
    -------
    DataFrame
        A row for each pair: ``mean``, ``sd``, ``median``, the interval ``low`` to ``high``, and
        the ``probability`` that it is positive.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), outcomes=["a", "b"]).draw(1).areas
    >>> idata = wp.fit(wp.models.miar(areas, ["a", "b"], "expected"), progressbar=False)
    >>> list(wp.posterior.correlation(idata).index)
    [('a', 'b')]
    """
    check_fractions(level=level)
    posterior = draws.posterior_of(idata)
    if posterior.sizes.get(layout.OUTCOME, 1) < 2:
        raise ValueError("A correlation needs a fit of at least two outcomes.")
    on = on or (layout.COVARIANCE if layout.COVARIANCE in posterior else "residual")
    names = posterior[layout.OUTCOME].to_numpy().tolist()
    matrices = _covariances(idata, on).reshape(-1, len(names), len(names))
    first, second = np.triu_indices(len(names), k=1)
    sd = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    values = (matrices[:, first, second] / (sd[:, first] * sd[:, second])).T
    pairs = pd.MultiIndex.from_tuples(
        list(combinations(names, 2)), names=[layout.OUTCOME, layout.OTHER_OUTCOME]
    )
    return _summary(values, pairs, level)


def _summary(values: Floats, index: pd.Index, mass: float) -> pd.DataFrame:
    """A row for each row of draws."""
    low, median, high = draws.interval(values, mass)
    columns = {"mean": values.mean(axis=1), "sd": values.std(axis=1), "median": median}
    columns |= {"low": low, "high": high, "probability": (values > 0).mean(axis=1)}
    return pd.DataFrame(columns, index)


def _covariances(fit: Fit, on: str) -> Floats:
    """A covariance matrix between the outcomes for each draw."""
    if on == layout.COVARIANCE:
        if on not in (posterior := draws.posterior_of(fit)):
            raise ValueError('This model has no covariance between outcomes. Use on="residual".')
        matrices = posterior[on].transpose("chain", "draw", layout.OUTCOME, ...)
        names, others = (matrices[dim].to_index() for dim in matrices.dims[2:])
        if names.isin(others).all():  # a selection of outcomes leaves the other dimension whole
            matrices = matrices[..., others.get_indexer(names)]
        elif len(names) != len(others):
            raise draws.selection_error(layout.OUTCOME)
        return matrices.to_numpy()
    values, transform = contrasts.area_variable(fit, on)
    if layout.OUTCOME not in values.dims:
        raise ValueError(f'"{on}" is common to all outcomes, so it has no correlation.')
    # Any further axis counts as more areas.
    by_outcome = values.transpose("chain", "draw", ..., layout.OUTCOME).to_numpy()
    fields = (field.reshape(-1, field.shape[-1]) for chain in by_outcome for field in chain)
    return np.array(
        [np.cov(f if transform is None else transform(f), rowvar=False) for f in fields]
    )
