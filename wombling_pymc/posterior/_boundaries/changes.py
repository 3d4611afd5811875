"""Which gaps between neighbours have widened from one period to another, and which narrowed."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import ndtr

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.panels import Outcomes, Panels
from wombling_pymc._util.messages import warn
from wombling_pymc._util.options import check_fractions
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography import Areas
from wombling_pymc.geography.periods import find_period, spelled
from wombling_pymc.posterior._boundaries import contrasts, evidence, rules
from wombling_pymc.posterior._boundaries.borders import border_table
from wombling_pymc.posterior._boundaries.contrasts import Contrasts

_SUSPECT_RISE = 0.1


class _Growth(Contrasts):
    """The panels come in pairs. This is the second's gap less the first's."""

    def _chunk(self, part: slice) -> Array:
        gaps = np.abs(super()._chunk(part))
        return gaps[:, 1::2] - gaps[:, ::2]


def changes(
    idata: Fit,
    areas: Areas,
    start: Any = None,
    end: Any = None,
    *,
    fdr: float = 0.05,
    level: float = 0.95,
    outcome: Outcomes = None,
) -> gpd.GeoDataFrame:
    """Say across which borders the gap in risk has widened, and across which it has narrowed.

    A gap is the size of the difference between two neighbours' log risks, so a rise or fall of the
    whole map changes none. For a Gaussian outcome it is that between their fitted means. If the
    two sides trade places and end up as far apart as they began, the gap has not changed.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit to data by period.
    areas : Areas
        Its map.
    start, end : optional
        Two periods. By default, the first and the last that have data.
    fdr : float
        The false discovery rate, for each outcome. A false discovery is a verdict on a gap that
        stayed the same, or moved the other way.
    level, outcome
        As in `boundaries`.

    Returns
    -------
    GeoDataFrame
        A row for each border (and ``outcome``) in the order of ``areas.edges``: ``left``,
        ``right``, the mean gaps ``before`` and ``after``, their difference ``change``, its interval
        ``low`` to ``high``, the ``probability`` that the gap moved in the likelier direction, the
        ``q_value``, a ``verdict`` of "widened", "narrowed" or "unsure", and the line. A change of
        0.2 multiplies the ratio of the higher risk to the lower by exp(0.2) = 1.22.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.st_louis()
    >>> model = wp.models.space_time(areas, "homicides", "expected", stationary=True)
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> table = wp.posterior.changes(idata, areas)
    >>> table.attrs["start"], table.attrs["end"]
    ('1979-84', '1988-93')
    """
    check_fractions(fdr=fdr, level=level)
    on = "log_risk" if contrasts.is_ratio(idata) else layout.RELATIVE_RISK
    source = contrasts.differences(idata, areas, on, outcome)
    axes = dict(source.panels.axes)
    if layout.TIME not in axes:
        raise ValueError(
            "This fit has no periods, so nothing in it changes. Read the data with time=, and fit "
            "wp.models.space_time or wp.models.plateau."
        )
    periods = pd.Index(axes.pop(layout.TIME))
    pair = _two_periods(idata, periods, start, end)
    positions = source.panels.positions.reshape(-1, len(periods))[:, pair].ravel()
    both = replace(source, panels=Panels(positions, axes))
    gaps = both.map(lambda chunk: np.abs(chunk).mean(axis=-1))
    growth = _Growth(**vars(both))

    change, low, high = evidence.sizes(growth, signed=True, median=False, level=level)
    probability = evidence.direction(growth)
    # The normal curve reaches beyond the draws, but a gap's posterior may have a heavier tail.
    tail_area = np.maximum(evidence.tail_area(growth), np.minimum(1, 2 * (1 - probability)))
    if pair[0] == 0 and not draws.constants_of(idata).get(layout.STATIONARY, 1):
        tail_area = np.maximum(tail_area, _beyond_a_smooth_start(both, growth, gaps))
    q_value = rules.bh_q_values(tail_area)
    verdict = np.select([q_value > fdr, change > 0], ["unsure", "widened"], "narrowed")

    columns = {"before": gaps[:, ::2], "after": gaps[:, 1::2], "change": change}
    columns |= {"low": low, "high": high, "probability": probability}
    table = border_table(areas, both.panels, columns | {"q_value": q_value, "verdict": verdict})
    table.attrs = {
        "start": spelled(periods[pair[0]]),
        "end": spelled(periods[pair[1]]),
        "boundary": f"FDR {100 * fdr:g}%",
        "probability": "P(direction) of the change",
    }
    return table


def _beyond_a_smooth_start(both: Contrasts, growth: _Growth, gaps: Array) -> Array:
    """Tail areas for a model that smooths its first period most, and so shrinks every gap there.

    Each first gap is taken to have shrunk in the proportion that the map's average gap then grows.
    """
    before, after = gaps[:, ::2], gaps[:, 1::2]
    stretch = np.maximum(after.mean(axis=0) / before.mean(axis=0), 1)
    if (rise := stretch.max() - 1) > _SUSPECT_RISE:
        warn(
            f"The gaps grow by {rise:.0%} on average, but this model smooths its first period more "
            "than the rest, which makes them seem to. Only growth beyond that gets a verdict. To "
            "compare the periods fairly, fit the model with stationary=True."
        )
    shrunk = (stretch - 1) * np.abs(both.map(lambda chunk: chunk[:, ::2].mean(axis=-1)))
    score = (after - before - shrunk) / growth.map(lambda chunk: chunk.std(axis=-1))
    return np.where(after > before, np.minimum(1, 2 * ndtr(-score)), 0)


def _two_periods(fit: Fit, periods: pd.Index, start: Any, end: Any) -> list[int]:
    observed = np.flatnonzero(contrasts.observed_periods(fit))
    usual = observed if len(observed) else np.arange(len(periods))
    first = usual[0] if start is None else find_period(periods, start, "start")
    last = usual[-1] if end is None else find_period(periods, end, "end")
    if first >= last:
        raise ValueError(
            f"`start` must come before `end`; got {spelled(periods[first])} and "
            f"{spelled(periods[last])}."
        )
    return [first, last]
