"""What tells the panels of a figure apart."""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from wombling_pymc import layout
from wombling_pymc._fit.panels import each_panel
from wombling_pymc._util.messages import listing
from wombling_pymc.geography.periods import find_period, spelled


@dataclass(frozen=True)
class Name:
    """A `subject`, such as an outcome or a model, and a period. None stands for any."""

    subject: Hashable = None
    time: str | None = None

    def __str__(self) -> str:
        return ", ".join(str(part) for part in (self.subject, self.time) if part is not None)

    def under(self, heading: Hashable) -> Self:
        """As a part of what has this heading."""
        subject = heading if self.subject is None else f"{heading}: {self.subject}"
        return type(self)(subject, self.time)

    def among(self, names: Collection["Name"]) -> "Name | None":
        """The one of `names` that is drawn in this panel."""
        fitting = (self, Name(self.subject), Name(None, self.time), Name())
        return next((name for name in fitting if name in names), None)


def spoken(column: Hashable) -> str:
    """A column's name as words."""
    return str(column).replace("_", " ")


def common(values: Iterable[Any]) -> Any:
    """The value that all have, or None if they differ."""
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None


def split(table: pd.DataFrame) -> dict[Name, Any]:
    """The part of a table of results for each outcome and period."""
    parts = {}
    for labels, part in each_panel(table):
        time = spelled(labels[layout.TIME]) if layout.TIME in labels else None
        parts[Name(labels.get(layout.OUTCOME), time)] = part
    return parts or {Name(): table}


def of_one_outcome(table: pd.DataFrame, outcome: str | None) -> Any:
    """The rows of an outcome, which need not be named if it is the only one."""
    known = list(table[layout.OUTCOME].unique()) if layout.OUTCOME in table else [None]
    if outcome is None and len(known) == 1:
        return table
    if known == [None]:
        raise ValueError("There is only one outcome here. Leave out `outcome`.")
    if outcome not in known:
        raise ValueError(f"`outcome` must be one of {listing(known)}; got {outcome!r}.")
    return table[table[layout.OUTCOME] == outcome]


def panel_names(sources: list[list[Name]], outcome: Any, time: Any) -> list[Name]:
    """Each subject in each period, as the first source that has any gives them, or those asked."""
    subjects = _first_with_any([name.subject for name in names] for names in sources)
    times = _first_with_any([name.time for name in names] for names in sources)
    if outcome is not None:
        if subjects == [None]:
            raise ValueError("There is only one outcome here. Leave out `outcome`.")
        subjects = [outcome]
    if time is not None:
        if times == [None]:
            raise ValueError("There are no periods here. Leave out `time`.")
        asked = list(time) if pd.api.types.is_list_like(time) else [time]
        times = [times[find_period(pd.Index(times), one)] for one in asked or [time]]
    panels = [Name(subject, period) for subject in subjects for period in times]
    for names in filter(None, sources):
        if unknown := [panel for panel in panels if panel.among(names) is None]:
            raise ValueError(
                f"There is nothing to draw for {listing(unknown)}, only for {listing(names)}."
            )
    return panels


def _first_with_any(candidates: Iterable[list[Any]]) -> list[Any]:
    distinct = ([x for x in dict.fromkeys(labels) if x is not None] for labels in candidates)
    return next(filter(None, distinct), [None])
