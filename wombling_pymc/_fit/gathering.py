"""Measure a fit, or each part of one, and then conclude for the whole map at once.

The draws of two parts are independent, and their labels and levels do not match. So nothing is
ever compared across parts: a border is read from one part that holds both its sides.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.panels import Panels
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.typing import Fit, Ints
from wombling_pymc.geography import Areas
from wombling_pymc.geography.borders import edge_numbers
from wombling_pymc.io.parts import Parts

Columns: TypeAlias = dict[str, Array]

_BEST_FIRST = [layout.DONE, layout.NOT_CONVERGED, layout.FAILED]
_ADVICE = {
    "epsilon": "Use another rule.",
    **dict.fromkeys(["start", "end"], "Give `start` and `end`."),
}


@dataclass(frozen=True)
class Findings:
    """`columns` have the axes (..., border or area, panel), and `notes` say what they mean.

    `conclude` takes the columns of the whole map to those of the result. It holds no draws.
    """

    panels: Panels
    columns: Columns
    notes: dict[str, Any] = field(default_factory=dict)
    conclude: Callable[[Columns], Columns] = dict


Measure: TypeAlias = Callable[[Fit, Areas], Findings]


def gather(idata: Fit | Parts, areas: Areas, place: str, measure: Measure) -> Findings:
    """The concluded findings on each `place`, area or border, in the order of the map."""
    if isinstance(idata, Parts):
        return _from_parts(idata, areas, place, measure)
    found = measure(idata, areas)
    return replace(found, columns=found.conclude(found.columns))


def each_fit(idata: Fit | Parts, areas: Areas) -> Iterator[tuple[Fit, Areas, Ints, Array]]:
    """Each part's fit and map, that map's rows in the whole, and which of those are its own."""
    if not isinstance(idata, Parts):
        yield idata, areas, np.arange(len(areas)), np.ones(len(areas), dtype=bool)
        return
    homes = _homes(idata, areas)
    for number, part in enumerate(idata._parts):
        if part.status != layout.FAILED:
            rows = np.sort(draws.match_ids(areas.ids, part.is_core.index))
            some = areas.subset(np.isin(np.arange(len(areas)), rows))
            yield idata[part.name], some, rows, homes[rows] == number


def example(idata: Fit | Parts) -> Fit:
    """The fit itself or its first part, which shows what kind of model it is of."""
    if not isinstance(idata, Parts):
        return idata
    return idata[next(part.name for part in idata._parts if part.status != layout.FAILED)]


def _homes(parts: Parts, areas: Areas) -> Ints:
    """The number of each area's own part."""
    names = parts.of_areas
    positions = draws.match_ids(names.index, areas.ids)
    if (positions < 0).any() or len(names) != len(areas):
        raise ValueError(
            f"This fit in parts is of another map, with {counted(len(names), 'area')}: "
            f"{listing(names.index, 3)}. Pass the areas that it was made from."
        )
    return pd.Index(list(parts)).get_indexer(names.iloc[positions])


def _owners(parts: Parts, areas: Areas, place: str) -> Ints:
    """The number of the part that each area or border is read from."""
    homes = _homes(parts, areas)
    if place == layout.AREA:
        return homes
    # On a seam either side's part will do. The sounder one is taken, and else the first.
    rank = parts.table["status"].map(_BEST_FIRST.index).to_numpy() * len(parts)
    rank = (rank + np.arange(len(parts)))[homes]
    return np.minimum(rank[areas.contiguity.left], rank[areas.contiguity.right]) % len(parts)


def _from_parts(parts: Parts, areas: Areas, place: str, measure: Measure) -> Findings:
    owners = _owners(parts, areas, place)
    table = parts.table
    numbers = np.flatnonzero(table["status"] != layout.FAILED)
    pieces: list[Findings] = []
    taken = []
    for number, (fit, some, places, _) in zip(numbers, each_fit(parts, areas), strict=True):
        found = measure(fit, some)
        _require_alike(found, pieces[0] if pieces else found)
        if place == layout.BORDER:
            graph = some.contiguity
            places = edge_numbers(areas.contiguity, places[graph.left], places[graph.right])
        own = owners[places] == number
        taken.append(places[own])
        pieces.append(replace(found, columns={k: x[..., own, :] for k, x in found.columns.items()}))
        del fit  # before the next is read
    known = np.concatenate(taken)
    if len(known) < np.isin(owners, numbers).sum():
        raise ValueError("Some borders lie in no part. Pass the areas that this fit was made from.")
    first = pieces[0]
    joined = {k: np.concatenate([x.columns[k] for x in pieces], axis=-2) for k in first.columns}
    columns = {k: _spread(x, known, len(owners)) for k, x in first.conclude(joined).items()}
    if troubles := parts._troubles():
        warn(f'Not all parts can be trusted: see the column "{layout.PART_STATUS}". {troubles}')
    labels = {layout.PART: table.index, layout.PART_STATUS: table["status"]}
    columns |= {name: x.to_numpy(dtype=object)[owners, None] for name, x in labels.items()}
    if "close_call" in columns:
        columns["close_call"] |= columns[layout.PART_STATUS] != layout.DONE
    return replace(first, columns=columns)


def _require_alike(found: Findings, first: Findings) -> None:
    if found.panels.axes != first.panels.axes or found.columns.keys() != first.columns.keys():
        raise ValueError("The parts are not fits of the same model, outcomes and periods.")
    for name, note in first.notes.items():
        if found.notes[name] != note:
            raise ValueError(
                f'Each part has its own "{name}" here, such as {note} and {found.notes[name]}, so '
                f"they give no one answer. {_ADVICE.get(name, '')}".strip()
            )


def _spread(values: Array, known: Ints, count: int) -> Array:
    """In the order of the map, and empty where a part failed. What all places share is kept."""
    if values.ndim < 2:
        return values
    blanks: dict[str, Any] = {"f": np.nan, "b": False}
    is_plain = len(known) == count or values.dtype.kind in blanks
    shape = (*values.shape[:-2], count, values.shape[-1])
    whole = np.empty(shape, values.dtype if is_plain else object)
    if len(known) < count:
        whole[...] = blanks.get(values.dtype.kind)
    whole[..., known, :] = values
    return whole
