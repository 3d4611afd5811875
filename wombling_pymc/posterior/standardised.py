"""Directly standardised rates, from a fit whose outcomes are age groups."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.observations import Observations
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.posterior.prediction import column_by_panel


def standardize(
    idata: Fit,
    areas: Areas,
    weights: Mapping[str, float] | Sequence[float],
    *,
    population: Mapping[str, str] | Sequence[str] | None = None,
    per: float = 100_000,
) -> xr.DataArray:
    """Draws of each area's rate, had it the ages of a standard population.

        rate_i = per * sum over ages a of w_a rate_ia / sum of w_a

    Give them to ``on=`` of `area_summary` for intervals, and of `boundaries` for gaps.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of counts, with an outcome for each age group.
    areas : Areas
        Its map.
    weights : dict or list
        The standard population of each outcome. A dict may leave some ages out.
    population : dict or list, optional
        Each outcome's column of people. It turns expected counts into rates. A binomial fit
        knows its numbers at risk, and takes none.
    per : float

    Returns
    -------
    xarray.DataArray
        Over ``chain``, ``draw``, ``area``, and ``time`` if the fit has periods.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(2, 2).with_columns(young=[2, 3, 1, 4], old=[9, 7, 12, 8], n=900)
    >>> model = wp.models.iid(areas, ["young", "old"], "n", family="binomial")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> wp.posterior.standardize(idata, areas, {"young": 80, "old": 20}).dims
    ('chain', 'draw', 'area')
    """
    data = Observations.from_fit(idata)
    risks = draws.variable(idata, layout.RELATIVE_RISK, layout.AREA)
    if layout.OUTCOME not in risks.dims or not data.family.is_count:
        raise ValueError("Rates are standardised from counts, with an outcome for each age group.")
    outcomes = risks[layout.OUTCOME].to_index()
    shares = _by_outcome(weights, outcomes, "weights").astype(float)
    if not (np.isfinite(shares).all() and shares.min() >= 0 and shares.sum() > 0):
        raise ValueError("weights must be numbers of people: none negative, and not all 0.")
    if data.family.takes_expected == (population is None):
        raise ValueError(
            "Expected counts do not say how many people there are. Give population=, with each "
            "outcome's column."
            if population is None
            else "A binomial fit knows its numbers at risk. Leave out population=."
        )
    if isinstance(population, Sequence) and not shares.index.equals(outcomes):
        raise ValueError(
            "A list of populations could follow the weights' order or the outcomes'. Give a dict."
        )
    columns = None if population is None else _by_outcome(population, outcomes, "population")
    if columns is not None and len(lacking := shares.index.difference(columns.index)):
        raise ValueError(f"population names no column for {listing(lacking)}.")

    total = xr.DataArray(0.0)
    for name, share in (shares / shares.sum()).items():
        own = data[np.flatnonzero(data.outcome == outcomes.get_loc(name))]
        rate = own.baseline[0] if columns is None else _expected_rate(own, areas, columns[name])
        total = total + risks.sel({layout.OUTCOME: name}, drop=True) * (per * share * rate)
    return total.rename(f"rate per {per:,.0f}")


def _by_outcome(
    given: Mapping[str, object] | Sequence[object], outcomes: pd.Index, what: str
) -> pd.Series:
    if isinstance(given, Mapping | pd.Series):
        if unknown := [name for name in dict(given) if name not in outcomes]:
            raise ValueError(
                f"{what} names {listing(unknown)}, but the outcomes are {listing(outcomes)}."
            )
        return pd.Series(given)
    if isinstance(given, str) or len(given) != len(outcomes):
        raise ValueError(f"Give {what} for each of {listing(outcomes)}, or a dict for some.")
    return pd.Series(list(given), outcomes)


def _expected_rate(data: Observations, areas: Areas, column: str) -> Floats | float:
    """What one outcome's relative risks are relative to: one rate, or one for each period."""
    periods = data.shape[2]
    people = np.empty((len(areas), periods))
    people[draws.area_positions(data.fit, areas)] = column_by_panel(
        data.fit, areas, column, periods
    )
    period = data.panel % periods
    people = people[data.place, period]
    if not np.all(people > 0):
        raise ValueError(f'"{column}" is 0 or empty in cells that have an expected count.')
    with np.errstate(invalid="ignore"):
        rates = np.bincount(period, data.exposure, periods) / np.bincount(period, people, periods)
    # A forecast is relative to the rate of the last period with data.
    return pd.Series(rates).ffill().bfill().to_numpy() if periods > 1 else float(rates[0])
