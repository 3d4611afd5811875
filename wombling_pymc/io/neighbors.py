"""Read the neighbour files of GeoDa, spdep, WinBUGS, INLA and CARBayes."""

import re
from itertools import islice
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.trust import refuse
from wombling_pymc.geography.labels import folded, match_ids
from wombling_pymc.io.pairs import ends_of
from wombling_pymc.io.text import read_text, split_cells

_WEIGHT_HEADINGS = {"w", "weight", "weights", "wij", "w_ij"}
_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", flags=re.IGNORECASE)


def read_neighbors(path: Path, shapes: gpd.GeoSeries, encoding: str | None = None) -> Any:
    """The file's content in one of the forms that `Areas` takes. The content shows the format."""
    text = re.sub(r"(?m)^[ \t]*#.*$", "", read_text(path, encoding))
    if not text.strip():
        raise ValueError(f"{path.name} is empty.")
    if re.search(r"\b(adj|num)\s*(=|<-)", text):
        return _bugs(text, path.name)
    first, _, rest = text.strip().partition("\n")
    header = first.split()
    suffix = path.suffix.lower()
    if suffix == ".gwt":
        headless = len(header) == 3 and _DECIMAL.fullmatch(header[2])
        return _gwt(text if headless else rest, shapes, path.name)
    # GeoDa's header is "0", the number of areas, the map's name and its column of ids.
    if len(header) > 1 and header[0] == "0" and (suffix == ".gal" or header[-1].isidentifier()):
        return _lists([header[1], *rest.split()], path.name)
    if first.strip().isdecimal() or suffix in (".gal", ".graph"):
        return _lists(text.split(), path.name)
    return _delimited(text, shapes, path.name)


def _gwt(text: str, shapes: gpd.GeoSeries, name: str) -> Any:
    pairs = _delimited(text, shapes, name)
    if isinstance(pairs, list) and len(pairs[0]) == 3 and np.median([p[2] for p in pairs]) > 10:
        refuse(
            "neighbors",
            f"The third column of {name} would be the weights, but looks like distances, which "
            "would tie far neighbours most. Keep only its first two columns for weights of 1.",
        )
    return pairs


def _lists(words: list[str], name: str) -> dict[str, list[str]]:
    """GAL and INLA: the number of areas, then each one's label, its count and its neighbours."""
    stream = iter(words[1:])
    lists: dict[str, list[str]] = {}
    for label in stream:
        count = next(stream, "")
        others = list(islice(stream, int(count))) if count.isdecimal() else None
        if others is None or len(others) < int(count) or label in lists:
            raise ValueError(
                f"{name} goes wrong at or before entry {len(lists) + 1} ({label} {count}). "
                "Each area is listed once: its id, how many neighbours it has, and their ids."
            )
        lists[label] = others
    if words[0] != str(len(lists)):
        raise ValueError(f"{name} announces {words[0]} areas but lists {len(lists)}.")
    return lists


def _bugs(text: str, name: str) -> dict[int, dict[int, float]]:
    num, adj, weights = (_vector(text, key, name) for key in ("num", "adj", "weights"))
    if num is None or adj is None:
        raise ValueError(f"{name} needs both num = c(...) and adj = c(...).")
    weights = np.ones(len(adj)) if weights is None else weights
    if num.sum() != len(adj) or len(weights) != len(adj) or np.any((num < 0) | (num % 1 > 0)):
        raise ValueError(
            f"In {name}, num must count the entries of adj and of any weights, but it adds up to "
            f"{num.sum():g} for {len(adj)} neighbours and {len(weights)} weights."
        )
    if (wrong := adj[~np.isin(adj, np.arange(1, len(num) + 1))]).size:
        raise ValueError(f"In {name}, adj holds {wrong[0]:g}; its areas run from 1 to {len(num)}.")
    lists: dict[int, dict[int, float]] = {area + 1: {} for area in range(len(num))}
    for area, other, weight in zip(
        np.repeat(list(lists), num.astype(int)), adj, weights, strict=True
    ):
        lists[area][int(other)] = weight
    return lists


def _vector(text: str, key: str, name: str) -> np.ndarray | None:
    """The numbers of ``key = c(...)``, with R's ``3L`` and ``1:4``."""
    found = re.search(rf"(?<![\w.]){key}\s*(?:=|<-)\s*c\s*\(([^)]*)\)", text)
    if found is None:
        return None
    values: list[float] = []
    for item in found[1].replace("L", "").replace(",", " ").split():
        if span := re.fullmatch(r"(\d+):(\d{1,7})", item):
            values += range(int(span[1]), int(span[2]) + 1)
        elif _DECIMAL.fullmatch(item):
            values.append(float(item))
        else:
            raise ValueError(f'In {name}, {key} holds "{item}", which is not a number.')
    return np.array(values, dtype=np.float64)


def _delimited(text: str, shapes: gpd.GeoSeries, name: str) -> Any:
    lines = split_cells(text, name)[0]
    rows = [row for row in lines.values() if sum(map(bool, row)) > 1]
    if all(not row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    if not rows or (len(rows) == 1 and len(rows[0]) > 3):
        raise ValueError(f"{name} is not a GAL, BUGS or INLA file, a matrix or a list of pairs.")
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:
        rows[0] = ["", *rows[0]]  # R's write.table gives the row names no heading
    if odd := [row for row in rows if len(row) != len(rows[0])]:
        raise ValueError(
            f'In {name}, the row that starts "{listing(odd[0], 3)}" has {len(odd[0])} cells, '
            f"but the first has {len(rows[0])}."
        )
    cells = np.array(rows, dtype=object)
    n = shapes.index.nunique()
    body = cells[-n:, -n:]
    if set(cells.shape) <= {n, n + 1} and all(map(_is_zero, body.diagonal())):
        return _matrix(cells, n, name)
    if min(cells.shape) > 3 and np.ptp(cells.shape) <= 1 and _mostly_zero(cells):
        if not set(cells.shape) <= {n, n + 1}:
            raise ValueError(
                f"{name} is a matrix of {len(cells)} rows and {cells.shape[1]} columns, counting "
                f"any labels, but the map has {n:,} areas."
            )
        return _matrix(cells, n, name)
    return _pairs(cells, shapes, name)


def _is_zero(cell: str) -> bool:
    return (
        not cell.strip("0.,") or cell.upper() == "FALSE" or bool(re.fullmatch(r"0\.0*e.0+", cell))
    )


def _mostly_zero(cells: np.ndarray) -> bool:
    """Most of a matrix of neighbours is zeros, even on a tiny map. A list of ids has few."""
    return np.vectorize(_is_zero)(cells[1:200, 1:200]).mean() > 0.3


def _matrix(cells: np.ndarray, n: int, name: str) -> Any:
    """The last n rows and columns, labelled by the heading and the first column if they exist."""
    weights = _numbers(cells[-n:, -n:], name)
    sides = [list(cells[-n:, 0]) * (cells.shape[1] > n), list(cells[0, -n:]) * (len(cells) > n)]
    # R calls unnamed columns V1, V2, ... and puts an X before a name that starts with a digit.
    if sides[1] == [f"V{k + 1}" for k in range(n)]:
        sides[1] = []
    if sides[1] != sides[0] and all(re.fullmatch(r"X\d+", label) for label in sides[1]):
        sides[1] = [label[1:] for label in sides[1]]
    if not any(sides):
        return weights
    return pd.DataFrame(weights, index=sides[0] or sides[1], columns=sides[1] or sides[0])


def _numbers(cells: np.ndarray, name: str) -> np.ndarray:
    codes, distinct = pd.factorize(cells.ravel())
    plain = [{"": "0", "FALSE": "0", "TRUE": "1"}.get(cell.upper(), cell) for cell in distinct]
    if bad := [cell for cell in plain if not _DECIMAL.fullmatch(cell)]:
        raise ValueError(f"{name} has weights that are not numbers: {listing(bad, 3)}.")
    return np.array([float(cell.replace(",", ".")) for cell in plain])[codes].reshape(cells.shape)


def _pairs(cells: np.ndarray, shapes: gpd.GeoSeries, name: str) -> list[tuple]:
    """The two columns that hold ids or row numbers, and a column of weights if there is one."""
    if not cells[0, 0] and cells.shape[1] > 2:
        cells = cells[:, 1:]  # row names
    known = match_ids(cells[0], shapes.index.unique()) >= 0
    headed = not known.any() and not any(map(_DECIMAL.fullmatch, cells[0]))
    weighted = _weight_column(cells[0], headed, name)
    others = [k for k in range(cells.shape[1]) if k != weighted]
    headings = cells[0, others]
    cells = cells[headed:]
    if not len(cells):
        raise ValueError(f"{name} lists no pairs below its header.")
    ends = ends_of(cells[:, others], headings, shapes)
    if np.any(own := ends[:, 0] == ends[:, 1]) and not own.all():
        warn(f"{name} pairs an area with itself in {counted(own.sum(), 'row')}, now left out.")
        cells = cells[~own]
        ends = ends[~own]
    if weighted is None:
        return list(map(tuple, ends))
    if (blank := ends[cells[:, weighted] == ""]).size:
        raise ValueError(f"In {name}, the pair {listing(blank[0])} has no weight.")
    return list(zip(*ends.T, _numbers(cells[:, weighted], name), strict=True))


def _weight_column(first: np.ndarray, headed: bool, name: str) -> int | None:
    if len(first) == 2:
        return None
    if not headed and len(first) > 3:
        raise ValueError(f"{name} has {len(first)} columns and no header to say which is which.")
    named = (
        [k for k, cell in enumerate(first) if folded(cell) in _WEIGHT_HEADINGS] if headed else [2]
    )
    if not named and len(first) == 3:
        warn(f'Every pair in {name} gets the weight 1. A column of weights is called "weight".')
    return named[0] if named else None
