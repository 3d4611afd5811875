"""What the areas of a map are coloured by, and how."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors
from matplotlib.patches import Patch

from wombling_pymc import layout, posterior
from wombling_pymc._design.cells import varies
from wombling_pymc._fit import draws
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Bools
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import find_column
from wombling_pymc.geography.periods import spelled
from wombling_pymc.io.parts import Parts
from wombling_pymc.plot import style
from wombling_pymc.plot.names import Name, common, split, spoken

_LABELS = {
    "relative_risk": "Relative risk",
    "log_risk": "Log relative risk",
    "residual": "Residual effect",
    "shared": "Shared component",
    "specific": "Specific effect",
    "step": "Zone level",
    "fitted mean": "Fitted mean",
}


def quantity_of_lines(edges: pd.DataFrame, fill: "Fill | None") -> str | None:
    """What the borders compare, in words; None if it is unknown or what a reader would assume."""
    on = edges.attrs.get("on")
    coloured_by = None if fill is None else fill.on
    if on == layout.RELATIVE_RISK and coloured_by in (None, on, "fitted mean"):
        return None
    if on is None or (on == "raw ratio" and coloured_by is None):
        return None
    return _in_words(on)


def _in_words(on: str) -> str:
    return _LABELS[on].lower() if on in _LABELS else on.replace("_", " ")


@dataclass(frozen=True)
class Fill:
    """Values in the order of the map, with a column for each `Name`.

    `predicted` has, for those columns that have any, the areas whose value rests on no data.
    `on` is the quantity of a fit that the values summarise, if they do.
    """

    values: pd.DataFrame
    label: str
    center: float | None
    predicted: dict[Name, Bools] = field(default_factory=dict)
    on: str | None = None

    @classmethod
    def read(cls, fill: Any, areas: Areas, column: str | None = None) -> Self:
        """Understand a fit, an area summary, one or more columns' names, a Series or an array."""
        is_fit = not isinstance(fill, pd.DataFrame | pd.Series) and hasattr(fill, "groups")
        if is_fit or isinstance(fill, Parts):
            fill = posterior.area_summary(fill, areas)
        if isinstance(fill, pd.DataFrame) and {"areas", "risk"} <= set(fill):
            return cls._from_zones(fill, areas)
        if isinstance(fill, pd.DataFrame):
            return cls._from_summary(fill, areas, column or "mean")
        if column is not None:
            raise ValueError("`column` picks from a fit or an area summary, and neither is given.")
        if isinstance(fill, str):
            return cls(_from_series(_column(areas, fill), areas), fill, None)
        if isinstance(fill, list) and any(_is_column(areas, name) for name in fill):
            parts = [_column(areas, name) for name in fill]
            tables = [_from_series(part, areas, part.name) for part in parts]
            return cls(pd.concat(tables, axis=1), "", None)
        if not isinstance(fill, pd.Series):
            if np.shape(fill) != (len(areas),):
                raise ValueError(
                    f"To colour {len(areas):,} areas, give a fit, an area summary, names of "
                    f"columns, or a value for each area; got the shape {np.shape(fill)}."
                )
            fill = pd.Series(np.asarray(fill), areas.ids)
        return cls(_from_series(fill, areas), str(fill.name or ""), None)

    @classmethod
    def _from_zones(cls, zones: pd.DataFrame, areas: Areas) -> Self:
        """Each area has the risk of its zone."""
        table = pd.DataFrame(zones).explode("areas").set_index("areas")
        return replace(cls._from_summary(table, areas, "risk"), label="Risk of the zone", center=1)

    @classmethod
    def _from_summary(cls, table: pd.DataFrame, areas: Areas, column: str) -> Self:
        if column not in table:
            raise ValueError(f'The table has no column "{column}". It has {listing(table, 12)}.')
        if column == "mean" and {"median", layout.HAS_DATA} <= set(table):
            # Without data a risk is so skewed that its mean would paint a hot spot.
            table = table.assign(mean=table["mean"].where(table[layout.HAS_DATA], table["median"]))
        parts = split(table).items()
        values = pd.DataFrame({name: _aligned(part[column], areas) for name, part in parts})
        predicted = {
            name: _aligned(part[layout.HAS_DATA], areas).isin([False]).to_numpy()
            & values[name].notna().to_numpy()
            for name, part in parts
            if layout.HAS_DATA in part
        }
        predicted = {name: rows for name, rows in predicted.items() if rows.any()}
        on = table.attrs.get("on")
        reference = common(table.attrs.get("reference", ()))
        label = _LABELS.get(on, on or column)
        if on == "fitted mean" and layout.OUTCOME in table.attrs:
            label = f"Fitted {spoken(table.attrs[layout.OUTCOME])}"
        if column == "probability" and reference is not None:
            return cls(values, f"P({label.lower()} > {reference:.3g})", 0.5, predicted, on)
        if column in ("mean", "median", "status") or on is None:
            return cls(values, label, reference, predicted, on)
        center = None if column == "sd" else reference
        return cls(values, f"{label} ({column})", center, predicted, on)

    def in_panels(self, panels: list[Name]) -> Self:
        """With a column for each of these panels."""
        own = {panel: panel.among(self.values.columns) for panel in panels}
        values = pd.DataFrame({panel: self.values[name] for panel, name in own.items()})
        predicted = {panel: self.predicted[k] for panel, k in own.items() if k in self.predicted}
        return replace(self, values=values, predicted=predicted)

    @property
    def is_numeric(self) -> bool:
        """Whether the values are numbers, and not categories."""
        return all(dtype.kind in "iuf" for dtype in self.values.dtypes)

    def categories(self) -> dict[Any, Any]:
        """A colour for each category."""
        found = list(pd.Series(self.values.to_numpy().ravel()).dropna().unique())
        if set(found) <= set(style.STATUS):
            return style.STATUS
        shades = colors.to_rgba_array(style.CATEGORIES)[: len(found)]
        if len(found) > len(shades):
            shades = colormaps["cividis"](np.linspace(0.4, 1, len(found)))
        return dict(zip(sorted(found, key=str), map(tuple, shades), strict=True))

    def category_colours(self, values: pd.Series) -> list[Any]:
        """The colour of each area in one panel."""
        palette = self.categories()
        return [colors.to_rgba(palette.get(value, style.MISSING)) for value in values]

    def handles(self) -> list[Patch]:
        """Entries for the legend: the categories, and missing values if there are any.

        Categories have no colour bar, so a fit's quantity is named beside each.
        """
        palette = {} if self.is_numeric else self.categories()
        if self.on is not None:
            palette = {f"{name} {_in_words(self.on)}": shade for name, shade in palette.items()}
        if self.values.isna().any(axis=None):
            palette = palette | {"no data": style.MISSING}
        faces = [{"facecolor": colour, "label": str(name)} for name, colour in palette.items()]
        if self.predicted:
            faces.append({"facecolor": "none", "hatch": style.HATCH, "label": "No data: predicted"})
        return [Patch(edgecolor=style.OUTLINE, linewidth=0.4, **face) for face in faces]


def _is_column(areas: Areas, name: Any) -> bool:
    return name in areas.table or (isinstance(name, str) and varies(areas, name))


def _column(areas: Areas, name: str) -> pd.Series:
    table = areas.by_period if varies(areas, name) else areas.table
    return table[find_column(table, name)]


def _from_series(values: pd.Series, areas: Areas, subject: Hashable = None) -> pd.DataFrame:
    """One column; or one for each period, if the values are indexed by id and period."""
    if values.index.nlevels == 1 or areas.periods is None:
        return pd.DataFrame({Name(subject): _aligned(values, areas)})
    cells = areas.with_columns(fill_=values).by_period["fill_"]
    periods = cells.groupby(level=1, sort=False)
    return pd.DataFrame({Name(subject, spelled(time)): one.droplevel(1) for time, one in periods})


def _aligned(values: pd.Series, areas: Areas) -> pd.Series:
    """Values by id in the order of the map. Areas that have none are missing."""
    positions = draws.match_ids(areas.ids, values.index)
    if np.count_nonzero(positions >= 0) >= len(areas):  # the map is a part of what they are for
        values = values[positions >= 0]
        positions = positions[positions >= 0]
    if len(strays := values.index[(positions < 0) | values.index.duplicated()]):
        raise ValueError(
            f"The values must be indexed by the areas' ids, once each; {listing(strays)} are not."
        )
    return values.set_axis(areas.ids[positions]).reindex(areas.ids)
