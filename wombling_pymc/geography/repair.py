"""Turn the rows of a published map into one valid polygon per area, with no overlaps."""

from collections.abc import Iterable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.trust import refuse
from wombling_pymc._util.typing import Bools, Ints
from wombling_pymc.geography.curves import CurveSegments, Shapes
from wombling_pymc.geography.meridian import in_one_piece
from wombling_pymc.geography.segments import twins

_POLYGONS = [shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON]
_ROUNDING = 1e-9  # a share of an area that is no more than rounding error


def repaired(table: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, tuple[str, ...], Ints]:
    """Repair a map that is indexed by id. Also say what was done, and which rows were trimmed."""
    notes = []
    if (moved := in_one_piece(table.geometry)) is not None:
        notes.append("the two sides of the 180th meridian put side by side")
        table = table.set_geometry(moved)
    shapes, invalid = _made_valid(table)
    notes.append(_note("made valid", "polygon", table.index[invalid]))
    table = table.set_geometry(shapes)
    if table.crs is not None and table.crs.is_geographic and not _in_degrees(table):
        notes.append(f"the CRS {table.crs.name} dropped: the coordinates are not degrees")
        table = table.set_crs(None, allow_override=True)
    if table.index.has_duplicates:
        repeated = table.index[table.index.duplicated()].unique()
        notes.append(_note("merged from several rows", "area", repeated))
        table = _merged(table)
    shapes, trimmed = _without_overlaps(table.geometry.to_numpy(), table.index)
    notes.append(_note("trimmed where a smaller one overlaps", "area", table.index[trimmed]))
    return table.set_geometry(shapes), tuple(note for note in notes if note), trimmed


def varying_columns(table: gpd.GeoDataFrame) -> list[str]:
    """The columns whose values differ between rows with the same id."""
    rows = table[table.index.duplicated(keep=False)].drop(columns=table.geometry.name)
    distinct = rows.astype(str).groupby(level=0, sort=False).nunique(dropna=False)
    return list(rows.columns[(distinct > 1).any()])


def _note(action: str, thing: str, ids: pd.Index) -> str:
    return f"{counted(len(ids), thing)} {action}: {listing(ids, 5)}" if len(ids) else ""


def _in_degrees(table: gpd.GeoDataFrame) -> bool:
    """A GeoJSON file claims longitude and latitude by default, whatever it holds."""
    return bool(np.all(np.abs(table.total_bounds) <= [361, 90.001, 361, 90.001]))


def _made_valid(table: gpd.GeoDataFrame) -> tuple[Shapes, Bools]:
    shapes = table.geometry.to_numpy().copy()
    for row in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), _POLYGONS)):
        parts = shapely.get_parts(shapely.get_parts(shapes[row]))
        shapes[row] = shapely.MultiPolygon([p for p in parts if p.geom_type == "Polygon"])
    invalid = ~shapely.is_valid(shapes)
    finite = invalid & np.isfinite(shapely.length(shapes))
    shapes[finite] = shapely.make_valid(shapes[finite], method="structure", keep_collapsed=False)
    if np.any(empty := shapely.is_empty(shapes) | (invalid & ~finite)):
        kinds = listing(table.geom_type[empty].fillna("no geometry").unique())
        raise ValueError(
            f"{counted(empty.sum(), 'area has', 'areas have')} no polygon with any extent "
            f"(found: {kinds}): {listing(table.index[empty])}. "
            "Drop those rows, or use a map of the areas' outlines."
        )
    return shapes, invalid


def _merged(table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Join rows that are parts of one area: they lie apart and agree in every column."""
    repeated = table.geometry[table.index.duplicated(keep=False)]
    parts = {label: rows.to_numpy() for label, rows in repeated.groupby(level=0, observed=True)}
    whole = {label: shapely.union_all(shapes) for label, shapes in parts.items()}
    copies = [
        label
        for label, shapes in parts.items()
        if whole[label].area <= (1 + _ROUNDING) * shapely.area(shapes).max()
    ]
    if copies:
        raise ValueError(
            f"{_repeats(copies, table)}, with the same polygon. "
            "Keep one row for each area, with a column for each outcome or period."
        )
    if varying := varying_columns(table):
        raise ValueError(
            f"{_repeats(list(parts), table)}, in rows that differ in {listing(varying)}. Correct "
            "the ids or, if the rows are parts of one area, drop or total those columns "
            "(GeoDataFrame.dissolve)."
        )
    _check_namesakes(table.geometry, whole)
    table = table[~table.index.duplicated()]
    shapes = [whole.get(label, shape) for label, shape in table.geometry.items()]
    return table.set_geometry(shapes)


def _check_namesakes(geometry: gpd.GeoSeries, whole: dict) -> None:
    """An area's other parts are mostly islands. Two under one name, each inland, may be two."""
    suspects = []
    for label in (label for label in whole if not any(map(str.isdigit, str(label)))):
        parts = geometry[geometry.index == label].to_numpy()
        part, other = geometry.sindex.query(parts, predicate="intersects")
        own = geometry.index[other] == label
        inland = np.setdiff1d(part[~own], np.flatnonzero(np.bincount(part[own]) > 1))
        if len(inland) > 1:
            suspects.append(label)
    if suspects:
        refuse_namesakes(suspects, "lie apart, each among other areas")


def refuse_namesakes(labels: Iterable[object], sign: str) -> None:
    """Refuse to merge rows that show this `sign` of being different places."""
    refuse(
        "id",
        f"The map's rows called {listing(labels)} would be merged into one area each, though they "
        f"{sign}. If they only share a name, give id= a column of codes.",
    )


def _repeats(labels: list, table: pd.DataFrame) -> str:
    where = f'"{table.index.name}"' if table.index.name else "the index"
    return f"{counted(len(labels), 'id is', 'ids are')} repeated in {where} ({listing(labels)})"


def _without_overlaps(shapes: Shapes, ids: pd.Index) -> tuple[Shapes, Ints]:
    """Give each overlap to the smaller area, so that an enclave makes a hole in its host."""
    size = shapely.area(shapes)
    # Equal sizes are ranked by place, so that the order of the rows does not matter.
    rank = np.lexsort((*shapely.bounds(shapes).T, size)).argsort()
    i, j = _suspects(shapes)
    larger, smaller = np.unique(np.where(rank[i] > rank[j], [i, j], [j, i]), axis=1)
    overlap = shapely.relate_pattern(shapes[larger], shapes[smaller], "T********")
    larger, smaller = larger[overlap], smaller[overlap]
    common = shapely.area(shapely.intersection(shapes[larger], shapes[smaller]))
    real = common > _ROUNDING * size[smaller]
    result = shapes.copy()
    for host, guests in pd.Series(smaller[real]).groupby(larger[real]):
        result[host] = shapely.difference(shapes[host], shapely.union_all(shapes[guests]))
        if result[host].area <= _ROUNDING * size[host]:
            raise ValueError(
                f"Area {ids[host]} is wholly covered by {listing(ids[guests])}. "
                "Drop it if it is a copy of another area or a total of several."
            )
    return result, np.unique(larger[real])


def _suspects(shapes: Shapes) -> tuple[Ints, Ints]:
    """Pairs that may overlap: one holds a point of the other, or meets its unshared outline."""
    segments = CurveSegments.of(shapes)
    loose = segments[twins(segments) < 0]
    probes = np.concatenate([loose.lines, shapely.point_on_surface(shapes)])
    owner = np.concatenate([loose.curve, np.arange(len(shapes))])
    i, probe = shapely.STRtree(probes).query(shapes, predicate="intersects")
    apart = i != owner[probe]
    return i[apart], owner[probe[apart]]
