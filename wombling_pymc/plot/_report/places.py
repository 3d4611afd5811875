"""Names by which a reader can find each area, and tell it from its namesakes."""

import pandas as pd

from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import columns_like, find_column

_NAMES = ("name", "county", "district", "municipality")
_REGIONS = ("state", "state_name", "province", "region", "country", "county", "district")
"""Only such columns are taken unasked. Another might hold what is not for the report's readers."""


def names_in(areas: Areas, column: str | None) -> pd.Series | None:
    """The names in a column, or in one with a usual heading. An area without one has its id."""
    if column is None:
        column = next(iter(_text_columns(areas, _NAMES)), None)
    if column is None or columns_like([areas.ids.name], column):
        return None
    names = areas.table[find_column(areas.table, column)].astype(object)
    return names.where(names.notna(), areas.ids.to_series()).astype(str)


def full_names(areas: Areas, names: pd.Series | None) -> pd.Series:
    """With the region, if any areas share a name; and with the id where that does not settle it."""
    ids = areas.ids.to_series().astype(str)
    if names is None:
        return ids
    full = pd.Series(names.to_numpy(), areas.ids).astype(str)
    for column in _text_columns(areas, _REGIONS):
        region = areas.table[column]
        longer = full.where(region.isna(), full + ", " + region.astype(str))
        if longer.nunique() > full.nunique():
            full = longer
    return full.where(~full.duplicated(keep=False), full + " (" + ids + ")")


def _text_columns(areas: Areas, headings: tuple[str, ...]) -> list[str]:
    found = (name for heading in headings for name in columns_like(areas.table.columns, heading))
    return [str(name) for name in found if areas.table[name].dtype.kind not in "iufb"]
