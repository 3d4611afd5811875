"""Colours, colour scales and frames that all maps share. All are safe for colour-blind readers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
from matplotlib import colormaps, colors, rc_context, ticker
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from wombling_pymc._util.typing import Floats

INK = "#111111"
OUTLINE = "#9a9a9a"
FAINT_OUTLINE = "#dcdad5"  # under a fuzzy map, whose weak lines are grey too
PAPER = "#f4f2ee"
MISSING = "#d4d4d4"
HATCH = "/////"
FONT_SIZE = 9

# A colour scale ends at most this many times as far out as this share of the values lie.
_SLACK = 2
_USUAL = 0.95
_LEAST_RATIO = 1.2  # a scale of risks reaches this far, or an even map would seem to have hot spots
VERDICTS = {"widened": "#542788", "narrowed": "#00a071"}  # neither is on the scale of risks
CONTRASTS = dict(zip(("wider", "narrower"), VERDICTS.values(), strict=True))
OVERLAY = "#e69f00"  # for lines of the user's own, unlike any boundary or risk
UNKNOWN = "#cc2fa8"  # for borders without a verdict, unlike any other line
AGREEMENT = {"some fits": "#00a071", "all fits": INK}  # the later one is drawn on top
FUZZY = colors.LinearSegmentedColormap.from_list(
    "fuzzy", ["#7fd3a8", "#2a9d8f", "#33358a", "#1a0a38"]
)
"""For lines by their strength. It has no red and no grey, and darkens steadily."""
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#333333")  # Okabe and Ito's
CATEGORIES = ("#dcc594", "#faf6d0", "#c2e5d2", "#d3c4e6")
"""For a few kinds of area. Lines show on each, and none is the blue or red of a risk."""


def _trimmed(name: str, start: float, stop: float) -> colors.Colormap:
    """A colour map without its darkest end, so that black lines show on every colour."""
    shades = colormaps[name](np.linspace(start, stop, 255))
    return colors.ListedColormap(shades).with_extremes(bad=MISSING)


DIVERGING = _trimmed("RdBu_r", 0.1, 0.9)
SEQUENTIAL = _trimmed("OrRd", 0.0, 0.8)  # red is high on either scale
STATUS = {"high": DIVERGING(0.85), "uncertain": PAPER, "low": DIVERGING(0.15)}


@dataclass(frozen=True)
class ColourScale:
    """How numbers become colours, and the bar that explains it."""

    norm: Any  # a matplotlib Normalize whose limits are set
    cmap: colors.Colormap
    label: str
    extend: str = "neither"

    @classmethod
    def spanning(
        cls,
        values: Floats,
        label: str,
        *,
        center: float | None,
        limits: tuple[float, float] | None = None,
        cmap: Any = None,
        breaks: int | Sequence[float] | None = None,
    ) -> Self:
        """A scale for these values. Around 1 it is logarithmic: half is as far as double."""
        known = values[np.isfinite(values)]
        if not len(known):
            raise ValueError("There is no finite value to colour the areas by.")
        norm: Any
        if center is None:
            middle = np.median(known)
            usual = middle - _reach(middle - known), middle + _reach(known - middle)
            norm = colors.Normalize(*(limits or usual))
        elif center == 1 and known.min() >= 0 and (limits is None or limits[0] > 0):
            reach = max(np.exp(_reach(np.abs(np.log(known[known > 0])))), _LEAST_RATIO)
            norm = colors.LogNorm(*(limits or (1 / reach, reach)))
        else:
            reach = _reach(np.abs(known - center)) or 1.0
            # It ends where the values do, since a share or a rate cannot go much beyond them.
            low = max(center - reach, known.min()) if known.min() < center else center - reach
            high = min(center + reach, known.max()) if known.max() > center else center + reach
            norm = colors.Normalize(*(limits or (low, high)))
        if center is not None and not norm.vmin < center < norm.vmax:
            raise ValueError(f"`limits` must lie either side of the centre, {center:g}.")
        shades = _shades(cmap, None if center is None else float(norm(center)))
        below, above = norm.vmin - known.min(), known.max() - norm.vmax
        slack = 1e-6 * (norm.vmax - norm.vmin)
        ends = ("neither", "min", "max", "both")[int(below > slack) + 2 * int(above > slack)]
        scale = cls(norm, shades, label, ends)
        return scale if breaks is None else scale._classed(_cuts(breaks, known), center)

    def _classed(self, cuts: Floats, center: float | None) -> Self:
        """A colour for each class, in even steps from the centre or from the lowest."""
        classes = np.arange(len(cuts) + 1)
        if center is None:
            shades = self.cmap(classes / len(cuts))
        else:
            neutral = (np.searchsorted(cuts, center) + np.searchsorted(cuts, center, "right")) / 2
            steps = (classes - neutral) / max(neutral, len(cuts) - neutral)
            middle = float(self.norm(center))
            shades = self.cmap(middle + steps * np.where(steps < 0, middle, 1 - middle))
        cmap, norm = colors.from_levels_and_colors(list(cuts), list(shades), extend="both")
        return type(self)(norm, cmap, self.label, "both")

    def colours(self, values: Floats) -> Floats:
        """An RGBA row for each value; grey for a missing one."""
        is_classed = isinstance(self.norm, colors.BoundaryNorm)
        within = values if is_classed else np.clip(values, self.norm.vmin, self.norm.vmax)
        shades = self.cmap(self.norm(within))
        return np.where(np.isnan(values)[:, None], colors.to_rgba(MISSING), shades)

    def add_bar(self, ax: Axes, /, **placement: Any) -> None:
        """Draw the colour bar, beside `ax` unless placed otherwise."""
        placement = placement or {"cax": ax.inset_axes((1.03, 0.1, 0.025, 0.8))}
        mappable = ScalarMappable(self.norm, self.cmap)
        low, high = self.norm.vmin, self.norm.vmax
        bar = ax.figure.colorbar(mappable, extend=self.extend, **placement)
        if isinstance(self.norm, colors.LogNorm):
            bar.set_ticks(_ratio_ticks(low, high))
            bar.formatter = ticker.FormatStrFormatter("%g")
            bar.minorticks_off()
        elif isinstance(self.norm, colors.BoundaryNorm):
            cuts = list(self.norm.boundaries)
            bar.set_ticks(cuts, labels=[f"{x:g}" for x in cuts])
        bar.set_label(self.label, fontsize=FONT_SIZE)
        bar.ax.tick_params(labelsize=FONT_SIZE - 1, length=2, width=0.5)
        bar.outline.set_linewidth(0.4)


def _reach(distances: Floats) -> float:
    """The largest, unless a few lie so far out that they would leave all others pale."""
    if not len(distances):
        return 0.0
    largest = max(distances.max(), 0.0)
    usual = np.quantile(np.unique(distances), _USUAL)  # the areas of a zone count as one
    return float(min(largest, _SLACK * usual) if usual > 0 else largest)


def _cuts(breaks: int | Sequence[float], values: Floats) -> Floats:
    """The values between classes. For a number of classes, they are rounded quantiles."""
    cuts = np.asarray([] if isinstance(breaks, str) else breaks, dtype=np.float64)
    if isinstance(breaks, int):
        quantiles = np.quantile(values, np.arange(1, breaks) / breaks)
        cuts = np.unique([float(f"{x:.3g}") for x in quantiles])
    if cuts.ndim != 1 or len(cuts) < 2 or not np.all(np.diff(cuts) > 0):
        raise ValueError(
            "`breaks` is a number of classes, from 3, or two or more rising values such as "
            "[0.5, 0.8, 1.25, 2]. The values must vary enough to fill three classes."
        )
    return cuts


def _shades(cmap: Any, middle: float | None) -> colors.Colormap:
    """The colour map, cut so that its neutral colour falls `middle` of the way along."""
    if middle is None:
        return SEQUENTIAL if cmap is None else plt.get_cmap(cmap)
    full = DIVERGING if cmap is None else plt.get_cmap(cmap)
    steps = (np.linspace(0, 1, 255) - middle) / max(middle, 1 - middle)
    return colors.ListedColormap(full(0.5 + steps / 2))


def _ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios either side of 1, about evenly spaced on a log scale."""
    reach = max(high, 1 / low)
    if reach < 1.6:
        ticks = ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high)
    else:
        ladders = ((3, [1.5, 2]), (10, [2, 4, 8]), (100, [3, 10, 30]), (np.inf, [10, 100, 1000]))
        above = np.array(next(ladder for most, ladder in ladders if reach < most))
        ticks = np.r_[[float(f"{1 / tick:.2g}") for tick in above[::-1]], 1, above]
    return [tick for tick in ticks if low <= tick <= high]


def aspect(shapes: gpd.GeoSeries) -> float:
    """How much longer a unit of y is drawn than one of x: more than 1 for degrees."""
    if shapes.crs is None or not shapes.crs.is_geographic:
        return 1.0
    return float(1 / np.cos(np.radians(shapes.total_bounds[[1, 3]].mean())))


def map_size(shapes: gpd.GeoSeries, longest: float) -> tuple[float, float]:
    """A width and a height in inches that suit the map."""
    west, south, east, north = shapes.total_bounds
    tall = float(np.clip(aspect(shapes) * (north - south) / ((east - west) or 1), 0.3, 2))
    return longest / max(1, tall), longest * min(1, tall)


def new_axes(shapes: gpd.GeoSeries) -> Axes:
    """A figure of about a page's width, with room for a colour bar and a legend."""
    width, height = map_size(shapes, 5.8)
    return new_chart(max(width, 3.5) + 1.0, height + 0.8)


class _ForPrint(Figure):
    """Matplotlib would embed Type 3 fonts, which many publishers refuse."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)


def new_figure(width: float, height: float) -> Figure:
    """Of this size in inches."""
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=_ForPrint)


def new_chart(width: float, height: float) -> Axes:
    """The one axes of a new figure."""
    return new_figure(width, height).add_subplot()


def finish_chart(ax: Axes, x_label: str | None, y_label: str | None) -> None:
    """Label the axes, and leave out the frame's top and right."""
    ax.set_xlabel(x_label or "", fontsize=FONT_SIZE)
    ax.set_ylabel(y_label or "", fontsize=FONT_SIZE)
    ax.tick_params(labelsize=FONT_SIZE - 1)
    ax.spines[["top", "right"]].set_visible(False)


def legend_above(ax: Axes) -> None:
    """In one row over a chart, for two entries."""
    ax.legend(
        frameon=False, fontsize=FONT_SIZE, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1)
    )


def label_ratios(axis: Axis) -> None:
    """Mark a log axis with round ratios."""
    axis.set_ticks(_ratio_ticks(*axis.get_view_interval()))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def frame(ax: Axes, shapes: gpd.GeoSeries) -> None:
    """Show the whole map undistorted, without axes."""
    west, south, east, north = shapes.total_bounds
    margin = 0.01 * max(east - west, north - south)
    ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
    ax.set_aspect(aspect(shapes))
    ax.set_axis_off()


def text_width(words: str, size: float = FONT_SIZE) -> float:
    """Roughly, in points. A letter is a little over half as wide as its font's size."""
    return 0.56 * size * max(map(len, words.splitlines()), default=0)


def line_width(n_areas: int) -> float:
    """The width of a boundary in points: thinner where the areas are many."""
    return float(np.clip(2.2 * (100 / n_areas) ** 0.3, 0.3, 2.2))
