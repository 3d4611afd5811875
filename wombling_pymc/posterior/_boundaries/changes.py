"""Which gaps between neighbours differ between periods, or between two outcomes."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.gathering import Findings, gather
from wombling_pymc._fit.panels import Outcomes, Panels
from wombling_pymc._util.options import check_fractions
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.periods import find_period, spelled
from wombling_pymc.io.parts import Parts
from wombling_pymc.posterior._boundaries import contrasts
from wombling_pymc.posterior._boundaries.borders import border_table
from wombling_pymc.posterior._boundaries.growth import measure_growth, scale_of_gaps
from wombling_pymc.posterior._boundaries.question import Question


def changes(
    idata: Fit | Parts,
    areas: Areas,
    start: Any = None,
    end: Any = None,
    *,
    fdr: float = 0.05,
    level: float = 0.95,
    outcome: Outcomes = None,
    trend: bool = False,
) -> gpd.GeoDataFrame:
    """Say across which borders the gap in risk has widened, and across which it has narrowed.

    A gap is the size of the difference between two neighbours' log risks, so a rise or fall of the
    whole map changes none. For a Gaussian outcome it is that between their fitted means. If the
    two sides trade places and end up as far apart as they began, the gap has not changed.

    Parameters
    ----------
    idata : InferenceData, DataTree or Parts
        A fit to data by period.
    areas : Areas
        Its map.
    start, end : optional
        Two periods, or two lists of periods whose mean gaps are compared. By default, the first
        and the last that have data.
    fdr : float
        The false discovery rate, for each outcome. A false discovery is a verdict on a gap that
        stayed the same, or moved the other way. The border's own observations in the two periods
        must lean the same way as the model.
    level, outcome
        As in `boundaries`.
    trend : bool
        Fit a straight line to each gap, through all periods from `start` to `end`, and compare its
        two ends. That finds a steady change far better. The table gains the ``slope``: the change
        in one period.

    Returns
    -------
    GeoDataFrame
        A row for each border (and ``outcome``) in the order of ``areas.edges``: ``left``,
        ``right``, the mean gaps ``before`` and ``after``, their difference ``change``, its interval
        ``low`` to ``high``, the ``probability`` that the gap moved in the likelier direction, the
        ``q_value``, a ``verdict`` of "widened", "narrowed" or "unsure", the flags ``borrowed``,
        ``close_call`` and ``has_data`` as in `boundaries`, and the line. A change of 0.2
        multiplies the ratio of the higher risk to the lower by exp(0.2) = 1.22.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.st_louis()
    >>> model = wp.models.space_time(areas, "homicides", "expected")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> table = wp.posterior.changes(idata, areas)
    >>> table.attrs["start"], table.attrs["end"]
    ('1979-84', '1988-93')
    """
    check_fractions(fdr=fdr, level=level)

    def measure(fit: Fit, some: Areas) -> Findings:
        question = Question.of(fit, some, scale_of_gaps(fit), outcome)
        axes = dict(question.source.panels.axes)
        if layout.TIME not in axes:
            raise ValueError(
                "This fit has no periods, so nothing in it changes. Read the data with time=, and "
                "fit wp.models.space_time or wp.models.plateau."
            )
        periods = pd.Index(axes.pop(layout.TIME))
        first, last = _two_windows(fit, periods, start, end)
        weights = np.array([np.isin(range(len(periods)), x) / len(x) for x in (first, last)])
        span = None
        if trend:
            if len(first) + len(last) > 2:
                raise ValueError("A trend runs from one period to another. Give no lists with it.")
            weights, span = _ends_of_a_line(fit, first[0], last[0])
        used = np.flatnonzero(weights.any(axis=0))
        positions = question.source.panels.positions.reshape(-1, len(periods))[:, used]
        panels = Panels(positions.ravel(), axes)
        is_smoother = used[0] == 0 and not draws.constants_of(fit).get(layout.STATIONARY, 1)
        found = measure_growth(
            question, panels, weights[:, used], fdr, level, starts_smoother=is_smoother, span=span
        )
        names = [" and ".join(map(spelled, periods[window])) for window in (first, last)]
        notes = {"start": names[0], "end": names[1], "trend": trend}
        return replace(found, notes=found.notes | notes)

    table = border_table(areas, gather(idata, areas, layout.BORDER, measure))
    table["verdict"] = table["verdict"].fillna("unsure")
    return table


def contrast(
    idata: Fit | Parts,
    areas: Areas,
    first: str,
    second: str,
    *,
    fdr: float = 0.05,
    level: float = 0.95,
) -> gpd.GeoDataFrame:
    """Say across which borders the gap of one outcome is wider than that of another.

    Gaps are as in `changes`, so they are sizes. If the higher side is the other one for the second
    outcome, and by as much, the gap is the same.

    Parameters
    ----------
    idata : InferenceData, DataTree or Parts
        A fit of several outcomes, such as men's and women's deaths.
    areas : Areas
        Its map.
    first, second : str
        Two of them. Measurements must be in the same unit.
    fdr, level
        As in `changes`.

    Returns
    -------
    GeoDataFrame
        As from `changes`, with a row for each border (and ``time``). The gaps are ``first`` and
        ``second``, and ``difference`` is the second less the first. The ``verdict`` says whether
        the second's gap is "wider" or "narrower", or is "unsure".

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), outcomes=["men", "women"]).draw(1).areas
    >>> model = wp.models.car(areas, ["men", "women"], "expected")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> list(wp.posterior.contrast(idata, areas, "men", "women").columns[2:5])
    ['first', 'second', 'difference']
    """
    check_fractions(fdr=fdr, level=level)

    def measure(fit: Fit, some: Areas) -> Findings:
        question = Question.of(fit, some, scale_of_gaps(fit), [first, second])
        panels = question.source.panels
        axes = {axis: x for axis, x in panels.axes.items() if axis != layout.OUTCOME}
        pairs = Panels(panels.positions.reshape(2, -1).T.ravel(), axes)
        return measure_growth(question, pairs, np.eye(2), fdr, level)

    table = border_table(areas, gather(idata, areas, layout.BORDER, measure))
    table = table.rename(columns={"before": "first", "after": "second", "change": "difference"})
    words = {"widened": "wider", "narrowed": "narrower"}
    table["verdict"] = table["verdict"].map(words).fillna("unsure")
    table.attrs |= {"first": first, "second": second}
    return table


def _two_windows(fit: Fit, periods: pd.Index, start: Any, end: Any) -> list[list[int]]:
    observed = np.flatnonzero(contrasts.observed_periods(fit))
    usual = observed if len(observed) else np.arange(len(periods))
    windows = []
    for given, name, default in ((start, "start", usual[0]), (end, "end", usual[-1])):
        is_list = pd.api.types.is_list_like(given) and not isinstance(given, tuple)
        if is_list and not len(given):
            raise ValueError(f"`{name}` is an empty list. Name one period or more.")
        chosen = [] if given is None else given if is_list else [given]
        windows.append(sorted({find_period(periods, x, name) for x in chosen}) or [default])
    if windows[0][-1] >= windows[1][0]:
        raise ValueError(
            f"`start` must come before `end`; got {spelled(periods[windows[0][-1]])} and "
            f"{spelled(periods[windows[1][0]])}."
        )
    return windows


def _ends_of_a_line(fit: Fit, first: int, last: int) -> tuple[Floats, float]:
    """The weights that give the ends of the least-squares line, and the time between them."""
    draws.require_whole(fit, layout.TIME)
    seen = contrasts.observed_periods(fit)
    times = np.cumsum(draws.constants_of(fit).get(layout.GAP, np.ones(len(seen)))).astype(float)
    design = np.vander(np.asarray(times), 2)
    used = seen & (first <= np.arange(len(seen))) & (np.arange(len(seen)) <= last)
    if used.sum() < 2:
        raise ValueError("A trend needs data in two periods or more from `start` to `end`.")
    weights = np.zeros((2, len(seen)))
    weights[:, used] = design[[first, last]] @ np.linalg.pinv(design[used])
    return weights, design[last, 0] - design[first, 0]
