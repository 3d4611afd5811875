"""One map or several with their common scales, and how they are laid out on the page."""

import textwrap
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from wombling_pymc._util.messages import listing
from wombling_pymc.geography import Areas
from wombling_pymc.plot import layers, style
from wombling_pymc.plot.fills import Fill, quantity_of_lines
from wombling_pymc.plot.lines import LineScale, has_boundary, without_verdict
from wombling_pymc.plot.marks import Marks
from wombling_pymc.plot.names import Name, common, panel_names
from wombling_pymc.plot.text import show_as_written

_OF_ITS_CELL = 0.85  # about what new axes take; a legend may use most of their margins too
_HANDLE = 3.6 * style.FONT_SIZE  # points that an entry of a legend takes besides its words


class Scene:
    """The `panels`, and what is drawn in each. All is worked out before any figure is opened."""

    def __init__(
        self,
        areas: Areas,
        fill: Any,
        tables: dict[Any, gpd.GeoDataFrame],
        fuzzy: bool | str,
        outcome: str | None,
        time: Any,
        *,
        column: str | None = None,
        label: str | None = None,
        center: float | None = None,
        limits: tuple[float, float] | None = None,
        cmap: Any = None,
        breaks: Any = None,
        names: Any = None,
        zoom: Any = None,
        sides: bool = False,
        scale_bar: bool = True,
        overlay: Any = None,
    ) -> None:
        self.shapes = areas.table.geometry
        self.own_label = label
        fill = None if fill is None else _read_fills(fill, areas, column)
        self.marks = Marks(areas, zoom, names, sides, scale_bar, overlay)
        sources = [list(tables), [] if fill is None else list(fill.values)]
        self.panels = panel_names(sources, outcome, time)
        self.tables = {name: tables[name.among(tables)] for name in self.panels if tables}
        self.fill: Fill | None = None if fill is None else fill.in_panels(self.panels)
        self.colour_scale = None
        if self.fill is not None and self.fill.is_numeric:
            self.colour_scale = style.ColourScale.spanning(
                self.fill.values.to_numpy(float, na_value=np.nan),
                self.fill.label if label is None else label,
                center=self.fill.center if center is None else center,
                limits=limits,
                cmap=cmap,
                breaks=breaks,
            )
        # What each panel's lines compare, where that needs saying.
        self.quantities = {name: quantity_of_lines(x, fill) for name, x in self.tables.items()}
        quantity = common(self.quantities.values())
        self.line_scale = LineScale.of([*self.tables.values()], fuzzy, quantity) if tables else None

    def draw(self, ax: Axes | None, title: str | None, legend: bool) -> Axes:
        """Draw one map; or panels, if there are several and no place was given."""
        if len(self.panels) > 1:
            if ax is not None:
                argument = "outcome" if self.panels[0].time == self.panels[1].time else "time"
                raise ValueError(
                    f"One `ax` holds one map. Set `{argument}`: {listing(self.panels)}."
                )
            return self.draw_panels(None, title, legend).axes[0]
        ax = style.new_axes(self.marks.view) if ax is None else ax
        width = self._line_width(max(ax.bbox.size) / ax.figure.dpi)
        self._paint(ax, self.panels[0], width)
        if heading := str(self.panels[0]) if title is None else title:
            ax.set_title(heading, fontsize=style.FONT_SIZE + 2)
        if legend and self.colour_scale is not None:
            self.colour_scale.add_bar(ax)
        if legend:
            below = 1.8 if ax.artists else 0.5  # font sizes, which leave room for a scale bar
            share = ax.get_position(original=True).width / _OF_ITS_CELL
            room = 72 * share * ax.figure.bbox.width / ax.figure.dpi
            self._add_legend(
                ax, width, room, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=below
            )
        show_as_written(ax, [title, self.own_label])
        return ax

    def draw_panels(self, columns: int | None, title: str | None, legend: bool = True) -> Figure:
        """Draw every map in a new figure."""
        width, height = style.map_size(self.marks.view, 1.0)
        count = len(self.panels)
        if columns is None:
            columns = self._columns(height / width)
        if columns < 1:
            raise ValueError(f"`columns` must be at least 1; got {columns}.")
        columns = min(columns, count)
        run = len({name.time for name in self.panels})  # a subject's periods begin a row
        gap = -run % columns if run > columns else 0
        places = [k + gap * (k // run) for k in range(count)]
        rows = places[-1] // columns + 1
        inches = min(6.4 / columns / width, 5.0)
        has_notes = any(self._note(name) for name in self.panels)
        headroom = 0.6 if has_notes else 0.3  # inches, for a title of two lines or of one
        margin = 0.5 + 0.25 * len((title or "").splitlines())  # for the legend and the title
        margin += 0.2 * bool(self.line_scale and self.line_scale.heading)
        size = (columns * inches * width + 1.0, rows * (inches * height + headroom) + margin)
        figure = style.new_figure(*size)
        axes = [figure.add_subplot(rows, columns, place + 1) for place in places]
        line = self._line_width(inches)
        for k, (ax, name) in enumerate(zip(axes, self.panels, strict=True)):
            self._paint(ax, name, line)
            letter = "" if name.subject is None or name.time else f"({chr(ord('a') + k % 26)}) "
            ax.set_title(f"{letter}{name}{self._note(name)}", fontsize=style.FONT_SIZE + 1)
        if title is not None:
            figure.suptitle(title, fontsize=style.FONT_SIZE + 2)
        if legend and self.colour_scale is not None:
            self.colour_scale.add_bar(axes[0], ax=axes, shrink=0.7, aspect=22, pad=0.02)
        if legend:
            self._add_legend(figure, line, 72 * size[0], loc="outside lower center")
        show_as_written(figure, [title, self.own_label])
        return figure

    def _line_width(self, inches: float) -> float:
        """For a map of this size. It is at its full width on one of 5 inches."""
        frame = shapely.box(*self.marks.view.total_bounds)
        in_view = shapely.intersects(frame, self.shapes.envelope).sum()
        return style.line_width(in_view) * min(inches / 5, 1.2) ** 0.8

    def _columns(self, tallness: float) -> int:
        """A row for each subject's periods if they fit, and else a page no taller than wide."""
        count = len(self.panels)
        periods = len({name.time for name in self.panels})
        if 1 < periods < count:
            return min(periods, 6)
        few = (1 if count < 4 else 2) if tallness < 0.5 else 2 if count == 4 else 3
        return max(few, min(round((count * tallness) ** 0.5), 8)) if count > 9 else few

    def _note(self, name: Name) -> str:
        """What a panel's lines compare, if the panels differ so that the one legend cannot say."""
        own = self.quantities.get(name)
        if not own or common(self.quantities.values()):
            return ""
        is_step = self.tables[name].attrs.get("on") == "step"
        return "\nLines: cliffs" if is_step else f"\nLines: gaps in {own}"

    def _paint(self, ax: Axes, name: Name, width: float) -> None:
        fuzzy = self.line_scale is not None and self.line_scale.column is not None
        outline = style.FAINT_OUTLINE if fuzzy else style.OUTLINE
        layers.draw_areas(ax, self.shapes, self._colours(name), outline)
        if self.fill is not None and name in self.fill.predicted:
            layers.hatch_areas(ax, self.shapes[self.fill.predicted[name]])
        if self.line_scale is not None:
            table = self.tables[name]
            if (unknown := without_verdict(table)).any():
                layers.draw_borders(ax, table.geometry, unknown / 2, width / 2, style.UNKNOWN)
            for colour, strength in self.line_scale.strengths(table).items():
                layers.draw_borders(ax, table.geometry, strength, width, colour)
        self.marks.draw(ax, self.tables.get(name), width, name == self.panels[-1])

    def _colours(self, name: Name) -> Any:
        if self.fill is None:
            return style.PAPER
        column = self.fill.values[name]
        if self.colour_scale is None:
            return self.fill.category_colours(column)
        return self.colour_scale.colours(column.to_numpy(float, na_value=np.nan))

    def _add_legend(self, parent: Axes | Figure, width: float, room: float, **place: Any) -> None:
        """In as many columns, and with lines as long, as fit into `room` points."""
        lines = self.line_scale
        handles: list[Any] = [] if lines is None else lines.handles(width)
        if any(has_boundary(table) for table in self.tables.values()):
            handles += self.marks.handles()
        if any(without_verdict(table).any() for table in self.tables.values()):
            words = "No verdict: the part failed or did not converge"
            handles.append(Line2D([], [], color=style.UNKNOWN, linewidth=width / 2, label=words))
        handles += self.marks.overlay_handles()
        handles += [] if self.fill is None else self.fill.handles()
        for handle in handles:
            handle.set_label(_wrapped(handle.get_label(), room - _HANDLE))
        if handles:
            widest = _HANDLE + max(style.text_width(handle.get_label()) for handle in handles)
            parent.legend(
                handles=handles,
                title=_wrapped(lines.heading, room) if lines and lines.heading else None,
                ncols=int(np.clip(room // widest, 1, min(len(handles), 6))),
                frameon=False,
                fontsize=style.FONT_SIZE,
                title_fontsize=style.FONT_SIZE,
                columnspacing=1.2,
                handlelength=1.6,
                **place,
            )


def _wrapped(words: str, points: float) -> str:
    return textwrap.fill(words, max(int(points / style.text_width("x")), 20))


def _read_fills(fill: Any, areas: Areas, column: str | None) -> Fill:
    """Read one fill, or join a dict of them."""
    if not isinstance(fill, dict):
        return Fill.read(fill, areas, column)
    if not fill:
        raise ValueError("`fill` is an empty dict, so there is nothing to colour the areas by.")
    fills = {name: Fill.read(one, areas, column) for name, one in fill.items()}
    panels = {part.under(name): (one, part) for name, one in fills.items() for part in one.values}
    return Fill(
        pd.DataFrame({name: one.values[part] for name, (one, part) in panels.items()}),
        common(one.label for one in fills.values()) or "",
        common(one.center for one in fills.values() if one.center is not None),
        {name: one.predicted[k] for name, (one, k) in panels.items() if k in one.predicted},
        common(one.on for one in fills.values()),
    )
