"""Predict each area's outcome, whether or not it was observed."""

from collections.abc import Sequence
from dataclasses import replace

import geopandas as gpd
import numpy as np

from wombling_pymc import layout
from wombling_pymc._design import columns
from wombling_pymc._design.cells import Cells, varies
from wombling_pymc._fit import draws
from wombling_pymc._fit.observations import Observations
from wombling_pymc._fit.panels import Outcomes, Panels, stacked
from wombling_pymc._util.messages import listing, warn
from wombling_pymc._util.options import check_fractions
from wombling_pymc._util.trust import refuse
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.periods import find_period
from wombling_pymc.posterior._boundaries.own_data import area_observations

_FAR = 10  # as for the expected counts of a model, beside its cases


def predict(
    idata: Fit,
    areas: Areas,
    *,
    level: float = 0.95,
    outcome: Outcomes = None,
    expected: str | Sequence[str] | None = None,
    random_seed: int | None = 0,
) -> gpd.GeoDataFrame:
    """The count or measurement that the model predicts for each area.

    The interval is for an observation, so it holds its chance variation as well as the doubt about
    the risk. For an area with data it is that of a repeat. `area_summary` has the risk alone.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of a model of the areas' outcomes.
    areas : Areas
        Its map.
    level, outcome
        As in `boundaries`.
    expected : str or list of str, optional
        A column of expected counts, or of numbers at risk, in place of those of the fit. If the
        outcomes were fitted with a column each, give one for each that is predicted.
    random_seed : int, optional
        For the simulated observations that give the interval.

    Returns
    -------
    GeoDataFrame
        ``mean``, the interval ``low`` to ``high``, ``has_data`` and the polygon. It is indexed by
        id; with several outcomes or periods the ids repeat, beside a column ``outcome`` or
        ``time``. An area with no expected count has no prediction. One with no standard error gets
        the interval of its true value. Where a few extreme draws would make the mean, ``mean``
        holds the median.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=200).draw(1).areas
    >>> areas = areas.with_columns(cases=areas.table["cases"].mask(areas.ids == 0))
    >>> idata = wp.fit(wp.models.car(areas, "cases", "expected"), progressbar=False)
    >>> row = wp.posterior.predict(idata, areas).loc[0]
    >>> bool(row["low"] < 200 < row["high"]), bool(row["has_data"])
    (True, False)
    """
    check_fractions(level=level)
    data = area_observations(idata)
    constants = draws.constants_of(idata)
    positions = draws.area_positions(idata, areas)
    has_data = stacked(constants[layout.HAS_DATA]) > 0
    exposure = _exposure(data, areas, expected, has_data, outcome)
    baseline = stacked(0 * constants[layout.LOW] + constants.get(layout.BASELINE, 1.0))
    place, panel = np.indices(exposure.shape).reshape(2, -1)
    unused = np.zeros(len(place))
    cells = replace(
        data,
        place=place,
        panel=panel,
        low=unused,
        high=unused,
        exposure=exposure.ravel(),
        baseline=baseline.ravel(),
    )

    rng = np.random.default_rng(random_seed)
    tails = [(1 - level) / 2, (1 + level) / 2]
    parts = []
    for some, predictor, own in cells.in_chunks():
        known = np.nan_to_num(some.exposure)
        if not data.family.is_count:  # the exposure is a precision
            known = np.where(known > 0, known, 1e100)
        mean = draws.steady_mean(data.family.expectation(predictor, known, **own).T)
        drawn = replace(some, exposure=known).simulate(predictor, own, rng)
        ends = np.quantile(drawn, tails, axis=0, method="inverted_cdf")
        parts.append(np.where(np.isnan(some.exposure), np.nan, [mean, *ends]))
    summaries = np.concatenate(parts, axis=1).reshape(3, *exposure.shape)

    panels = Panels.of(draws.variable(idata, layout.RELATIVE_RISK, layout.AREA), outcome)
    found = dict(zip(("mean", "low", "high", layout.HAS_DATA), (*summaries, has_data), strict=True))
    chosen = {name: values[positions][:, panels.positions] for name, values in found.items()}
    table = panels.table(areas.table[[areas.table.geometry.name]], chosen)
    table.attrs = {"on": "predicted outcome"}
    return table


def _exposure(
    data: Observations,
    areas: Areas,
    column: str | Sequence[str] | None,
    has_data: np.ndarray,
    outcome: Outcomes,
) -> Floats:
    """As (area, panel), in the order of the fit. NaN where it is unknown."""
    constants = draws.constants_of(data.fit)
    stored = constants.get(layout.GIVEN_EXPOSURE, constants[layout.EXPOSURE])
    exposure = stacked(stored).astype(np.float64)
    positions = draws.area_positions(data.fit, areas)
    if column is not None:
        if not data.family.is_count:
            raise ValueError("A Gaussian outcome has no expected counts. Leave out expected=.")
        every = list(np.ravel(draws.posterior_of(data.fit).get(layout.OUTCOME, [None])))
        chosen = every if outcome is None else np.atleast_1d(outcome).tolist()
        blocks = dict(zip(every, np.split(exposure, len(every), axis=1), strict=True))
        fitted = [blocks[name] for name in chosen if name in blocks]  # views, which are filled in
        names = [column] * len(fitted) if isinstance(column, str) else list(column)
        differ = any(np.any((one != fitted[0]) & (one * fitted[0] > 0)) for one in fitted)
        if len(names) != len(fitted) or (differ and isinstance(column, str)):
            raise ValueError(f"Give expected= a list, with a column for each of {listing(chosen)}.")
        for name, block in zip(names, fitted, strict=True):
            block[positions] = _checked(data, areas, name, block)
        return exposure
    if not data.family.is_count:
        return np.where(has_data | (not data.family.has_noise), exposure, 1.0)
    if (unknown := (exposure[positions] == 0).any(axis=1)).any():
        when = " in some periods" if layout.TIME in stored.dims else ""
        warn(
            f"The fit has no expected count above 0 for {listing(areas.ids[unknown])}{when}, so no "
            "count is predicted there. Name a column of them with expected=."
        )
    return np.where(exposure > 0, exposure, np.nan)


def _checked(data: Observations, areas: Areas, column: str, fitted: Floats) -> Floats:
    """One outcome's new exposure, which is to replace the `fitted` one."""
    values = column_by_panel(data.fit, areas, column, fitted.shape[1])
    if (negative := (values < 0).any(axis=1)).any():
        raise ValueError(f'"{column}" is negative in {listing(areas.ids[negative])}.')
    if not data.family.takes_expected and (split := (values % 1 > 0).any(axis=1)).any():
        raise ValueError(
            f'"{column}" is a number at risk, but is fractional in {listing(areas.ids[split])}. '
            "Round it."
        )
    if np.nansum(values, axis=0).max() > _FAR * fitted.sum(axis=0).max():
        refuse(
            column,
            f'"{column}" adds up to over {_FAR} times what the model was fitted with. If it is a '
            "population, work out expected counts from it with wp.expected_counts.",
        )
    return values


def column_by_panel(fit: Fit, areas: Areas, column: str, n_panels: int) -> Floats:
    """A column as (area, panel), or as (area, 1) if it is the same in all."""
    posterior = draws.posterior_of(fit)
    if layout.TIME not in posterior.dims or not varies(areas, column):
        return columns.numbers(areas, column, missing=True)[:, None]
    cells = Cells.of(areas)
    wanted = posterior[layout.TIME].to_index()
    periods = [find_period(cells.periods.labels, time, "the fit's period") for time in wanted]
    values = columns.numbers(cells, column, missing=True).reshape(-1, len(areas))
    return values[np.resize(periods, n_panels)].T
