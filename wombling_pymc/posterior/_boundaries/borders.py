"""Boundary likelihood values, and the table of boundaries."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.gathering import Columns, Findings, gather
from wombling_pymc._fit.panels import Outcomes
from wombling_pymc._util.messages import warn
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography import Areas
from wombling_pymc.io.parts import Parts
from wombling_pymc.models._registry import spec_of
from wombling_pymc.posterior._boundaries import contrasts, evidence
from wombling_pymc.posterior._boundaries.contrasts import Combine, Contrasts
from wombling_pymc.posterior._boundaries.decision import CUT, Rule, RuleName
from wombling_pymc.posterior._boundaries.question import Question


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
    question = Question.of(idata, areas, on, outcome, combine)
    source = question.source
    _check_signed(source, signed)
    rows = np.arange(len(areas.edges)) if borders is None else draws.border_rows(areas, borders)
    width = math.prod(source.panels.shape)
    values = np.empty((source.n_samples, len(rows), width), np.result_type(source.values, "f4"))
    start = 0
    for chunk in source.only(rows):
        part = chunk if signed else source.least_over_panels(np.abs(chunk))
        values[:, start : start + len(chunk)] = np.moveaxis(part, -1, 0)
        start += len(chunk)
    posterior = draws.posterior_of(question.fit)
    return xr.DataArray(
        values.reshape(*source.values.shape[:2], len(rows), *source.panels.shape),
        dims=("chain", "draw", layout.BORDER, *source.panels.axes),
        coords={name: posterior[name].to_numpy() for name in ("chain", "draw")}
        | {layout.BORDER: rows, **source.panels.axes}
        | {end: (layout.BORDER, areas.edges[end].to_numpy()[rows]) for end in ("left", "right")},
        name="blv",
    )


def boundaries(
    idata: Fit | Parts,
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
    have the same risk, or whose higher side is the other one. The border's own two observations
    must lean the same way as the model. No rule flags a border that lacks data on a side.

    For `plateau` a boundary is a cliff: a border across which the zones' levels step by a ratio of
    over 1.2. A false discovery is then a flagged border that is no cliff.

    Parameters
    ----------
    idata : InferenceData, DataTree or Parts
        A fit.
    areas : Areas
        Its map, with the rows in any order.
    on : str or xarray.DataArray, optional
        What is compared. By default that is ``"relative_risk"``, and for `plateau` ``"step"``, the
        zones' levels on the log scale. It can also be ``"log_risk"``, ``"residual"`` (the random
        effects, without the covariates), ``"shared"`` or ``"specific"`` (the parts of a
        shared-component model), a column of ``groups=``, or any other variable
        over ``area``, by name or as draws. For
        `edge_car`, ``"relative_risk"`` is the fitted size of the difference between two ratios,
        exp(delta), and ``"residual"`` the factor exp(psi) by which it exceeds what the covariates
        predict. Ma & Carlin's residual boundaries are ``"specific"``: in a shared-component model
        ``"residual"`` includes the shared part.
    rule : str, optional
        Left out, it is ``"top"`` given `share`, ``"exceedance"`` given `threshold` without `fdr`,
        ``"cut"`` given `certainty` alone, and otherwise ``"fdr"``. On ``"step"`` it is ``"fdr"``
        with or without `threshold`. Left to itself, the dissimilarity model applies ``"fdr"`` to
        the borders that it cuts. Only ``"fdr"`` holds a false discovery rate.

        - ``"fdr"``: Benjamini and Hochberg's rule on the posterior tail areas of the differences;
          for `edge_car`, on the chance of such a difference from Poisson noise alone.
          With a `threshold`, a boundary must also exceed it with a probability of 1 - `fdr`.
        - ``"threshold"``: the BLV is larger than `threshold`.
        - ``"top"``: the BLV is in the top `share`.
        - ``"exceedance"``: the difference exceeds `threshold` with a probability above `certainty`.
        - ``"interval"``: the `level` interval of the signed difference excludes zero.
        - ``"epsilon"``: Wu and Banerjee's rule. The difference exceeds epsilon posterior standard
          deviations, with epsilon chosen by entropy, at a mean probability of 1 - `fdr`.
        - ``"cut"``: a random edge is cut with a probability above `certainty`; given `fdr`, the
          most borders whose mean probability of a cut is 1 - `fdr`.
        - ``"frontier"``: the two areas' own `level` intervals do not overlap (Dean, Dong, Piekut &
          Pryce 2019). ``"substantial_frontier"`` also asks for a difference of over 1.96 standard
          deviations of all borders' differences. Their paper has ``on="residual"``.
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
        median ranks them nearly as the paper's mean of delta does. A mean that a few extreme draws
        would make gives way to the median.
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
        higher. Rules that take `fdr` add ``q_value``, the least `fdr` at which the border is
        flagged. ``borrowed`` is True where the model is sure but the border's own data do not say
        so, ``close_call`` where Monte Carlo error could change the verdict, and ``has_data`` where
        both sides have data. ``meaning`` says what ``probability`` is of, and ``attrs`` describes
        the rule. ``higher`` is the id of the side that is higher in `on`, and ``ratio`` the
        posterior median of the ratio of risks that this makes, from ``ratio_low`` to
        ``ratio_high``. That is empty for draws of your own, whose scale is unknown.
        If some periods have no data, a column ``forecast`` is True for those. A fit in parts adds
        ``part`` and ``part_status``. Where that is not "done", the verdict is a close call.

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

    def measure(fit: Fit, some: Areas) -> Findings:
        question = Question.of(fit, some, on, outcome, combine)
        fit = question.fit  # of the user's own draws, if `on` holds some
        source = question.source
        _check_signed(source, signed)
        prefer_cuts = contrasts.has_cuts_in(fit, question.on) and spec_of(fit).default_rule == "cut"
        least = question.least_cliff
        options = (rule, fdr, threshold, share, certainty, level)
        chosen = Rule.resolve(*options, prefer_cuts=prefer_cuts, least=least)
        if least is not None and contrasts.is_ratio(fit):
            _warn_of_a_ratio(threshold)

        is_median = summary == "median"
        size, low, high = evidence.sizes(source, signed=signed, median=is_median, mass=level)
        of_sides, direction = question.sides(level)
        weighed, notes = chosen.weigh(question, size, direction)
        columns = {"blv": size[0], "low": low, "high": high} | weighed | of_sides
        if layout.TIME in source.panels.axes:
            unseen = np.resize(~contrasts.observed_periods(fit), len(source.panels.positions))
            columns[layout.FORECAST] = np.broadcast_to(unseen, low.shape)
        notes = {"on": question.on, **notes, **contrasts.about_outcome(fit)}
        return Findings(source.panels, columns, notes, partial(_conclude, chosen, notes))

    return border_table(areas, gather(idata, areas, layout.BORDER, measure))


def _conclude(rule: Rule, notes: Mapping[str, Any], found: Columns) -> Columns:
    columns = {name: found[name] for name in ("blv", "low", "high")} | rule.decide(found)
    # A column, unlike attrs, survives a merge or a file.
    event = notes["probability"]
    columns["meaning"] = np.array(event if event == CUT else f"{event}, on {notes['on']}", object)
    columns |= {name: found[name] for name in ("higher", "ratio", "ratio_low", "ratio_high")}
    if layout.FORECAST in found and (unseen := found[layout.FORECAST].all(axis=0)).any():
        columns[layout.FORECAST] = unseen
    return columns


def border_table(areas: Areas, found: Findings) -> gpd.GeoDataFrame:
    """Lay out columns with the axes (border, panel), one panel after another."""
    lines = areas.edges[["left", "right", areas.edges.geometry.name]]
    table = found.panels.table(lines, found.columns).reset_index(drop=True)
    table.attrs = dict(found.notes)
    return table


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
