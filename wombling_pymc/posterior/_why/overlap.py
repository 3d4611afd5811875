"""Do two sets of boundaries coincide?"""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from wombling_pymc._fit import draws
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.panels import Panels
from wombling_pymc._util.options import check_fractions
from wombling_pymc._util.typing import Bools, Fit, Floats, Ints
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.posterior._boundaries import contrasts
from wombling_pymc.posterior._boundaries.growth import scale_of_gaps
from wombling_pymc.posterior._why import lines, raw_gaps
from wombling_pymc.posterior._why.raw_gaps import RawGaps
from wombling_pymc.posterior._why.results import PLACEBOS, answers, p_value

_DRAWS = 400  # of the boundaries, which give the ends of an interval to about a seventh of an sd
_STRATA = 4  # of each map's borders, by the variance that their noise and their geometry give
_PARTITIONS = 27  # into blocks, among which the placebos are shared out
_FEWEST = 20  # borders with data in both maps


class _Map(NamedTuple):
    """Its raw gaps, and draws of the sizes of the true ones as (border, draw)."""

    raw: RawGaps
    sizes: Array


def overlap(
    first: Fit | str,
    second: Fit | str,
    areas: Areas,
    *,
    on: Literal["relative_risk", "residual"] = "relative_risk",
    share: float = 0.1,
    level: float = 0.95,
    random_seed: int | None = 0,
) -> pd.DataFrame:
    """Test whether two maps have their large gaps on the same borders.

    Any two outcomes show their gaps best where many people live, so their flagged borders tend to
    coincide. This test correlates the unsmoothed gaps instead, each set against what its noise and
    the map's roughness would give. Placebos flip that evidence in random blocks of the map.

    Parameters
    ----------
    first, second : fit or str
        Fits of this map, or a column of the areas whose values are exact, such as an index of
        deprivation. For two outcomes of one fit, give ``idata.sel(outcome="lung")`` and the like.
        They must have the same outcomes and periods, unless one is a single map.
    areas : Areas
    on : {"relative_risk", "residual"}
    share : float
        In each posterior draw, this share of the borders with the largest gaps are the boundaries.
    level : float
    random_seed : int, optional

    Returns
    -------
    DataFrame
        A row for each outcome and period with data. Each map has so many ``borders`` as boundaries.
        Of those they have ``shared`` in common, and would have ``shared_by_chance`` if borders with
        like populations and sizes traded places. That ``ratio`` lies in ``ratio_low`` to
        ``ratio_high``. ``distance`` is the mean one from a boundary to the other map's nearest, in
        kilometres if the map has a CRS, beside ``distance_by_chance``. The one-sided ``p_value``
        tests the ``correlation`` of the gaps on all borders, and so does not depend on `share`.
        `plot.placebo` draws the test.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.car(areas, "deaths_1974", "expected_1974")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> list(wp.posterior.overlap(idata, "nonwhite_1974", areas).columns[:4])
    ['borders', 'shared', 'shared_by_chance', 'ratio']
    """
    check_fractions(share=share, level=level)
    rng = np.random.default_rng(random_seed)
    middles, _ = raw_gaps.middles_of(areas)
    (ones, panels), (others, theirs) = (_maps(x, areas, on, middles, rng) for x in (first, second))
    if len(ones) == 1:
        ones, panels = ones * len(others), theirs if len(others) > 1 else panels
    elif len(others) == 1:
        others = others * len(ones)
    elif panels.axes != theirs.axes:
        raise ValueError(
            "These fits have other outcomes or periods. Pick one of either, as in "
            'idata.sel(outcome="lung").'
        )
    graph = areas.contiguity
    blocks = [_blocks(graph, rng) for _ in range(_PARTITIONS)]
    places = (middles[graph.left] + middles[graph.right]) / 2
    rows = {}
    for k, pair in enumerate(zip(ones, others, strict=True)):
        if (known := pair[0].raw.known & pair[1].raw.known).sum() >= _FEWEST:
            rows[k] = _in_each_draw(pair, known, places, share, level, rng)
            rows[k] |= _test([one.raw for one in pair], known, blocks, rng)
    return answers(rows, panels, "Correlation of the two maps' gaps", "Placebos")


def _maps(
    source: Fit | str, areas: Areas, on: str, middles: Floats, rng: np.random.Generator
) -> tuple[list[_Map], Panels]:
    if isinstance(source, str):
        raw = raw_gaps.of_column(areas, source, middles)
        # Ties between exact values are broken anew in each draw.
        sizes = np.sqrt(raw.squares)[:, None] * rng.uniform(1, 1 + 1e-9, (len(raw.squares), _DRAWS))
        return [_Map(raw, sizes + 1e-300 * rng.random(sizes.shape))], Panels(np.zeros(1, int), {})
    raws, panels = raw_gaps.of_fit(source, areas, on, None, middles)
    gaps = contrasts.differences(source, areas, on if on == "residual" else scale_of_gaps(source))
    # The same draws of each, so that two outcomes of one fit stay paired.
    chosen = np.linspace(0, gaps.n_samples - 1, _DRAWS).astype(int)
    sizes = gaps.map(lambda chunk: np.abs(chunk[..., chosen]).astype(np.float32))
    return [_Map(raw, sizes[:, k]) for k, raw in enumerate(raws)], panels


def _blocks(graph: Graph, rng: np.random.Generator) -> Ints:
    """Each border's block. A larger map gets more of them and larger ones, in equal measure."""
    regions = lines.random_regions(graph, min(graph.n, round(np.sqrt(graph.n)) + 2), rng)
    return np.unique(regions[graph.left], return_inverse=True)[1]


def _test(raws: list[RawGaps], known: Bools, blocks: list[Ints], rng: Any) -> dict[str, Any]:
    scores = []
    for raw in raws:
        sizes = np.sqrt(raw.surprise)
        weights = raw.reliability * known
        score = weights * (sizes - np.average(sizes, weights=weights))
        scores.append(score / np.linalg.norm(score).clip(1e-300))
    products = scores[0] * scores[1]
    sums = [np.bincount(block, products) for block in blocks]
    flipped = [rng.choice([-1, 1], (PLACEBOS // len(sums), len(x))) @ x for x in sums]
    return {"correlation": products.sum()} | p_value(products.sum(), np.concatenate(flipped))


def _in_each_draw(
    pair: tuple[_Map, _Map], known: Bools, places: Floats, share: float, mass: float, rng: Any
) -> dict[str, Any]:
    """The ecologists' statistics of overlap (Fortin, Drapeau & Jacquez 1996)."""
    count = max(1, round(share * known.sum()))
    places = places[known]
    tops = [np.argpartition(-x.sizes[known].T, count - 1)[:, :count] for x in pair]
    ranks = [pd.Series(x.raw.ordinary[known]).rank(method="min") - 1 for x in pair]
    strata = np.array(ranks, dtype=int) * _STRATA // len(places)
    stratum = strata[0] * _STRATA + strata[1]
    sizes = np.bincount(stratum)
    order = np.argsort(stratum, kind="stable")

    def distance(one: Ints, other: Ints) -> float:
        ways = ((one, other), (other, one))
        return np.mean([KDTree(places[to]).query(places[of])[0] for of, to in ways])

    found = []
    for one, other in zip(*tops, strict=True):
        counts = [np.bincount(stratum[top], minlength=len(sizes)) for top in (one, other)]
        by_chance = (counts[0] * counts[1] / sizes.clip(1)).sum()
        traded = np.empty_like(order)
        traded[order] = np.argsort(stratum + rng.random(len(stratum)))
        common = len(np.intersect1d(one, other))
        found.append([common, by_chance, distance(one, other), distance(one, traded[other])])
    common, by_chance, near, near_by_chance = np.transpose(found)
    low, _, high = draws.interval(common / by_chance.mean(), mass)
    return {
        "borders": count,
        "shared": common.mean(),
        "shared_by_chance": by_chance.mean(),
        "ratio": common.mean() / by_chance.mean(),
        "ratio_low": float(low),
        "ratio_high": float(high),
        "distance": near.mean(),
        "distance_by_chance": near_by_chance.mean(),
    }
