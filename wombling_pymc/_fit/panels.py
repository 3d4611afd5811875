"""The axes beyond area or border. Each combination of their labels is a panel: one map.

Summaries see them stacked into a single axis, and only tables take them apart again. So an axis
needs no code but its entry in `AXES`.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Ints

AXES = (layout.OUTCOME, layout.TIME)

Outcomes: TypeAlias = str | Sequence[str] | None


def stacked(values: xr.DataArray, *leading: str) -> np.ndarray:
    """An array with the axes (*leading, area or border, panel). It is a view where it can be."""
    axes = [axis for axis in AXES if axis in values.dims]
    array = values.transpose(*leading, ..., *axes).to_numpy()
    return array.reshape(*array.shape[: array.ndim - len(axes)], -1)


def stacked_draws(values: xr.DataArray) -> np.ndarray:
    """Draws with the axes (chain, draw, area or border, panel)."""
    return stacked(values, "chain", "draw")


def panels_within(part: xr.DataArray, whole: xr.DataArray) -> Ints:
    """The panels of `whole`, in a row for each panel of a `part` that may lack some axes."""
    axes = [axis for axis in AXES if axis in whole.dims]
    shape = [whole.sizes[axis] for axis in axes]
    positions = xr.DataArray(np.arange(np.prod(shape, dtype=int)).reshape(shape), dims=axes)
    own = [axis for axis in axes if axis in part.dims]
    return positions.transpose(*own, ...).to_numpy().reshape(len(Panels.of(part).positions), -1)


def each_panel(table: pd.DataFrame) -> Iterator[tuple[dict[str, Hashable], Any]]:
    """Split a table of results into its panels, each with its labels."""
    axes = [axis for axis in AXES if axis in table]
    for labels, part in table.groupby(axes, sort=False) if axes else [((), table)]:
        yield dict(zip(axes, labels, strict=True)), part


@dataclass(frozen=True)
class Panels:
    """Some `positions` along the stacked axis, and the labels of the `axes` that split results."""

    positions: Ints
    axes: Mapping[str, Sequence[Hashable]]

    @classmethod
    def of(cls, values: xr.DataArray, outcome: Outcomes = None) -> Self:
        """All panels of a variable, or those of some outcomes. One outcome alone is no axis."""
        axes = {axis: values[axis].to_index().tolist() for axis in AXES if axis in values.dims}
        shape = [len(labels) for labels in axes.values()]
        positions = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        if outcome is None:
            return cls(positions.ravel(), axes)
        if layout.OUTCOME not in axes:
            raise ValueError(f'"{values.name}" is not split by outcome here. Leave out `outcome`.')
        names = axes.pop(layout.OUTCOME)
        chosen = np.atleast_1d(np.asarray(outcome, object)).tolist()
        if not chosen or not set(chosen) <= set(names) or len(set(chosen)) < len(chosen):
            raise ValueError(
                f"`outcome` must name some of {listing(names)}, once; got {outcome!r}."
            )
        positions = positions[[names.index(name) for name in chosen]].ravel()
        return cls(positions, {layout.OUTCOME: chosen, **axes} if np.ndim(outcome) else axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the results: () if there is one."""
        return tuple(map(len, self.axes.values()))

    @property
    def index(self) -> pd.Index:
        """A label for each result, if there are `axes`."""
        product = pd.MultiIndex.from_product(list(self.axes.values()), names=list(self.axes))
        return product if product.nlevels > 1 else product.get_level_values(0)

    def combined(self) -> Self:
        """The same panels, with one result for all of them."""
        return replace(self, axes={})

    def table(self, frame: gpd.GeoDataFrame, columns: Mapping[str, Any]) -> gpd.GeoDataFrame:
        """Repeat a frame for each result, with columns (row, panel) put in before its geometry."""
        shape = (len(frame), int(np.prod(self.shape)))
        table = frame.iloc[np.tile(np.arange(shape[0]), shape[1])].copy()
        labels = {axis: self.index.get_level_values(axis).to_numpy() for axis in self.axes}
        for name, values in (labels | dict(columns)).items():
            column = np.broadcast_to(values, shape).flatten(order="F")
            table.insert(table.shape[1] - 1, name, column)
        return table
