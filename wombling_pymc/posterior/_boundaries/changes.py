"""Which gaps between neighbours have widened from one period to another, and which narrowed."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from wombling_pymc import layout
from wombling_pymc._families import NUMPY
from wombling_pymc._fit import draws, monte_carlo
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.panels import Outcomes, Panels
from wombling_pymc._util.messages import warn
from wombling_pymc._util.options import check_fractions
from wombling_pymc._util.typing import Bools, Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.periods import find_period, spelled
from wombling_pymc.posterior._boundaries import contrasts, evidence, own_data, rules
from wombling_pymc.posterior._boundaries.borders import border_table
from wombling_pymc.posterior._boundaries.contrasts import Contrasts
from wombling_pymc.posterior._boundaries.own_data import OwnData

_SUSPECT_RISE = 0.1
_SUREST = 8  # a z-score beyond which a p-value near 1 has no digits left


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
        stayed the same, or moved the other way. The border's own observations in the two periods
        must lean the same way as the model.
    level, outcome
        As in `boundaries`.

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
    known = own_data.borders_with_data(idata, on, both)
    has_data = known[:, ::2] & known[:, 1::2]
    data = OwnData.of(idata, areas, both.panels)
    by_model = rules.bh_q_values(tail_area)
    lean = None if data is None else _lean(data, change[0] > 0)
    q_value = rules.supported(by_model, lean, has_data, fdr)
    flags = rules.verdicts(by_model <= fdr, q_value <= fdr, has_data)
    verdict = np.select([~flags.pop("boundary"), change[0] > 0], ["unsure", "widened"], "narrowed")

    columns = {"before": gaps[:, ::2], "after": gaps[:, 1::2], "change": change[0]}
    columns |= {"low": low, "high": high, "probability": probability[0], "q_value": q_value[0]}
    table = border_table(areas, both.panels, columns | {"verdict": verdict} | flags)
    table.attrs = {
        "start": spelled(periods[pair[0]]),
        "end": spelled(periods[pair[1]]),
        "boundary": rules.in_words(fdr, holds=data is not None),
        "probability": "P(direction) of the change",
    }
    return table


def _lean(data: OwnData, widened: Bools) -> Floats:
    """The chance that a border's four observations would lean this far if its gap had stayed.

    Each period is tested against the mean of the two fitted gaps. The two z-scores are then added,
    each in the units of a gap.
    """
    family = data.family
    fitted = family.to_risk(NUMPY, data.predictor, data.baseline)
    fitted = np.log(fitted) if family.is_count else fitted
    gap = data.across(fitted)
    steady = np.sign(gap) * _over_both(np.abs(gap)).repeat(2, axis=1) / 2
    ends = fitted[data.left] + (steady - gap) / 2, fitted[data.right] - (steady - gap) / 2
    risks = map(np.exp, ends) if family.is_count else ends
    left, right = (family.to_predictor(NUMPY, risk, data.baseline[:1]) for risk in risks)
    should_be_wider = np.stack([~widened, widened], axis=-1).reshape(len(gap), -1, 1)
    first, second = data.sides(left, right, (gap[..., :1] > 0) == should_be_wider)
    scores = -ndtri(family.lean(first, second, ())).clip(-_SUREST, _SUREST)
    variance = sum(x.variance / (x.mean**2 if family.is_count else 1) for x in (first, second))
    variance = np.where(np.isfinite(variance), variance, 1)  # such a border gets no verdict
    score = _over_both(scores * np.sqrt(variance)) / np.sqrt(_over_both(variance))
    return ndtr(-monte_carlo.with_doubt(score))


def _over_both(values: Floats) -> Floats:
    """The sum over each outcome's two periods."""
    return values[:, ::2] + values[:, 1::2]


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
