"""One map or several with their common scales, and how they are laid out on the page."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wombling_pymc._util.messages import listing
from wombling_pymc.geography import Areas
from wombling_pymc.plot import layers, style
from wombling_pymc.plot.fills import Fill, quantity_of_lines
from wombling_pymc.plot.text import show_as_written


@dataclass(frozen=True)
class Scene:
    """The panels' names, and what is drawn in them. What is named None goes in every panel."""

    shapes: gpd.GeoSeries
    names: list[Any]
    fill: Fill | None
    colour_scale: style.ColourScale | None
    tables: dict[Any, gpd.GeoDataFrame]
    line_scale: layers.LineScale | None
    quantities: dict[Any, str | None]  # what each table's lines compare, where that needs saying
    own_label: str | None  # the user's, for the colour bar

    @classmethod
    def of(
        cls,
        areas: Areas,
        fill: Any,
        tables: dict[Any, gpd.GeoDataFrame],
        fuzzy: bool | str,
        outcome: str | None,
        *,
        column: str | None = None,
        label: str | None = None,
        center: float | None = None,
        limits: tuple[float, float] | None = None,
        cmap: Any = None,
    ) -> Self:
        """Work out the panels and their scales, before any figure is opened."""
        fill = None if fill is None else _read_fills(fill, areas, column)
        names = _panel_names([] if fill is None else list(fill.values), list(tables), outcome)
        tables = {name: table for name, table in tables.items() if name in (None, *names)}
        colour_scale = None
        if fill is not None:
            if None not in list(fill.values):
                predicted = {name: rows for name, rows in fill.predicted.items() if name in names}
                fill = replace(fill, values=fill.values[names], predicted=predicted)
            if fill.is_numeric:
                colour_scale = style.ColourScale.spanning(
                    fill.values.to_numpy(float, na_value=np.nan),
                    fill.label if label is None else label,
                    center=fill.center if center is None else center,
                    limits=limits,
                    cmap=cmap,
                )
        quantities = {name: quantity_of_lines(table, fill) for name, table in tables.items()}
        common = _common(quantities.values())
        line_scale = layers.LineScale.of(list(tables.values()), fuzzy, common) if tables else None
        return cls(
            areas.table.geometry, names, fill, colour_scale, tables, line_scale, quantities, label
        )

    def draw(self, ax: Axes | None, title: str | None, legend: bool) -> Axes:
        """Draw one map; or panels, if there are several and no place was given."""
        if len(self.names) > 1:
            if ax is not None:
                raise ValueError(f"One `ax` holds one map. Set `outcome`: {listing(self.names)}.")
            return self.draw_panels(None, title, legend).axes[0]
        ax = style.new_axes(self.shapes) if ax is None else ax
        width = style.line_width(len(self.shapes))
        self._paint(ax, self.names[0], width)
        own_title = title
        if (title := self.names[0] if title is None else title) is not None:
            ax.set_title(title, fontsize=style.FONT_SIZE + 2)
        if legend and self.colour_scale is not None:
            self.colour_scale.add_bar(ax)
        if legend:
            self._add_legend(ax, width, loc="upper center", bbox_to_anchor=(0.5, 0))
        show_as_written(ax, [own_title, self.own_label])
        return ax

    def draw_panels(self, columns: int | None, title: str | None, legend: bool = True) -> Figure:
        """Draw every map in a new figure."""
        width, height = style.map_size(self.shapes, 1.0)
        count = len(self.names)
        if columns is None:
            columns = (1 if count < 4 else 2) if height < 0.5 else 2 if count == 4 else 3
        if columns < 1:
            raise ValueError(f"`columns` must be at least 1; got {columns}.")
        columns = min(columns, count)
        rows = -(-count // columns)
        inches = min(6.4 / columns / width, 5.0)
        has_notes = any(self._note(name) for name in self.names)
        headroom = 0.6 if has_notes else 0.3  # inches, for a title of two lines or of one
        size = (columns * inches * width + 1.0, rows * (inches * height + headroom) + 0.5)
        figure = plt.figure(figsize=size, layout="constrained")
        axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
        line = style.line_width(len(self.shapes)) * (inches / 5.8) ** 0.5
        for k, (ax, name) in enumerate(zip(axes, self.names, strict=True)):
            self._paint(ax, name, line)
            if name is not None:
                heading = f"({chr(ord('a') + k % 26)}) {name}{self._note(name)}"
                ax.set_title(heading, fontsize=style.FONT_SIZE + 1)
        if title is not None:
            figure.suptitle(title, fontsize=style.FONT_SIZE + 2)
        if legend and self.colour_scale is not None:
            self.colour_scale.add_bar(axes[0], ax=axes, shrink=0.7, aspect=22, pad=0.02)
        if legend:
            self._add_legend(figure, line, loc="outside lower center")
        show_as_written(figure, [title, self.own_label])
        return figure

    def _note(self, name: Any) -> str:
        """What a panel's lines compare, if the panels differ so that the one legend cannot say."""
        own = self.quantities.get(name)
        return f"\nLines: {own}" if own and not _common(self.quantities.values()) else ""

    def _paint(self, ax: Axes, name: Any, width: float) -> None:
        fuzzy = self.line_scale is not None and self.line_scale.column is not None
        outline = style.FAINT_OUTLINE if fuzzy else style.OUTLINE
        layers.draw_areas(ax, self.shapes, self._colours(name), outline)
        predicted = {} if self.fill is None else self.fill.predicted
        if (rows := predicted.get(name, predicted.get(None))) is not None:
            layers.hatch_areas(ax, self.shapes[rows])
        if self.line_scale is not None:
            table = self.tables[name if name in self.tables else None]
            layers.draw_borders(ax, table.geometry, self.line_scale.strength(table), width)

    def _colours(self, name: Any) -> Any:
        if self.fill is None:
            return style.PAPER
        values = self.fill.values
        column = values.iloc[:, 0] if values.shape[1] == 1 else values[name]
        if self.colour_scale is None:
            return self.fill.category_colours(column)
        return self.colour_scale.colours(column.to_numpy(float, na_value=np.nan))

    def _add_legend(self, parent: Axes | Figure, width: float, **placement: Any) -> None:
        lines = self.line_scale
        named = any(self.quantities.values())
        handles: list[Any] = [] if lines is None else lines.handles(width)
        handles += [] if self.fill is None else self.fill.handles(named=named)
        if handles:
            parent.legend(
                handles=handles,
                title=lines.label if lines is not None and lines.column else None,
                ncols=2 if named and lines and not lines.column else min(len(handles), 6),
                frameon=False,
                fontsize=style.FONT_SIZE,
                title_fontsize=style.FONT_SIZE,
                columnspacing=1.2,
                handlelength=1.6,
                **placement,
            )


def _read_fills(fill: Any, areas: Areas, column: str | None) -> Fill:
    """Read one fill, or join a dict of them."""
    if not isinstance(fill, dict):
        return Fill.read(fill, areas, column)
    if not fill:
        raise ValueError("`fill` is an empty dict, so there is nothing to colour the areas by.")
    fills = {name: Fill.read(one, areas, column) for name, one in fill.items()}
    panels = {
        name if part is None else f"{name}: {part}": (one, part)
        for name, one in fills.items()
        for part in one.values
    }
    labels = {one.label for one in fills.values()}
    centers = {one.center for one in fills.values()}
    centers.discard(None)
    return Fill(
        pd.DataFrame({name: one.values[part] for name, (one, part) in panels.items()}),
        labels.pop() if len(labels) == 1 else "",
        centers.pop() if len(centers) == 1 else None,
        {name: one.predicted[k] for name, (one, k) in panels.items() if k in one.predicted},
        _common(one.on for one in fills.values()),
    )


def _common(names: Iterable[str | None]) -> str | None:
    """The name that all have, or None if they differ."""
    distinct = set(names)
    return distinct.pop() if len(distinct) == 1 else None


def _panel_names(of_fill: list[Any], of_edges: list[Any], outcome: str | None) -> list[Any]:
    """The panels: those of the borders if they are split, else those of the fill."""
    split = [names for names in (of_edges, of_fill) if names and names != [None]]
    names = [outcome] if outcome is not None else split[0] if split else [None]
    if outcome is not None and not split:
        raise ValueError("There is only one outcome here. Leave out `outcome`.")
    for available in split:
        if unknown := [name for name in names if name not in available]:
            raise ValueError(
                f"There is nothing to draw for {listing(unknown)}, only for {listing(available)}."
            )
    return names
