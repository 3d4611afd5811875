"""Do the gaps follow some given lines?"""

from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.panels import Outcomes, Panels, stacked_draws
from wombling_pymc._util.options import check_fractions
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography import Areas
from wombling_pymc.geography.sides import sizes_and_ratios
from wombling_pymc.posterior._boundaries import contrasts, evidence
from wombling_pymc.posterior._boundaries.contrasts import Contrasts
from wombling_pymc.posterior._why import lines, raw_gaps
from wombling_pymc.posterior._why.raw_gaps import RawGaps
from wombling_pymc.posterior._why.results import PLACEBOS, answers, p_value

_STRETCHES = np.geomspace(0.02, 100, 240)  # of the ordinary gap, in steps of under 4%
_DRAWS = 4000


def alignment(
    idata: Fit,
    areas: Areas,
    along: Any,
    *,
    on: Literal["relative_risk", "residual"] = "relative_risk",
    outcome: Outcomes = None,
    level: float = 0.95,
    random_seed: int | None = 0,
) -> pd.DataFrame:
    """Test whether gaps are larger along some lines than along placebo lines.

    Each border's own, unsmoothed gap is set against what its noise and the map's roughness would
    give a border like it. The excess is added up along the lines, and along 999 sets of lines
    between random regions. A jump at a line does not show that the line caused it.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of any model of the areas' counts or measurements.
    areas : Areas
        Its map.
    along : str, GeoDataFrame or array of bool
        A column of regions; lines, which count for the borders whose two areas' middles they run
        between; polygons, which hold one middle of the two; or a flag for each of ``areas.edges``.
    on : {"relative_risk", "residual"}
        ``"residual"`` first takes out what the covariates and any groups explain.
    outcome, level
        As in `boundaries`.
    random_seed : int, optional

    Returns
    -------
    DataFrame
        A row for each outcome and period with data. ``borders`` counts those along the lines.
        ``gap_along`` and ``gap_elsewhere`` are the mean true gap that a typical border has in each
        place, without the noise: in the log risk, the log odds or the measurement. Their ``ratio``
        lies in ``ratio_low`` to ``ratio_high``. Placebo lines give ``placebo_low`` to
        ``placebo_high``. ``p_value`` is one-sided. `plot.placebo` draws the test.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.st_louis().in_period("1979-84")
    >>> model = wp.models.car(areas, "homicides", "expected")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> list(wp.posterior.alignment(idata, areas, along="state").columns[:4])
    ['borders', 'gap_along', 'gap_elsewhere', 'ratio']
    """
    check_fractions(level=level)
    middles, plane = raw_gaps.middles_of(areas)
    maps, panels = raw_gaps.of_fit(idata, areas, on, outcome, middles)
    flags = lines.borders_along(areas, along, middles, plane)
    rng = np.random.default_rng(random_seed)
    placebos = lines.placebo_lines(areas.contiguity, int(flags.sum()), PLACEBOS, middles, rng)
    sets = sparse.vstack([sparse.csr_array(1.0 * flags[None]), placebos], "csr")
    rows = {
        k: _compare(gaps, sets, level, rng)
        for k, gaps in enumerate(maps)
        if min(gaps.known[flags].sum(), gaps.known[~flags].sum()) >= lines.FEWEST
    }
    name = along if isinstance(along, str) else "the lines"
    return answers(rows, panels, f"Excess of the gaps along {name}", "Placebo lines")


def _compare(gaps: RawGaps, sets: sparse.csr_array, mass: float, rng: Any) -> dict[str, Any]:
    """The first of the `sets` of borders against the others."""
    weights = gaps.reliability
    excess = gaps.surprise - np.average(gaps.surprise, weights=weights)
    # Were the borders independent and the gaps normal, these would have a variance of 1.
    scores = sets @ (weights * excess) / np.sqrt(2 * sets @ weights**2).clip(1e-300)

    # The evidence on a stretch of all true gaps. Neighbouring borders repeat some of each other's.
    noise = np.where(gaps.known, gaps.noise, 1)
    variances = noise[:, None] + np.outer(gaps.roughness, _STRETCHES**2)
    terms = -(np.log(variances) + gaps.squares[:, None] / variances) / 2
    terms *= gaps.known[:, None] / max(scores[1:].var(), 1)
    inside = sets @ terms
    outside = terms.sum(axis=0) - inside
    chances = softmax(np.array([inside, outside]) + np.log(_STRETCHES), axis=2)  # a flat prior
    typical = np.exp(chances @ np.log(_STRETCHES))
    ratios = typical[0] / typical[1]
    along, elsewhere = (rng.choice(_STRETCHES, _DRAWS, p=p) for p in chances[:, 0])

    ends = [(1 - mass) / 2, (1 + mass) / 2]
    ordinary = np.sqrt(2 / np.pi * gaps.roughness[gaps.known]).mean()
    found: dict[str, Any] = {"borders": int((sets @ gaps.known.astype(float))[0])}
    found["gap_along"], found["gap_elsewhere"] = ordinary * typical[:, 0]
    found["ratio"] = ratios[0]
    found["ratio_low"], found["ratio_high"] = np.quantile(along / elsewhere, ends)
    found["placebo_low"], found["placebo_high"] = np.quantile(ratios[1:], ends)
    return found | p_value(scores[0], scores[1:])


def jumps(
    idata: Fit, areas: Areas, groups: str, *, outcome: Outcomes = None, level: float = 0.95
) -> pd.DataFrame:
    """The jump between each two groups that touch, from a fit with ``groups=``.

    It is the difference of their effects: the step that is left beside the smooth field.

    Returns
    -------
    DataFrame
        A row for each pair (and ``outcome``): the ``higher`` and the ``lower`` group, the
        ``borders`` between them, the ``jump`` in ``low`` to ``high``, and the ``probability`` of
        its direction. For counts, ``ratio`` to ``ratio_high`` give it as a ratio.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.st_louis().in_period("1979-84")
    >>> model = wp.models.car(areas, "homicides", "expected", groups="state")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> len(wp.posterior.jumps(idata, areas, "state"))
    1
    """
    check_fractions(level=level)
    if not draws.is_group(idata, groups):
        raise ValueError(
            f'This fit has no effects of "{groups}". Give the model groups="{groups}".'
        )
    draws.require_whole(idata, groups)
    effects = draws.variable(idata, layout.GROUP_EFFECT.format(groups), groups)
    codes = draws.constants_of(idata)[layout.GROUP_OF_AREA.format(groups)].to_numpy()
    codes = codes[draws.area_positions(idata, areas)]
    ends = np.sort([codes[areas.contiguity.left], codes[areas.contiguity.right]], axis=0)
    pairs, counts = np.unique(ends[:, ends[0] != ends[1]], axis=1, return_counts=True)
    source = Contrasts(stacked_draws(effects), pairs[0], pairs[1], Panels.of(effects, outcome))
    low, median, high = source.intervals(level)
    sizes, ratios = sizes_and_ratios(median, (low, high), are_logs=contrasts.is_ratio(idata))
    names = effects[groups].to_numpy()[pairs][:, :, None]
    found = dict(zip(("higher", "lower"), np.where(median < 0, names[::-1], names), strict=True))
    found |= {"borders": counts[:, None], **dict(zip(("jump", "low", "high"), sizes, strict=True))}
    found |= {"probability": evidence.direction(source)[0]}
    found |= ratios if contrasts.is_ratio(idata) else {}
    table = source.panels.table(pd.DataFrame({"last": counts}), found)
    return table.drop(columns="last").reset_index(drop=True)
