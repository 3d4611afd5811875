"""Summaries of the areas themselves: their risks, and what the model leaves unexplained."""

from collections.abc import Callable
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._fit import draws, gathering
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.gathering import Columns, Findings
from wombling_pymc._fit.observations import FamilyParameters, Observations, geometric_means
from wombling_pymc._fit.panels import Outcomes, Panels, stacked_draws
from wombling_pymc._util.options import check_fractions
from wombling_pymc._util.typing import Bools, Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.graph import Graph
from wombling_pymc.geography.labels import regions_in
from wombling_pymc.io.parts import Parts
from wombling_pymc.posterior._boundaries import contrasts
from wombling_pymc.posterior._boundaries.own_data import area_observations, areas_with_data
from wombling_pymc.posterior._why.cases import by_region


def area_summary(
    idata: Fit,
    areas: Areas,
    *,
    on: str | xr.DataArray = "relative_risk",
    level: float = 0.95,
    reference: float | None = None,
    outcome: Outcomes = None,
    by: str | None = None,
) -> gpd.GeoDataFrame:
    """Summarise each area's risk or effect, and say where it is clearly high or low.

    Parameters
    ----------
    idata : InferenceData, DataTree or Parts
        A fit.
    areas : Areas
        Its map.
    on, level, outcome
        As in `boundaries`.
    reference : float, optional
        What counts as neither high nor low. By default 1 for a relative risk, and 0 for an effect
        or for draws of your own. It is the areas' average for a Gaussian outcome, and for draws of
        your own that are all positive, such as rates.
    by : str, optional
        A column of larger regions, to summarise in place of the areas. A region's risk is its
        fitted cases over its expected ones. For measurements it is the plain mean of its areas.

    Returns
    -------
    GeoDataFrame
        ``mean``, ``median``, ``sd``, the interval ``low`` to ``high``, the ``probability`` of
        exceeding the reference, which ``meaning`` spells out, ``status`` ("high" or "low" if the
        interval excludes the reference, else "uncertain") and the polygon. It is indexed by id;
        with several outcomes or periods the ids repeat, beside a column ``outcome`` or ``time``. If
        some areas had no data, so that their figures are predictions, a column ``has_data`` is
        False for those, and their ``status`` is "uncertain". Where a few extreme draws would make
        the mean, ``mean`` holds the median and ``sd`` is empty. Regions of counts also have the
        totals ``observed``, which is empty if a count is unknown, ``expected``, and the fitted
        ``cases`` in ``cases_low`` to ``cases_high``.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=5000).draw(1).areas
    >>> idata = wp.fit(wp.models.car(areas, "cases", "expected"), progressbar=False)
    >>> int((wp.posterior.area_summary(idata, areas, reference=1.25)["status"] == "high").sum())
    8
    """
    check_fractions(level=level)
    are_own_rates = isinstance(on, xr.DataArray) and bool((on > 0).all())
    is_in_parts = isinstance(idata, Parts)
    kind, name = contrasts.wrap_user_draws(gathering.example(idata), on)
    idata, on = idata if is_in_parts else kind, name
    if is_in_parts and contrasts.scale_of(kind, on).variable != layout.RELATIVE_RISK:
        raise ValueError("Each part has a level of its own, so only risks compare. Leave out on=.")
    panels = Panels.of(contrasts.area_variable(kind, on)[0], outcome)
    is_ratio = contrasts.is_ratio(kind)
    about = contrasts.about_outcome(kind) if on in (layout.RELATIVE_RISK, "log_risk") else {}
    del kind  # a part's draws
    shapes = areas.table[[areas.table.geometry.name]]
    if by is None:
        over_places = partial(_over_areas, idata, areas, on, panels)
    else:
        if on != layout.RELATIVE_RISK:
            raise ValueError("Regions are summarised in their risks. Leave out on=.")
        regions, labels = regions_in(areas.table, by)
        means, totals, has_data = by_region(idata, areas, regions, panels)
        over_places = partial(_over_regions, means, has_data)
        shapes = shapes.dissolve(regions).set_axis(labels)

    def summarise(chunk: Array) -> Array:
        low, median, high = draws.interval(chunk, level)
        with np.errstate(over="ignore"):
            sd = np.where(draws.is_wild(chunk), np.nan, chunk.std(axis=-1))
        return np.stack([draws.steady_mean(chunk), median, sd, low, high], axis=-1)

    others = over_places(summarise)
    has_data = others.pop(layout.HAS_DATA)
    found = dict(zip(("mean", "median", "sd", "low", "high"), others.pop("found"), strict=True))
    is_mean = not is_ratio and on in ("relative_risk", "log_risk")
    if reference is None and (is_mean or (are_own_rates and on != layout.RELATIVE_RISK)):
        centre = np.nanmean(found["mean"], axis=0)
    else:
        usual = float(on == layout.RELATIVE_RISK)
        centre = np.full(len(panels.positions), usual if reference is None else reference)
    above = over_places(lambda chunk: (chunk > centre[:, None]).mean(axis=-1, keepdims=True))
    found["probability"] = np.where(np.isnan(found["mean"]), np.nan, above["found"][0])
    is_clear = [has_data & (found["low"] > centre), has_data & (found["high"] < centre)]
    found["status"] = np.select(is_clear, ["high", "low"], "uncertain")
    if not has_data.all():
        found[layout.HAS_DATA] = has_data
    if by is not None and is_ratio:
        found |= {"observed": totals.observed, "expected": totals.expected}
        ends = {"cases": "mean", "cases_low": "low", "cases_high": "high"}
        found |= {name: totals.expected * found[end] for name, end in ends.items()}
    quantity = "fitted mean" if is_mean else on
    found["meaning"] = np.array([f"P({quantity} > {x:.6g})" for x in centre], dtype=object)
    table = panels.table(shapes, found | others)
    table.attrs = {"on": quantity, "reference": centre.tolist()} | about
    return table


def _over_areas(
    idata: Fit, areas: Areas, on: str, panels: Panels, summarise: Callable[[Array], Array]
) -> Columns:
    """What is ``found`` from the draws, as (statistic, area, panel), and which areas have data."""

    def measure(fit: Fit, some: Areas) -> Findings:
        values, transform = contrasts.area_variable(fit, on)
        positions = draws.area_positions(fit, some)
        source = contrasts.Contrasts(stacked_draws(values), positions, None, panels, transform)
        has_data = areas_with_data(fit, values)[positions][:, panels.positions]
        found = np.moveaxis(source.map(summarise), -1, 0)
        return Findings(panels, {"found": found, layout.HAS_DATA: has_data})

    return gathering.gather(idata, areas, layout.AREA, measure).columns


def _over_regions(means: Array, has_data: Bools, summarise: Callable[[Array], Array]) -> Columns:
    """The same, from the draws of `by_region`."""
    regions, panels = map(np.arange, has_data.shape)
    source = contrasts.Contrasts(means, regions, None, Panels(panels, {}))
    return {"found": np.moveaxis(source.map(summarise), -1, 0), layout.HAS_DATA: has_data}


def residual_moran(
    idata: Fit, areas: Areas, *, permutations: int = 999, random_seed: int | None = 0
) -> pd.Series | pd.DataFrame:
    """Moran's I of the Pearson residuals, with a permutation test for spatial structure left over.

    The residuals are taken at the posterior mean of the linear predictor, and weighted 0/1 by
    shared borders. Missing and censored counts are left out. A spatial model usually leaves a
    slightly negative I; a small p-value means that neighbours' residuals are still alike.

    Returns
    -------
    Series or DataFrame
        ``moran_i``, its ``expected`` value under independence, and the one-sided ``p_value``.
        With several outcomes or periods, a row for each.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=200).draw(1).areas
    >>> idata = wp.fit(wp.models.car(areas, "cases", "expected"), progressbar=False)
    >>> list(wp.posterior.residual_moran(idata, areas).index)
    ['moran_i', 'expected', 'p_value']
    """
    if permutations < 1:
        raise ValueError(f"`permutations` must be at least 1; got {permutations}.")
    values, _ = contrasts.area_variable(idata, layout.RELATIVE_RISK)
    panels = Panels.of(values)
    data = area_observations(idata)
    residuals = data.on_cells(pearson(data), np.nan)
    rng = np.random.default_rng(random_seed)
    rows = [
        moran_test(column, areas.contiguity, permutations, rng)
        for column in residuals[draws.area_positions(idata, areas)].T
    ]
    return pd.DataFrame(rows, panels.index) if panels.axes else rows[0]


def pearson(data: Observations) -> Floats:
    """Residuals at the mean predictor, in units of their sd; NaN for a censored count."""

    def moments(some: Observations, predictor: Floats, own: FamilyParameters) -> list[Floats]:
        given = predictor.mean(axis=0), some.exposure
        typical = geometric_means(own)
        return [some.family.expectation(*given, **typical), some.family.variance(*given, **typical)]

    mean, variance = data.summary(moments)
    known = (data.low == data.high) & (variance > 0)
    return np.divide(data.low - mean, np.sqrt(variance), np.full(len(data), np.nan), where=known)


def moran_test(
    values: Floats, graph: Graph, permutations: int, rng: np.random.Generator
) -> pd.Series:
    """The test by hand, because esda's draws from NumPy's global generator and takes no seed."""
    known = np.flatnonzero(~np.isnan(values))
    weights = graph.adjacency[known][:, known]
    if not weights.nnz or np.ptp(values[known]) == 0:
        return pd.Series(np.nan, ["moran_i", "expected", "p_value"])
    centred = values[known] - values[known].mean()
    observed = centred @ (weights @ centred)
    shuffles = (rng.permutation(centred) for _ in range(permutations))
    as_large = sum(shuffled @ (weights @ shuffled) >= observed for shuffled in shuffles)
    return pd.Series(
        {
            "moran_i": len(known) / weights.sum() * observed / (centred @ centred),
            "expected": -1 / (len(known) - 1),
            "p_value": (as_large + 1) / (permutations + 1),
        }
    )
