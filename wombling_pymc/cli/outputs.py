"""Write the command's files, all of them or none."""

import csv
import io
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

import wombling_pymc as wp
from wombling_pymc._util.messages import listing, warn
from wombling_pymc._util.typing import Fit
from wombling_pymc.cli import ownership
from wombling_pymc.cli.points import SurfaceResults
from wombling_pymc.cli.results import Results, in_brief
from wombling_pymc.io.atomic import staged_together, uninterrupted
from wombling_pymc.plot._report.page import report_page
from wombling_pymc.plot._report.results import Shown

FILES = (
    "report.html",
    "map.png",
    "borders.gpkg",
    "borders.csv",
    "areas.gpkg",
    "areas.csv",
    "fit.nc",
)
OF_CHANGES = ("changes.png", "changes.gpkg", "changes.csv")
OF_SURFACE = ("surface.png", "surface.gpkg", "surface.csv", "curves.gpkg", "curves.csv")
ALL_FILES = FILES + OF_CHANGES + OF_SURFACE
_MOST_MAPS = 12  # in map.png; the report has all periods


def files(in_time: bool, of_points: bool = False) -> tuple[str, ...]:
    """What an analysis may write."""
    return FILES + OF_CHANGES * in_time + OF_SURFACE * of_points


def require_room(
    folder: Path, inputs: Iterable[str | Path | None], names: Iterable[str] = FILES
) -> None:
    """Refuse, before any work, a folder that cannot take the files or would lose an input."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is a file. Give a folder with --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"You may not write in {nearest}. Give another folder with --out.")
    sources = [Path(path) for path in inputs if path is not None and Path(path).is_file()]
    for target in (folder / name for name in names):
        if target.exists() and any(target.samefile(source) for source in sources):
            raise ValueError(f"The results would replace {target}, an input. Give another --out.")


@contextmanager
def keeping(fits: Mapping[str, Fit], folder: Path | None) -> Iterator[None]:
    """If the block fails or is interrupted, keep the draws that `fits` holds by then."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if fits:
            # A second Ctrl-C waits for the draws, and the first is then the one to report.
            with suppress(KeyboardInterrupt), uninterrupted():
                error.add_note(_set_aside(fits, folder))
        raise


def write(folder: Path, results: Results, warned: list[str]) -> list[str]:
    """Write one analysis, and name its files."""
    with _replacing([folder]) as (stage,):
        _write_results(stage, results, warned)
        return [name for name in ALL_FILES if (stage / name).exists()]


def write_comparison(
    folder: Path, table: pd.DataFrame, results: Mapping[str, Results], warned: list[str]
) -> None:
    """Write the table, and a folder for each model."""
    with _replacing([folder, *(folder / name for name in results)]) as (top, *stages):
        write_csv(table.reset_index(), top / "comparison.csv")
        brief = {"Comparison (deviance scale)": in_brief(table)}
        for stage, one in zip(stages, results.values(), strict=True):
            _write_results(stage, replace(one, tables=one.tables | brief), warned)


@contextmanager
def _replacing(folders: list[Path]) -> Iterator[list[Path]]:
    """Yield a place to write for each folder. The user's files of the same names are kept."""
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
    with staged_together(folders) as stages:
        yield stages
        kept = [ownership.protect(*pair) for pair in zip(folders, stages, strict=True)]
    for own in filter(None, kept):
        warn(
            f"The results replace {listing(file.name for file in own)}, which you may have made "
            f"or edited. What was there is kept in {own[0].parent}."
        )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write CSV in which a spreadsheet takes no text for a formula, and reads accents right."""
    safe = table.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(_inert))
    text = safe.rename(columns=_inert).to_csv(
        index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _inert(cell: object) -> object:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def _set_aside(fits: Mapping[str, Fit], folder: Path | None) -> str:
    """Save the fits in a new folder, among the temporary files if need be, and say where."""
    for place in filter(None, (folder, Path(tempfile.gettempdir()))):
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            aside = Path(tempfile.mkdtemp(prefix="unfinished-", dir=place))
            for name, idata in fits.items():
                wp.save_fit(idata, aside.absolute() / f"{name}.nc")
            return f"The draws are kept in {aside}: {listing(f'{name}.nc' for name in fits)}."
    return "The draws could not be saved."


def _write_results(folder: Path, results: Results, warned: list[str]) -> None:
    if results.fit is not None:
        wp.save_fit(results.fit, folder / "fit.nc")
    if isinstance(results.found, Shown):
        _write_map(folder, results.found, results.title)
    picture = _write_surface(folder, results.surface) if results.surface else None
    page = report_page(
        results.found, results.title, results.tables, results.settings, warned, picture
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def _write_map(folder: Path, shown: Shown, title: str) -> None:
    _write_layer(_named_borders(shown.edges, shown.names), folder / "borders")
    _write_layer(_named_areas(shown.summary, shown.names), folder / "areas")
    with _picture(folder / "map.png"):
        _draw_boundaries(shown, title)
    if shown.changes is not None:
        _write_layer(_named_borders(shown.changes, shown.names), folder / "changes")
        with _picture(folder / "changes.png"):
            wp.plot.boundaries(shown.changes, shown.areas)


def _named_borders(edges: gpd.GeoDataFrame, names: pd.Series | None) -> gpd.GeoDataFrame:
    """A table of borders, with their areas' names beside the ids."""
    edges = edges.copy()
    if names is not None:
        edges.insert(2, "left_name", edges["left"].map(names))
        edges.insert(3, "right_name", edges["right"].map(names))
        if "higher" in edges:
            after = edges.columns.get_loc("higher") + 1
            edges.insert(after, "higher_name", edges["higher"].map(names))
    return edges


def _named_areas(summary: gpd.GeoDataFrame, names: pd.Series | None) -> gpd.GeoDataFrame:
    """The areas, with their ids and names as columns."""
    table = summary.copy()
    if names is not None:
        table.insert(0, "name", table.index.map(names))
    taken = {column.casefold() for column in table.columns}
    key = str(table.index.name or "id")
    return table.reset_index(names="id" if key.casefold() in taken else key)


def _write_surface(folder: Path, surface: SurfaceResults) -> bytes:
    """Returns its picture."""
    for name, table in {"surface": surface.places, "curves": surface.curves}.items():
        if table is not None:
            _write_layer(table, folder / name)
    with _picture(folder / "surface.png"):
        surface.draw()
    return (folder / "surface.png").read_bytes()


def _write_layer(table: gpd.GeoDataFrame, stem: Path) -> None:
    write_csv(pd.DataFrame(table.drop(columns=table.geometry.name)), stem.with_suffix(".csv"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        # The usual name of the row number, fid, may be that of the user's ids.
        # Older GDAL, as in many installations of R and QGIS, warns of a later version.
        taken = {str(name).lower() for name in table.columns}
        names = {"FID": "feature_row", "GEOMETRY_NAME": "shape_" if "geom" in taken else "geom"}
        choices = {"layer_options": names, "dataset_options": {"VERSION": "1.2"}}
        content = io.BytesIO()  # pyogrio would cut a path short at a "!"
        table.to_file(content, driver="GPKG", layer=stem.name, index=False, **choices)
    stem.with_suffix(".gpkg").write_bytes(content.getvalue())


@contextmanager
def _picture(path: Path) -> Iterator[None]:
    """Save what the block draws."""
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot as plt

    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the plot has warned once, in plain words
        yield
        plt.savefig(path, dpi=200, bbox_inches="tight")
    plt.close()


def _draw_boundaries(shown: Shown, title: str) -> None:
    choices: dict[str, Any] = {"fill": shown.summary, "column": shown.column}
    if shown.subject and not shown.is_ratio:
        choices["label"] = shown.subject
    fuzzy = not shown.edges["boundary"].any()
    if fuzzy:
        rule = shown.edges.attrs.get("boundary", "the rule")
        title += f"\nNone found ({rule}), so every border is shaded by its probability"
    periods = shown.areas.periods
    if shown.changes is not None and periods is not None:
        outcomes = len(shown.changes) // len(shown.areas.edges)
        count = min(len(periods), max(2, _MOST_MAPS // outcomes))
        choices["time"] = periods[np.linspace(0, len(periods) - 1, count).round().astype(int)]
    wp.plot.boundaries(shown.edges, shown.areas, fuzzy=fuzzy, title=title, **choices)
