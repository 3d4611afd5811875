"""The regions between cliffs."""

import heapq

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.panels import Panels, stacked, stacked_draws
from wombling_pymc._util.typing import Bools, Fit, Floats, Ints
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.models._registry import spec_of
from wombling_pymc.posterior._boundaries.borders import boundaries


def zones(
    idata: Fit,
    areas: Areas,
    *,
    threshold: float | None = None,
    fdr: float | None = None,
    level: float = 0.95,
) -> gpd.GeoDataFrame:
    """Divide the map into the connected zones between cliffs.

    The cliffs that `boundaries` flags seldom close a ring, so their likeliest course completes
    them. Two zones stay apart only if the borders between them are on average more likely cliffs
    than not, and at least one of those is flagged. Several outcomes share their zones, and a cliff
    in any of them counts. Each period has zones of its own, numbered anew.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of `plateau`.
    areas : Areas
        Its map.
    threshold, fdr, level
        As in `boundaries`.

    Returns
    -------
    GeoDataFrame
        A row for each zone (``outcome``, ``time``), indexed by ``zone`` from the largest:
        ``n_areas``, the list of their ids as ``areas``, the posterior mean ``risk`` of the zone as
        a whole, its interval ``low`` to ``high``, and the polygon. Areas count by their expected
        counts. The interval takes the zone as given. Each island is a zone. If some zones had no
        data, so that their risks are predictions, a column ``has_data`` is False for those.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(6, 6), ratio=2, expected=100).draw(1).areas
    >>> idata = wp.fit(wp.models.plateau(areas, "cases", "expected"), progressbar=False)
    >>> wp.posterior.zones(idata, areas)["n_areas"].tolist()
    [18, 18]
    """
    spec = spec_of(idata)
    if spec.scales[spec.default_scale].least is None:
        raise ValueError(
            "Zones need a model that has cliffs: fit wp.models.plateau. For the lines that another "
            "model's boundaries form, use `segments`."
        )
    edges = boundaries(idata, areas, threshold=threshold, fdr=fdr, level=level)
    edges["boundary"] |= edges["borrowed"]  # every area needs a zone, even without data
    periods = edges.groupby(layout.TIME, sort=False) if layout.TIME in edges else [(None, edges)]
    table = pd.concat(_of_one_period(idata, areas, part, level) for _, part in periods)
    return table.drop(columns=layout.HAS_DATA) if table[layout.HAS_DATA].all() else table


def _of_one_period(fit: Fit, areas: Areas, edges: pd.DataFrame, mass: float) -> gpd.GeoDataFrame:
    probability, flagged = (
        edges[name].to_numpy().reshape(-1, len(areas.edges)).max(axis=0)
        for name in ("probability", "boundary")
    )
    members = _partition(areas.contiguity, probability, flagged)

    then = {layout.TIME: edges[layout.TIME].head(1).tolist()} if layout.TIME in edges else {}
    risks = draws.variable(fit, layout.RELATIVE_RISK, layout.AREA).sel(then)
    constants = draws.constants_of(fit).sel(then)
    is_given = then and layout.GIVEN_EXPOSURE in constants  # forecasts have an exposure too
    exposure = stacked(constants[layout.GIVEN_EXPOSURE if is_given else layout.EXPOSURE])
    has_data = stacked(constants[layout.HAS_DATA])
    positions = draws.area_positions(fit, areas)
    drawn = stacked_draws(risks)
    whole = np.array([_as_a_whole(drawn, exposure, positions[rows]) for rows in members])
    low, _, high = draws.interval(whole, mass)

    shapes = areas.table.geometry.to_numpy()
    frame = gpd.GeoDataFrame(
        {"n_areas": list(map(len, members)), "areas": [areas.ids[m].tolist() for m in members]},
        index=pd.RangeIndex(len(members), name="zone"),
        geometry=[shapely.union_all(shapes[rows]) for rows in members],
        crs=areas.table.crs,
    )
    columns = {"risk": draws.steady_mean(whole), "low": low, "high": high}
    columns[layout.HAS_DATA] = np.array([has_data[positions[rows]].any(axis=0) for rows in members])
    if layout.FORECAST in edges:
        columns[layout.FORECAST] = edges[layout.FORECAST].any()
    return Panels.of(risks).table(frame, columns)


def _as_a_whole(drawn: draws.Array, exposure: Floats, positions: Ints) -> Floats:
    """The mean risk of some areas, as (panel, sample). If none has data, all count alike."""
    weights = exposure[positions] + ~exposure[positions].any(axis=0)
    means = np.einsum("cdap,ap->pcd", drawn[:, :, positions], weights / weights.sum(axis=0))
    return means.reshape(len(means), -1)


def _partition(borders: Graph, probability: Floats, flagged: Bools) -> list[Ints]:
    """Join neighbouring zones, the likeliest pair first, until cliffs part all that are left."""
    members = {i: [i] for i in range(borders.n)}
    # For each pair of neighbouring zones: their borders' probability in excess of 1/2, and flags.
    between: dict[int, dict[int, Floats]] = {i: {} for i in members}
    queue: list[tuple[float, int, int]] = []

    def link(a: int, b: int, evidence: Floats) -> None:
        between[a][b] = between[b][a] = total = between[a].get(b, 0) + evidence
        heapq.heappush(queue, (total[0], a, b))

    evidence = np.column_stack([probability - 0.5, flagged])
    for a, b, row in zip(borders.left.tolist(), borders.right.tolist(), evidence, strict=True):
        link(a, b, row)
    while queue:
        queued, a, b = heapq.heappop(queue)
        excess, flags = between.get(a, {}).get(b, (np.nan, 0))
        if excess != queued or (excess > 0 and flags):  # the entry is stale, or this is a cliff
            continue
        small, large = sorted((a, b), key=lambda zone: len(between[zone]))
        members[large] += members.pop(small)
        for other, row in between.pop(small).items():
            del between[other][small]
            if other != large:
                link(large, other, row)
    return sorted(map(np.sort, members.values()), key=lambda rows: (-len(rows), rows[0]))
