"""Open a map in any format."""

import io
import json
import re
import zipfile
from pathlib import Path

import geopandas as gpd

from wombling_pymc._util.messages import listing
from wombling_pymc._util.options import refuse_unused
from wombling_pymc.geography.labels import columns_like
from wombling_pymc.io.gdal import plain_path, undeclared_encoding
from wombling_pymc.io.text import Source, existing, read_text

_ZIPPED_MAPS = (".shp", ".gdb", ".gpkg", ".geojson", ".json")
_SIDECARS = (".shx", ".dbf")


def read_map(
    source: Source | gpd.GeoDataFrame, layer: str | None, id: str | None, encoding: str | None
) -> gpd.GeoDataFrame:
    """The rows of a map. `encoding` is for a shapefile that names none."""
    from pyogrio.errors import DataLayerError, DataSourceError

    if isinstance(source, gpd.GeoDataFrame):
        refuse_unused("for a file, and the map is a GeoDataFrame", layer=layer)
        return source
    path = existing(source)
    suffix = path.suffix.lower()
    if suffix in (".parquet", ".geoparquet", ".pq"):
        refuse_unused(f"for a file of several maps, and {path.name} has one", layer=layer)
        return _read_parquet(path)
    if suffix == ".shp":
        _require_sidecars(path)
        layer = None if layer == path.stem else layer  # its one layer is named after the file
    inside, layer = _zipped(path, layer) if suffix == ".zip" else (None, layer)
    try:
        if suffix in (".geojson", ".json"):
            return _read_geojson(path, layer, id)
        with plain_path(path) as plain:
            address = f"/vsizip/{plain.resolve().as_posix()}/{inside}" if inside else str(plain)
            return _read_layer(address, layer, id, encoding, path.name)
    except (DataSourceError, DataLayerError, json.JSONDecodeError) as error:
        raise ValueError(
            f"{path.name} cannot be read as a map: it is damaged, or is not a shapefile, "
            "GeoPackage, geodatabase, GeoJSON, TopoJSON or GeoParquet file."
        ) from error


def _read_layer(
    source: str, layer: str | None, id: str | None, encoding: str | None, name: str
) -> gpd.GeoDataFrame:
    import pyogrio

    layer = _polygon_layer(dict(pyogrio.list_layers(source)), layer, name)
    keyed = id is not None and pyogrio.read_info(source, layer=layer)["fid_column"] == id
    encoding = undeclared_encoding(source, layer, encoding)
    frame = pyogrio.read_dataframe(
        source, layer=layer, encoding=encoding, fid_as_index=keyed, on_invalid="fix"
    )
    return frame.rename_axis(id) if keyed else frame


def _read_geojson(path: Path, layer: str | None, id: str | None) -> gpd.GeoDataFrame:
    """GDAL passes over a malformed feature in silence, and hides a feature's own numeric id."""
    import pyogrio

    content = read_text(path).encode()
    if re.search(rb'"type"\s*:\s*"Topology"', content):
        kinds = dict(pyogrio.list_layers(content))
        layer = _polygon_layer(kinds, layer, path.name)
        return pyogrio.read_dataframe(content, layer=layer, on_invalid="fix")
    refuse_unused(f"for a file of several maps, and {path.name} has one", layer=layer)
    frame = gpd.read_file(
        io.BytesIO(content), engine="pyogrio", on_invalid="fix", DATE_AS_STRING="YES"
    )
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
    for suffix in _SIDECARS:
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
    folders = (re.match(r"(?i).*?\.gdb(?=/)", name) for name in names)  # a geodatabase is one
    names += dict.fromkeys(folder[0] for folder in folders if folder)
    kinds = ([name for name in names if name.lower().endswith(end)] for end in _ZIPPED_MAPS)
    maps = next(filter(None, kinds), [])
    chosen = [name for name in maps if layer in (name, Path(name).stem)]
    if len(chosen or maps) != 1:
        advice = f": {listing(maps)}. Choose one with layer=" if maps else ""
        raise ValueError(f"{path.name} holds {len(maps) or 'no'} maps{advice}.")
    (inside,) = chosen or maps
    for suffix in _SIDECARS if inside.lower().endswith(".shp") else ():
        if inside[:-4].lower() + suffix not in map(str.lower, names):
            raise ValueError(
                f"A shapefile is several files, and {path.name} lacks {inside[:-4]}{suffix}."
            )
    return inside, None if chosen and not inside.lower().endswith(".gdb") else layer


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
