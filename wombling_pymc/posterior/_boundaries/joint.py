"""Statements about several borders together: joint probabilities and connected segments."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.sparse.csgraph import connected_components

from wombling_pymc._fit import draws
from wombling_pymc._fit.panels import AXES, Outcomes, each_panel
from wombling_pymc._util.messages import listing
from wombling_pymc._util.options import check_threshold
from wombling_pymc._util.typing import Fit, Ints
from wombling_pymc.geography import Areas, distances
from wombling_pymc.posterior._boundaries import contrasts, evidence
from wombling_pymc.posterior._boundaries.contrasts import Combine
from wombling_pymc.posterior._boundaries.question import Question


def joint_probability(
    idata: Fit,
    areas: Areas,
    borders: Any = None,
    *,
    around: Any = None,
    threshold: float | None = None,
    on: str | xr.DataArray | None = None,
    outcome: Outcomes = None,
    combine: Combine = None,
) -> float | pd.Series:
    """The probability that some borders are all boundaries at once.

    The event is the one behind the ``probability`` of `boundaries`: every difference exceeds
    `threshold`; without one, every border is a cliff or is cut, if the model has those; else every
    difference has its more probable sign.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit.
    areas : Areas
        Its map.
    borders : DataFrame or pairs of ids, optional
        The borders, such as some rows of what `boundaries` returns.
    around : id or list of ids, optional
        In place of `borders`, the perimeter of this area or group of areas.
    threshold, on, outcome, combine
        As in `boundaries`.

    Returns
    -------
    float or Series
        A Series if there is a probability for each of several outcomes.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=200).draw(1).areas
    >>> idata = wp.fit(wp.models.car(areas, "cases", "expected"), progressbar=False)
    >>> wp.posterior.joint_probability(idata, areas, around=areas.ids[5], threshold=3.0)
    0.0
    """
    check_threshold(threshold)
    if (borders is None) == (around is None):
        raise ValueError("Give either `borders` or `around`.")
    rows = draws.border_rows(areas, borders) if around is None else _perimeter(areas, around)
    if not len(rows):
        raise ValueError("No border is chosen: the list is empty, or the areas have no neighbours.")
    question = Question.of(idata, areas, on, outcome, combine)
    source = question.source.only(rows)
    least = question.least_cliff if threshold is None else threshold
    if least is not None:
        events = (evidence.exceeds(source, least, chunk) for chunk in source)
    elif contrasts.has_cuts_in(question.fit, question.on):
        cuts = question.cuts.only(rows)
        if combine == "mean" and len(cuts.panels.positions) > 1:
            raise ValueError(
                "Each outcome has its own cuts, and their mean is no event. Use "
                'combine="all", or give a `threshold` for the mean difference.'
            )
        events = (cuts.least_over_panels(chunk) > 0.5 for chunk in cuts)
    else:
        tested = question.tested.only(rows)
        events = (evidence.agrees(tested, chunk) for chunk in tested)
    shares = np.all([event.all(axis=0) for event in events], axis=0).mean(axis=-1)
    if not source.panels.axes:
        return float(shares[0])
    index = source.panels.index
    return pd.Series(np.broadcast_to(shares, len(index)), index, name="probability")


def _perimeter(areas: Areas, around: Any) -> Ints:
    ids = pd.Index(list(around) if pd.api.types.is_list_like(around) else [around])
    positions = draws.match_ids(areas.ids, ids)
    if len(unknown := ids[positions < 0]):
        raise ValueError(f"`around` names ids that are not on the map: {listing(unknown)}.")
    inside = np.isin(np.arange(len(areas)), positions)
    return np.flatnonzero(inside[areas.contiguity.left] != inside[areas.contiguity.right])


def segments(edges: gpd.GeoDataFrame, areas: Areas) -> gpd.GeoDataFrame:
    """Join the boundaries that meet into connected segments.

    Parameters
    ----------
    edges : GeoDataFrame
        From `boundaries`. A table without the column ``boundary``, such as the head of a BIC
        ranking, is taken to hold boundaries only. Of `changes`, the borders with a verdict count.
    areas : Areas
        The map.

    Returns
    -------
    GeoDataFrame
        A row for each segment (of each ``outcome``), those of most borders first: ``n_borders``,
        ``length`` in the units of the map, ``metres`` on the ground (NaN without a CRS), ``closed``
        (no end is loose), the ``mean_blv`` and ``least_probability`` of its borders, ``borders``
        (their labels in `edges`) and the line.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=5000).draw(1).areas
    >>> edges = wp.posterior.raw_boundaries(areas, "cases", "expected", threshold=0.25)
    >>> wp.posterior.segments(edges, areas)["n_borders"].tolist()
    [4]
    """
    if "verdict" in edges and "boundary" not in edges:
        edges = edges.assign(boundary=edges["verdict"] != "unsure")
    flagged = edges[edges["boundary"].astype(bool)] if "boundary" in edges else edges
    records = [labels | row for labels, one in each_panel(flagged) for row in _connect(one, areas)]
    axes = [axis for axis in AXES if axis in edges]
    columns = ["n_borders", "length", "closed", "mean_blv", "least_probability", "borders"]
    table = pd.DataFrame(records, columns=[*axes, *columns, "geometry"])
    kinds = zip(columns, (int, float, bool, float, float, object), strict=True)
    table = table.astype({axis: edges[axis].dtype for axis in axes} | dict(kinds))  # even if empty
    known = distances.has_units(edges.crs)
    metres = [distances.length(line, edges.crs) if known else np.nan for line in table["geometry"]]
    table.insert(table.shape[1] - 1, "metres", np.array(metres, dtype=float))
    return gpd.GeoDataFrame(table, geometry="geometry", crs=edges.crs)


def _connect(flagged: gpd.GeoDataFrame, areas: Areas) -> list[dict[str, Any]]:
    """Describe each connected set of one map's boundaries."""
    if flagged.empty:
        return []
    rows = draws.border_rows(areas, flagged)
    _, labels = connected_components(areas.edge_graph.adjacency[rows][:, rows], directed=False)
    lines = flagged.geometry.to_numpy()
    names = flagged.index.to_numpy()
    blv, probability = flagged.reindex(columns=["blv", "probability"]).to_numpy(float).T
    members = sorted(pd.Series(labels).groupby(labels).indices.values(), key=len, reverse=True)
    return [
        {
            "n_borders": len(part),
            "mean_blv": np.abs(blv[part]).mean(),
            "least_probability": probability[part].min(),
            "borders": names[part].tolist(),
            **_merge(lines[part]),
        }
        for part in members
    ]


def _merge(lines: draws.Array) -> dict[str, Any]:
    line = shapely.line_merge(shapely.multilinestrings(shapely.get_parts(lines)))
    pieces = shapely.get_parts(line)
    ends = shapely.get_coordinates([shapely.get_point(pieces, end) for end in (0, -1)])
    closed = np.unique(ends, axis=0, return_counts=True)[1].min() > 1
    return {"length": line.length, "closed": bool(closed), "geometry": line}
