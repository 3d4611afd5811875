"""Read draws from a fit, and match them to a map by the ids of its areas."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from wombling_pymc import layout
from wombling_pymc._fit import panels
from wombling_pymc._util import compat
from wombling_pymc._util.cores import in_threads
from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.typing import Bools, Fit, Floats, Ints
from wombling_pymc.geography import Areas, labels
from wombling_pymc.geography.borders import edge_numbers
from wombling_pymc.geography.graph import Graph
from wombling_pymc.io.parts import Parts

Array: TypeAlias = NDArray[Any]
"""Draws in the precision that they were stored in."""

CHUNK = 2**20
"""How many numbers are worked on at a time."""

_MOST_SPREAD = 5
"""A root mean square over a mean. A lognormal that passes it has a mean of five times its median,
and an interval that spans a factor of a thousand."""


def chunks(length: int, width: int) -> Iterator[slice]:
    """Split `length` items of `width` numbers each into runs of about `CHUNK` numbers."""
    step = max(1, CHUNK // max(1, width))
    return (slice(start, start + step) for start in range(0, max(1, length), step))


def posterior_of(fit: Fit) -> xr.Dataset:
    """The posterior group of a fit whose format this version can read."""
    if isinstance(fit, Parts):
        raise TypeError(
            "The draws of two parts do not match, so this cannot take a fit in parts. Use "
            "`boundaries`, `changes`, `contrast` or `area_summary`, or give one part: result[name]."
        )
    if not hasattr(fit, "groups") or not compat.has_group(fit, "posterior"):
        raise TypeError(
            f"Expected a fit with a posterior, as `fit` or `pm.sample` returns; "
            f"got {type(fit).__name__} without one."
        )
    version = int(constants_of(fit).get(layout.VERSION, layout.FORMAT_VERSION))
    if version > layout.FORMAT_VERSION:
        raise ValueError(
            f"This fit is stored in format {version}, and this version of wombling_pymc reads "
            f"up to format {layout.FORMAT_VERSION}. Upgrade the package."
        )
    return with_sample_dims(compat.group(fit, "posterior"))


def with_sample_dims(group: xr.Dataset) -> xr.Dataset:
    """Restore the chain or the draw as a dimension, where one alone was selected."""
    chosen = [dim for dim in ("chain", "draw") if dim in group.coords and not group[dim].ndim]
    return group.expand_dims(chosen).transpose("chain", "draw", ...) if chosen else group


def require_whole(fit: Fit, *dims: str) -> None:
    """Refuse a fit that was subset or reordered along dimensions that are read by position.

    By default those are all whose order the fit has stored.
    """
    require_aligned(fit)
    if changed := _selected(fit, dims):
        raise selection_error(changed[0])


def is_whole(fit: Fit) -> bool:
    """Whether the fit has all its areas, outcomes and periods, in the order that it had."""
    return not _selected(fit, ())


def _selected(fit: Fit, dims: tuple[str, ...]) -> list[str]:
    constants = constants_of(fit)
    orders = {
        dim: constants[name].to_numpy()
        for dim in dims or map(str, constants.coords)
        if (name := layout.ORDER.format(dim)) in constants
    }
    return [
        dim for dim, x in orders.items() if not np.array_equal(x, np.arange(x.size, 2 * x.size))
    ]


def saved_criteria(fit: Fit) -> dict[str, float]:
    """The totals that stand for a point process's log likelihood in a saved fit, if it has them."""
    if (stored := constants_of(fit).get(layout.CRITERIA)) is None:
        return {}
    totals = stored.to_series().to_dict()
    sizes = posterior_of(fit)[layout.RELATIVE_RISK].shape
    if (totals["draws"], totals["terms"]) != (np.prod(sizes[:2]), np.prod(sizes[2:])):
        raise ValueError(
            "This fit was saved with its criteria alone, so a part of it has none. Pass the whole "
            "fit, or save it with keep_places=True."
        )
    return totals


def require_aligned(fit: Fit) -> None:
    """Refuse a fit whose draws were subset or reordered without its data. Renaming is harmless."""
    posterior, constants = posterior_of(fit), constants_of(fit)
    for dim in filter(constants.coords.__contains__, map(str, posterior.coords)):
        drawn, held = (pd.Index(np.ravel(group[dim]), object) for group in (posterior, constants))
        if len(drawn) != len(held) or np.any(drawn.isin(held) & (drawn != held)):
            raise selection_error(dim)


def selection_error(dim: str) -> ValueError:
    """The error for a selection from a fit that cannot be read."""
    return ValueError(
        f'This fit was subset or reordered along "{dim}", but this needs it as it was fitted. '
        "Pass the whole fit, and select from the result."
    )


def constants_of(fit: Fit) -> xr.Dataset:
    """The constant data of a fit; empty for a user's model that has none."""
    if isinstance(fit, Parts):
        posterior_of(fit)  # refuses it
    has_group = compat.has_group(fit, "constant_data")
    return compat.group(fit, "constant_data") if has_group else xr.Dataset()


def in_columns(values: xr.DataArray) -> Iterator[Floats]:
    """Any variable's draws as (sample, entry), a few entries at a time."""
    array = values.transpose("chain", "draw", ...).to_numpy()
    array = array.reshape(array.shape[0] * array.shape[1], -1)
    return (array[:, part].astype(np.float64) for part in chunks(array.shape[1], len(array)))


def by_columns(terms: Callable[[Floats], Floats], values: xr.DataArray | Array) -> Floats:
    """Some rows of `terms` for each entry of a variable, or each column of (sample, entry)."""
    if isinstance(values, xr.DataArray):
        values = values.transpose("chain", "draw", ...).to_numpy()
        values = values.reshape(values.shape[0] * values.shape[1], -1)
    parts = chunks(values.shape[1], 4 * len(values))  # the work takes about four such arrays
    return np.hstack(in_threads(lambda part: terms(values[:, part].astype(np.float64)), parts))


def require_named(fits: object) -> None:
    """Refuse anything but a dict of fits. A single fit is a mapping too, of its groups."""
    values = list(fits.values()) if isinstance(fits, Mapping) else []
    if not values or any(isinstance(x, xr.Dataset | xr.DataTree) and x.dims for x in values):
        raise TypeError('Give a dict of fits by name, such as {"car": idata, "iid": other}.')


def variable(fit: Fit, name: str, dim: str) -> xr.DataArray:
    """A posterior variable that runs over `dim`, and perhaps over the axes of panels."""
    posterior = posterior_of(fit)
    if dim == layout.AREA and is_group(fit, name):
        return _of_groups(fit, name)
    if name == layout.ALL_FIELDS and name not in posterior:
        name = layout.FIELD
    usable = [
        key
        for key, draws in posterior.data_vars.items()
        if set(draws.dims) - set(panels.AXES) == {"chain", "draw", dim}
    ]
    if name not in usable:
        usable += [str(x) for x in posterior.dims if dim == layout.AREA and is_group(fit, str(x))]
        others = f"It has {listing(usable)}." if usable else "It has no variable of that shape."
        raise ValueError(
            f'This fit has no draws of "{name}" over the dimension "{dim}". {others} '
            f'In a model of your own, record one with pm.Deterministic(name, ..., dims="{dim}"), '
            "and give its name as on=."
        )
    return posterior[name]


def is_group(fit: Fit, name: str) -> bool:
    """Whether the fit has an effect for each of the groups in this column."""
    has_effects = layout.GROUP_EFFECT.format(name) in posterior_of(fit)
    return has_effects and layout.GROUP_OF_AREA.format(name) in constants_of(fit)


def _of_groups(fit: Fit, name: str) -> xr.DataArray:
    """The effect of each area's group, laid out like the risks."""
    require_whole(fit, name)
    posterior = posterior_of(fit)
    groups = {name: constants_of(fit)[layout.GROUP_OF_AREA.format(name)]}
    effects = posterior[layout.GROUP_EFFECT.format(name)].isel(groups).drop_vars(name)
    return effects.broadcast_like(posterior[layout.RELATIVE_RISK]).rename(name)


def fitted_ids(fit: Fit) -> pd.Index:
    """The ids of the areas, in the order of the fit."""
    for group in (posterior_of(fit), constants_of(fit)):
        if layout.AREA in group.coords:
            ids = pd.Index(group[layout.AREA].to_numpy())
            if len(repeated := ids[ids.duplicated()].unique()):
                raise ValueError(
                    f"This fit has several areas with the id {listing(repeated)}. "
                    "Give each area an id that is its own even when written as text."
                )
            return ids
    raise ValueError(
        "This fit does not say which areas it is of. "
        f'Build the model with pm.Model(coords={{"{layout.AREA}": areas.ids}}).'
    )


def as_text(ids: pd.Index) -> Array:
    """Ids as text, spelled so that the type that they were read in does not matter."""
    loose = ids.map(labels.loose_id)
    return np.array(list(loose if loose.is_unique else ids.map(str)), dtype=object)


def cell_labels(cells: xr.DataArray) -> list[str]:
    """A name for each cell of an array, in row-major order."""
    axes = [as_text(cells[dim].to_index()) for dim in cells.dims if cells.sizes[dim] > 1]
    return [" ".join(parts) for parts in pd.MultiIndex.from_product(axes or [np.array([""])])]


def match_ids(known: pd.Index, wanted: pd.Index) -> Ints:
    """Where each wanted id stands, or -1. Ids that a file has respelled still match."""
    positions = known.get_indexer(wanted).astype(np.int64)
    return labels.match_ids(wanted, known) if (positions < 0).any() else positions


def area_positions(fit: Fit, areas: Areas) -> Ints:
    """For each area of the map, its position in the fit."""
    fitted = fitted_ids(fit)
    positions = match_ids(fitted, areas.ids)
    for strays, where in (
        (areas.ids[positions < 0], "on the map but not in the fit"),
        (fitted.delete(positions[positions >= 0]), "in the fit but not on the map"),
    ):
        if len(strays):
            raise ValueError(
                f"{counted(len(strays), 'area is', 'areas are')} {where}: {listing(strays)}. "
                "Pass the areas that the model was built from."
            )
    return positions


def border_positions(fit: Fit, areas: Areas) -> Ints:
    """For each border of the map, its position in the fit."""
    positions = area_positions(fit, areas)
    graph = areas.contiguity
    constants = constants_of(fit)
    if layout.BORDER_LEFT not in constants:
        same_order = np.array_equal(positions, np.arange(len(areas)))
        if not same_order or posterior_of(fit).sizes[layout.BORDER] != graph.n_edges:
            raise ValueError(
                "This fit does not record which areas its borders separate, so it needs the very "
                "areas that the model was built from, in the same order."
            )
        return np.arange(graph.n_edges)
    require_whole(fit, layout.AREA)
    left, right = (constants[name].to_numpy() for name in (layout.BORDER_LEFT, layout.BORDER_RIGHT))
    fitted = Graph(len(areas), left, right, np.ones(len(left)))
    found = edge_numbers(fitted, positions[graph.left], positions[graph.right])
    if len(strays := areas.edges[found < 0]):
        pairs = (f"{a}-{b}" for a, b in zip(strays["left"], strays["right"], strict=True))
        raise ValueError(
            f"{counted(len(strays), 'border is', 'borders are')} on the map but not in the fit: "
            f"{listing(pairs)}. Build the areas with the `neighbors` that the model had."
        )
    return found


def border_rows(areas: Areas, borders: Any) -> Ints:
    """The rows of ``areas.edges`` for a table with ``left`` and ``right``, or for pairs of ids."""
    if not isinstance(borders, pd.DataFrame):
        pairs = list(borders)
        if not all(np.shape(pair) == (2,) for pair in pairs):
            raise ValueError("Give borders as rows of a table of borders, or as pairs of ids.")
        borders = pd.DataFrame(pairs, columns=["left", "right"])
    left, right = (match_ids(areas.ids, pd.Index(borders[end])) for end in ("left", "right"))
    rows = edge_numbers(areas.contiguity, left, right)
    if len(strays := borders[rows < 0]):
        names = (f"{a}-{b}" for a, b in zip(strays["left"], strays["right"], strict=True))
        raise ValueError(
            f"{counted(len(strays), 'pair of areas shares', 'pairs of areas share')} no border "
            f"on this map: {listing(names)}. `areas.edges` lists the borders."
        )
    return rows


def is_wild(draws: Array) -> Bools:
    """Whether a few extreme draws make the mean, as they do for the risk of a vague effect."""
    with np.errstate(all="ignore"):
        relative = draws / np.abs(draws).mean(axis=-1, keepdims=True)
        return np.square(relative).mean(axis=-1) > _MOST_SPREAD**2


def steady_mean(draws: Array) -> Array:
    """The mean along the last axis, or the median where that `is_wild`."""
    with np.errstate(over="ignore"):
        means = draws.mean(axis=-1)
    wild = is_wild(draws)
    means[wild] = np.median(draws[wild], axis=-1)
    return means


def interval(draws: Array, mass: float) -> tuple[Array, Array, Array]:
    """The low end, the median and the high end of a central interval, along the last axis."""
    ordered = np.sort(draws, axis=-1)  # a vectorised sort is several times faster than np.quantile
    last = draws.shape[-1] - 1
    places = last * np.array([(1 - mass) / 2, 0.5, (1 + mass) / 2])
    below = places.astype(np.int64)
    lower, upper = ordered[..., below], ordered[..., np.minimum(below + 1, last)]
    low, median, high = np.moveaxis(lower + (places - below) * (upper - lower), -1, 0)
    return low, median, high


def summary(name: str, draws: Array, mass: float) -> dict[str, Array]:
    """Columns for the mean and the central interval, along the last axis."""
    low, _, high = interval(draws, mass)
    return {name: draws.mean(axis=-1), f"{name}_low": low, f"{name}_high": high}
