"""Boundary likelihood values, and the table of boundaries."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.panels import Outcomes, Panels
from wombling_pymc._util.messages import warn
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography import Areas
from wombling_pymc.models._registry import spec_of
from wombling_pymc.posterior._boundaries import contrasts, evidence
from wombling_pymc.posterior._boundaries.contrasts import Combine, Contrasts
from wombling_pymc.posterior._boundaries.decision import Rule, RuleName
from wombling_pymc.posterior._boundaries.sides import sides
from wombling_pymc.posterior._boundaries.wild_means import warn_of_wild_means


def blv(
    idata: Fit,
    areas: Areas,
    *,
    on: str | xr.DataArray | None = None,
    signed: bool = False,
    outcome: Outcomes = None,
    combine: Combine = None,
    borders: Any = None,
) -> xr.DataArray:
    """Draws of the boundary likelihood value (BLV): the difference across each border.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit.
    areas : Areas
        Its map, with the rows in any order.
    on, signed, outcome, combine
        As in `boundaries`.
    borders : DataFrame or pairs of ids, optional
        Keep these borders only. A map has about three borders to an area, so the draws of all of
        them take three times the memory of the risks; `boundaries` never holds them at once.

    Returns
    -------
    xarray.DataArray
        Over ``chain``, ``draw``, ``border`` (the rows of ``areas.edges``, with the coordinates
        ``left`` and ``right``), and ``outcome`` and ``time`` if the fit has them.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=200).draw(1).areas
    >>> idata = wp.fit(wp.models.car(areas, "cases", "expected"), progressbar=False)
    >>> wp.posterior.blv(idata, areas, on="log_risk", signed=True).dims
    ('chain', 'draw', 'border')
    """
    idata, on = contrasts.wrap_user_draws(idata, on)
    source = contrasts.differences(idata, areas, on, outcome, combine)
    _check_signed(source, signed)
    rows = np.arange(len(areas.edges)) if borders is None else draws.border_rows(areas, borders)
    width = math.prod(source.panels.shape)
    values = np.empty((source.n_samples, len(rows), width), np.result_type(source.values, "f4"))
    start = 0
    for chunk in source.only(rows):
        part = chunk if signed else source.least_over_panels(np.abs(chunk))
        values[:, start : start + len(chunk)] = np.moveaxis(part, -1, 0)
        start += len(chunk)
    posterior = draws.posterior_of(idata)
    return xr.DataArray(
        values.reshape(*source.values.shape[:2], len(rows), *source.panels.shape),
        dims=("chain", "draw", layout.BORDER, *source.panels.axes),
        coords={name: posterior[name].to_numpy() for name in ("chain", "draw")}
        | {layout.BORDER: rows, **source.panels.axes}
        | {end: (layout.BORDER, areas.edges[end].to_numpy()[rows]) for end in ("left", "right")},
        name="blv",
    )


def boundaries(
    idata: Fit,
    areas: Areas,
    *,
    on: str | xr.DataArray | None = None,
    rule: RuleName | None = None,
    fdr: float | None = None,
    threshold: float | None = None,
    share: float | None = None,
    certainty: float | None = None,
    level: float = 0.95,
    signed: bool = False,
    summary: Literal["mean", "median"] = "mean",
    outcome: Outcomes = None,
    combine: Combine = None,
) -> gpd.GeoDataFrame:
    """Measure the difference across every border, and say which borders are boundaries.

    By default a boundary is a border whose two sides differ beyond doubt, with the false
    discovery rate of the whole map held to 5%. A false discovery is a flagged border whose sides
    have the same risk, or whose higher side is the other one.

    For `plateau` a boundary is a cliff: a border across which the zones' levels step by a ratio of
    over 1.2. A false discovery is then a flagged border that is no cliff.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit.
    areas : Areas
        Its map, with the rows in any order.
    on : str or xarray.DataArray, optional
        What is compared. By default that is ``"relative_risk"``, and for `plateau` ``"step"``, the
        zones' levels on the log scale. It can also be ``"log_risk"``, ``"residual"`` (the random
        effects, without the covariates), ``"shared"`` or ``"specific"`` (the parts of a
        shared-component model), or any other variable over ``area``, by name or as draws. For
        `edge_car`, ``"relative_risk"`` is the fitted size of the difference between two ratios,
        exp(delta), and ``"residual"`` the factor exp(psi) by which it exceeds what the covariates
        predict. Ma & Carlin's residual boundaries are ``"specific"``: in a shared-component model
        ``"residual"`` includes the shared part.
    rule : str, optional
        Left out, it is ``"top"`` given `share`, ``"exceedance"`` given `threshold` without `fdr`,
        ``"cut"`` for the dissimilarity model or given `certainty` alone, and otherwise ``"fdr"``.
        On ``"step"`` it is ``"fdr"`` with or without `threshold`.
        Left to itself, the dissimilarity model flags no cut unless the risks differ across one.

        - ``"fdr"``: Benjamini and Hochberg's rule on the posterior tail areas of the differences;
          for `edge_car`, on the chance of such a difference from Poisson noise alone.
          With a `threshold`, the most borders whose mean probability of not exceeding it is at
          most `fdr`.
        - ``"threshold"``: the BLV is larger than `threshold`.
        - ``"top"``: the BLV is in the top `share`.
        - ``"exceedance"``: the difference exceeds `threshold` with a probability above `certainty`.
        - ``"interval"``: the `level` interval of the signed difference excludes zero.
        - ``"epsilon"``: Wu and Banerjee's rule. The difference exceeds epsilon posterior standard
          deviations, with epsilon chosen by entropy and the expected share of errors held to `fdr`.
        - ``"cut"``: a random edge is cut with a probability above `certainty`; given `fdr`, the
          expected share of uncut ones is held to that instead.
    fdr : float, default 0.05
        The false discovery rate, for each outcome and period.
    threshold : float, optional
        The smallest difference that matters, on the scale of `on`. On ``"step"`` it is
        ``np.log(1.2)`` by default or, for a Gaussian outcome, that times its sd.
    share : float, default 0.1
        The share of borders that ``"top"`` takes.
    certainty : float, default 0.5
        The probability that a boundary must exceed.
    level : float
        The mass of the central interval.
    signed : bool
        Report ``left`` less ``right`` and not the absolute difference. Rules then look at
        ``|E difference|`` in place of ``E|difference|``.
    summary : {"mean", "median"}
        The posterior summary that ``blv`` holds. Ma & Carlin's ``|median difference|`` needs
        ``signed=True`` as well. For `edge_car` the mean of exp(delta) lifts uncertain borders; the
        median ranks them nearly as the paper's mean of delta does.
    outcome : str or list of str, optional
        Which of several outcomes to use; all of them by default.
    combine : {"mean", "all"}, optional
        One result for several outcomes or periods: from their mean difference, or from the smallest
        of their differences, so that a boundary is one for all of them at once. Forecasts are left
        out.

    Returns
    -------
    GeoDataFrame
        A row for each border (``outcome``, ``time``) in the order of ``areas.edges``: ``left``,
        ``right``, ``blv``, its interval ``low`` to ``high``, ``probability``, ``boundary`` and the
        line. ``probability`` is that of exceeding `threshold` or epsilon where there is one; else
        that of a cut, if the model has random edges; else that the side that looks higher is
        higher. Rules with a false discovery rate add ``q_value``, the least rate at which the
        border is flagged. ``meaning`` says what ``probability`` is of, and ``attrs`` describes the
        rule. Whatever `on` is, ``higher`` is the id of the side with the higher risk, and ``ratio``
        the posterior median of its risk over the other's, from ``ratio_low`` to ``ratio_high``.
        If some periods have no data, a column ``forecast`` is True for those.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=200).draw(1).areas
    >>> idata = wp.fit(wp.models.car(areas, "cases", "expected"), progressbar=False)
    >>> edges = wp.posterior.boundaries(idata, areas, share=0.25)
    >>> len(edges), int(edges["boundary"].sum())
    (24, 6)
    """
    check_choice("summary", summary, ("mean", "median"))
    whole = idata
    idata, on = contrasts.wrap_user_draws(idata, on)
    source = contrasts.differences(idata, areas, on, outcome, combine)
    _check_signed(source, signed)
    prefer_cuts = contrasts.has_cuts(idata) and spec_of(idata).default_rule == "cut"
    least = contrasts.least_cliff(idata, on, source)
    options = (rule, fdr, threshold, share, certainty, level)
    chosen = Rule.resolve(*options, prefer_cuts=prefer_cuts, least=least)
    if least is not None and contrasts.is_ratio(idata):
        _warn_of_a_ratio(threshold)
    use_cuts = chosen.name == "cut" or (contrasts.has_cuts(idata) and chosen.leaves_probability)
    cuts = contrasts.cuts(idata, areas, outcome, combine) if use_cuts else None

    size, low, high = evidence.sizes(source, signed=signed, median=summary == "median", level=level)
    if on == layout.RELATIVE_RISK and source.has_sign and summary == "mean":
        warn_of_wild_means(idata, areas, outcome, 'Give summary="median", or on="log_risk".')
    tested = contrasts.for_testing(idata, source, on)
    own_test = contrasts.scale_of(idata, on).tail_area

    def tail_area() -> Array:
        own = own_test(idata) if own_test else None
        return evidence.tail_area(tested) if own is None else own[source.left, None]

    columns, notes = chosen.apply(source, tested, cuts, size, tail_area)
    # A column, unlike attrs, survives a merge or a file.
    event = notes["probability"]
    columns["meaning"] = np.array(event if use_cuts else f"{event}, on {on}", dtype=object)
    columns |= sides(whole, areas, source.panels, outcome, level)
    if layout.TIME in source.panels.axes and not (seen := contrasts.observed_periods(idata)).all():
        columns[layout.FORECAST] = np.resize(~seen, len(source.panels.positions))
    table = border_table(areas, source.panels, {"blv": size, "low": low, "high": high} | columns)
    table.attrs = {"on": on, **notes}
    return table


def border_table(areas: Areas, panels: Panels, columns: Mapping[str, Array]) -> gpd.GeoDataFrame:
    """Lay out columns with the axes (border, panel), one panel after another."""
    lines = areas.edges[["left", "right", areas.edges.geometry.name]]
    return panels.table(lines, columns).reset_index(drop=True)


def _warn_of_a_ratio(threshold: float | None) -> None:
    """A log, such as np.log(3), is no round number."""
    if threshold is not None and threshold > 1 and threshold == round(threshold, 2):
        warn(
            f"A step is on the log scale, so the threshold {threshold:g} means a ratio of "
            f"{np.exp(min(threshold, 700)):.3g}. For a ratio of {threshold:g}, give its log, "
            f"{np.log(threshold):.3f}."
        )


def _check_signed(source: Contrasts, signed: bool) -> None:
    if signed and not source.has_sign:
        raise ValueError(
            "A model of the borders fits the sizes of differences, which have no sign."
        )
    if signed and source.combine == "all":
        raise ValueError('combine="all" takes the smallest absolute difference, which has no sign.')
