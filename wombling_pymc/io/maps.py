"""Read a map, and put it together with its table and its neighbours."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import geopandas as gpd
import pandas as pd

from wombling_pymc._cells.numerals import typed
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.options import refuse_unused
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import columns_like, indexed, is_blank
from wombling_pymc.geography.period_layouts import with_one_column
from wombling_pymc.io.crosswalk import Crosswalk
from wombling_pymc.io.header import Header
from wombling_pymc.io.join import joined
from wombling_pymc.io.map_files import read_map
from wombling_pymc.io.neighbors import read_neighbors
from wombling_pymc.io.tables import Marks, open_sheet, with_marks, with_statuses
from wombling_pymc.io.text import Source, existing


def read_areas(
    path: Source | gpd.GeoDataFrame,
    table: Source | pd.DataFrame | None = None,
    id: str | None = None,
    neighbors: Any = None,
    *,
    table_id: str | None = None,
    by: str | Sequence[str] | None = None,
    only_matched: bool = False,
    suppressed: tuple[float, float] | None = None,
    tolerance: float | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: Header = None,
    marks: Marks = None,
    omitted: Mapping[str, Any] | None = None,
    time: str | Sequence[str] | None = None,
    time_format: str | None = None,
    wide: str | Sequence[str] | None = None,
    crosswalk: Crosswalk = None,
    add_up: str | Sequence[str] | None = None,
) -> Areas:
    """Read `Areas` from a map file and, if the data are kept apart from it, a table.

    Parameters
    ----------
    path : path or GeoDataFrame
        A shapefile or geodatabase (zipped or not), GeoPackage, GeoJSON, TopoJSON or GeoParquet
        file. Rows with no shape or no id are left out, with a warning.
    table : path or DataFrame, optional
        Anything that `read_table` reads. It is joined on the ids, and its columns replace the
        map's of the same name. Ids that match on neither side are listed in a warning.
    id : str, optional
        The column of ids. It is needed with a table.
    neighbors : optional
        As for `Areas`, or a file: GAL, GWT, BUGS ``adj`` and ``num``, an INLA graph, or a matrix
        or a list of pairs in CSV.
    table_id : str, optional
        The table's column of ids, if it has another name than the map's.
    by : str or list of str, optional
        For a table in long form, the columns that tell an area's rows apart. ``cases`` by
        ``disease`` becomes ``cases_lung``, ``cases_oral`` and so on. They are found without this
        where they are evident.
    only_matched : bool
        Leave out the areas that have no row in the table, instead of giving them missing data.
    suppressed, tolerance : optional
        As for `Areas`.
    layer : str, optional
        Which map to read, from a file that holds several.
    sheet, encoding, decimal, header, marks : optional
        As for `read_table`. `marks` is for the map's own columns too, and so is `decimal` if there
        is no table.
    omitted : dict, optional
        What some columns would hold in the rows that the table leaves out: ``{"cases": 0}``, or a
        range such as ``{"Deaths": (0, 9)}``. Without it such cells are missing.
    time, time_format, wide : optional
        For data by period: see `Areas.with_periods`. A map file may be such a table itself.
    crosswalk : dict, Series, DataFrame or path, optional
        For areas that were recoded or merged: each old id of the table, and then the map's.
    add_up : str or list of str, optional
        The columns of counts to add up where the crosswalk merges rows. Other numbers are empty
        there.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from wombling_pymc import datasets
    >>> path = pathlib.Path(tempfile.mkdtemp(), "counties.gpkg")
    >>> datasets.north_carolina().table.to_file(path)
    >>> len(read_areas(path, id="fips").edges)
    231
    """
    frame = read_map(path, layer, id, encoding)
    from_shapes = neighbors is None or (
        isinstance(neighbors, str) and neighbors.lower() in ("rook", "queen")
    )
    # Other neighbours may be numbered by row, so then no row can be dropped.
    frame, notes = _without_blank_rows(frame, id, only_matched) if from_shapes else (frame, [])
    if time is None:
        refuse_unused("for data by period, and needs time=", time_format=time_format, wide=wide)
    if crosswalk is None:
        refuse_unused("for the rows that crosswalk= merges", add_up=add_up)
    if table is None:
        refuse_unused(
            "for a table, and none is given", table_id=table_id, sheet=sheet, header=header
        )
    if time is not None and table is None and id is not None:
        table, frame = frame, _distinct_shapes(frame, id)
    frame = _with_whole_ids(indexed(frame, id))
    matched = frame.index
    long = None
    if table is None:
        if time is not None:
            raise ValueError("With time=, name the column of the areas' ids with id=.")
        if omitted:
            raise ValueError("omitted= is for the rows that a table leaves out. Give table= too.")
        refuse_unused("for a table, and none is given", by=by, crosswalk=crosswalk)
        frame = with_own_marks(frame, decimal, marks)
    else:
        if id is None:
            raise ValueError(
                "A table is joined to the map by ids, never by the order of its rows. Name their "
                f"column with id=, from: {listing(frame.columns.drop(frame.geometry.name), 30)}."
            )
        found = open_sheet(table, table_id or id, sheet=sheet, encoding=encoding, header=header)
        if time is not None:
            # A column of flags speaks of the one beside it, from which a long table parts it.
            cells = found.cells if wide is None else with_statuses(found.cells.copy())
            cells, time = with_one_column(cells, time, wide, time_format is not None)
            found = replace(found, cells=cells)
        frame, long, matched, of_join = joined(
            with_own_marks(frame, None, marks),
            found,
            table_id or id,
            by=by,
            time=time,
            decimal=decimal,
            marks=marks,
            omitted=omitted,
            only_matched=only_matched,
            crosswalk=crosswalk,
            add_up=[add_up] if isinstance(add_up, str) else add_up or [],
            suppressed=suppressed,
            time_format=time_format,
        )
        notes += of_join
    if isinstance(neighbors, str | PathLike) and not from_shapes:
        neighbors = read_neighbors(existing(neighbors), frame.geometry, encoding)
    areas = Areas(frame, neighbors=neighbors, tolerance=tolerance, suppressed=suppressed)
    areas.repairs += tuple(notes)
    if long is not None:
        areas = areas.with_periods(long, str(long.index.names[1]), time_format=time_format)
    return areas.subset(matched) if only_matched else areas


def _without_blank_rows(
    frame: gpd.GeoDataFrame, id: str | None, quietly: bool
) -> tuple[gpd.GeoDataFrame, list[str]]:
    """Official maps have rows for lakes, which have no id, and for "no fixed address"."""
    key = columns_like(frame.columns, id)
    ids = frame[key[0]] if len(key) == 1 else frame.index.to_series()
    no_id = is_blank(ids)
    no_shape = (frame.geometry.isna() | frame.geometry.array.is_empty).to_numpy() & ~no_id
    if (no_id | no_shape).all():
        return frame, []  # for `Areas` to explain
    notes = []
    if no_id.any():
        rows = listing(no_id.nonzero()[0] + 1)
        notes.append(f"{counted(no_id.sum(), 'row')} with no id left out: {rows}, counting from 1")
    if no_shape.any():
        labels = listing(ids[no_shape])
        notes.append(f"{counted(no_shape.sum(), 'row')} with no shape left out: {labels}")
    if notes and not quietly:
        warn(f"The map has {'; and '.join(notes)}.")
    return frame[~(no_id | no_shape)], notes


def _distinct_shapes(frame: gpd.GeoDataFrame, id: str) -> gpd.GeoDataFrame:
    """Of a map that repeats each shape for each period."""
    shapes = indexed(frame, id)[[frame.geometry.name]]
    repeated = pd.MultiIndex.from_arrays([shapes.index, shapes.geometry.to_wkb()]).duplicated()
    return shapes[~repeated]


def with_own_marks(frame: gpd.GeoDataFrame, decimal: str | None, marks: Marks) -> gpd.GeoDataFrame:
    """The map's columns read as a table's are, if the user has said how."""
    if decimal is None and not marks:
        return frame
    cells = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    marked = with_marks(cells, marks)
    chosen = [decimal is not None or not marked[name].equals(cells[name]) for name in cells]
    frame = frame.copy()
    for name, column in typed(marked.loc[:, chosen], decimal, ",", "The map").items():
        frame[name] = column.array
    return frame


def _with_whole_ids(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A shapefile may store the id 1001 as 1001.0."""
    whole = frame.index.dtype.kind == "f" and (frame.index % 1 == 0).all()
    return frame.set_axis(frame.index.astype("int64")) if whole else frame
