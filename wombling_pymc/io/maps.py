"""Read a map, and put it together with its table and its neighbours."""

import io
import json
import zipfile
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from wombling_pymc._util.messages import listing
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import columns_like, indexed
from wombling_pymc.io.gdal import plain_path
from wombling_pymc.io.join import joined
from wombling_pymc.io.neighbors import read_neighbors
from wombling_pymc.io.tables import open_sheet
from wombling_pymc.io.text import Source, existing, read_text

_ZIPPED_MAPS = (".shp", ".gpkg", ".geojson", ".json")


def read_areas(
    path: Source,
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
) -> Areas:
    """Read `Areas` from a map file and, if the data are kept apart from it, a table.

    Parameters
    ----------
    path : path
        A shapefile (zipped or not), GeoPackage, GeoJSON or GeoParquet file.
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
    sheet, encoding, decimal : str, optional
        As for `read_table`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from wombling_pymc import datasets
    >>> path = pathlib.Path(tempfile.mkdtemp(), "counties.gpkg")
    >>> datasets.north_carolina().table.to_file(path)
    >>> len(read_areas(path, id="fips").edges)
    231
    """
    frame = _with_whole_ids(indexed(_read_map(existing(path), layer, id), id))
    matched = frame.index
    notes: list[str] = []
    if table is not None:
        if id is None:
            raise ValueError(
                "A table is joined to the map by ids, never by the order of its rows. Name their "
                f"column with id=, from: {listing(frame.columns.drop(frame.geometry.name), 30)}."
            )
        found = open_sheet(table, table_id or id, sheet=sheet, encoding=encoding)
        frame, matched, notes = joined(
            frame, found, table_id or id, by=by, decimal=decimal, only_matched=only_matched
        )
    if isinstance(neighbors, str | PathLike) and str(neighbors).lower() not in ("rook", "queen"):
        neighbors = read_neighbors(existing(neighbors), frame.geometry, encoding)
    areas = Areas(frame, neighbors=neighbors, tolerance=tolerance, suppressed=suppressed)
    areas.repairs += tuple(notes)
    return areas.subset(matched) if only_matched else areas


def _with_whole_ids(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A shapefile may store the id 1001 as 1001.0."""
    whole = frame.index.dtype.kind == "f" and (frame.index % 1 == 0).all()
    return frame.set_axis(frame.index.astype("int64")) if whole else frame


def _read_map(path: Path, layer: str | None, id: str | None) -> gpd.GeoDataFrame:
    from pyogrio.errors import DataLayerError, DataSourceError

    suffix = path.suffix.lower()
    if suffix in (".parquet", ".geoparquet", ".pq"):
        return _read_parquet(path)
    if suffix == ".shp":
        _require_sidecars(path)
        layer = None if layer == path.stem else layer  # its one layer is named after the file
    inside, layer = _zipped(path, layer) if suffix == ".zip" else (None, layer)
    try:
        if suffix in (".geojson", ".json"):
            return _read_geojson(path, id)
        with plain_path(path) as plain:
            source = f"/vsizip/{plain.resolve().as_posix()}/{inside}" if inside else str(plain)
            return _read_layer(source, layer, id, path.name)
    except (DataSourceError, DataLayerError, json.JSONDecodeError) as error:
        raise ValueError(
            f"{path.name} cannot be read as a map: it is damaged, or is not a shapefile, "
            "GeoPackage, GeoJSON or GeoParquet file."
        ) from error


def _read_layer(source: str, layer: str | None, id: str | None, name: str) -> gpd.GeoDataFrame:
    import pyogrio

    layer = _polygon_layer(dict(pyogrio.list_layers(source)), layer, name)
    keyed = id is not None and pyogrio.read_info(source, layer=layer)["fid_column"] == id
    frame = pyogrio.read_dataframe(source, layer=layer, fid_as_index=keyed, on_invalid="fix")
    return frame.rename_axis(id) if keyed else frame


def _read_geojson(path: Path, id: str | None) -> gpd.GeoDataFrame:
    """GDAL passes over a malformed feature in silence, and hides a feature's own numeric id."""
    content = read_text(path).encode()
    frame = gpd.read_file(io.BytesIO(content), engine="pyogrio", on_invalid="fix")
    lacks_id = id == "id" and not columns_like(frame.columns, id)
    if content.count(b'"geometry"') <= len(frame) and not lacks_id:
        return frame
    features = json.loads(content).get("features", [{}] * len(frame))
    if len(features) != len(frame):
        raise ValueError(
            f"Only {len(frame):,} of the {len(features):,} features in {path.name} can be read. "
            'Each must have "type": "Feature", spelled exactly so.'
        )
    return frame.assign(id=[feature.get("id") for feature in features]) if lacks_id else frame


def _read_parquet(path: Path) -> gpd.GeoDataFrame:
    try:
        return gpd.read_parquet(path.absolute())
    except ValueError as error:
        raise ValueError(
            f"{path.name} is not a GeoParquet file: it is damaged or has no geometry."
        ) from error


def _require_sidecars(path: Path) -> None:
    for suffix in (".shx", ".dbf"):
        if not any(path.with_suffix(spelling).exists() for spelling in (suffix, suffix.upper())):
            raise FileNotFoundError(
                f"A shapefile is several files, and {path.stem}{suffix} is missing. "
                f"Put it beside {path.name}."
            )


def _zipped(path: Path, layer: str | None) -> tuple[str, str | None]:
    """The map in a zip file, at any depth, and the layer that is then left to choose."""
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path.name} is not a zip file, or is cut short.")
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not Path(name).name.startswith("._")]
    kinds = ([name for name in names if name.lower().endswith(end)] for end in _ZIPPED_MAPS)
    maps = next(filter(None, kinds), [])
    chosen = [name for name in maps if layer in (name, Path(name).stem)]
    if len(chosen or maps) != 1:
        advice = f": {listing(maps)}. Choose one with layer=" if maps else ""
        raise ValueError(f"{path.name} holds {len(maps) or 'no'} maps{advice}.")
    return (chosen or maps)[0], None if chosen else layer


def _polygon_layer(kinds: dict[str, str | None], wanted: str | None, name: str) -> str:
    maps = [layer for layer, kind in kinds.items() if kind]
    if not maps:
        raise ValueError(f"{name} has no geometry. Give the map first, and this file as its table.")
    if wanted in maps:
        return str(wanted)
    polygons = [layer for layer in maps if "Polygon" in str(kinds[layer])] or maps
    if wanted is None and len(polygons) == 1:
        return polygons[0]
    raise ValueError(f"{name} has the layers {listing(maps)}. Choose one of them with layer=.")
