"""What one analysis found, arranged for files and for the terminal."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._fit.panels import each_panel
from wombling_pymc._util import compat
from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.typing import Fit
from wombling_pymc.cli.points import SurfaceResults
from wombling_pymc.geography.periods import spelled
from wombling_pymc.models._registry import spec_of
from wombling_pymc.plot._report.results import Shown
from wombling_pymc.posterior._boundaries.rules import qualifiers

ALONG = "Gaps along the given lines, beside placebo lines (a jump does not show its cause)"

_SHOWN = 10  # borders printed for each outcome
_ZONES = 30  # in the report


@dataclass(frozen=True)
class Results:
    """What was `found` on a map, or in sentences for points. `tables` are small, by heading."""

    title: str
    found: Shown | list[str]
    tables: dict[str, pd.DataFrame]
    settings: dict[str, Any]
    fit: Fit | None
    surface: SurfaceResults | None

    def text(self) -> str:
        """The diagnostics, the clearest curves, and the strongest boundaries or the parameters."""
        diagnostics = [] if self.fit is None else [_diagnostics(self.tables)]
        curves = _printed(self.surface.tables()) if self.surface else []
        if isinstance(self.found, Shown):
            return "\n\n".join([*diagnostics, *curves, *self._of_borders(self.found)])
        heading = f"Parameters (lengths in {self.settings['unit of length']})"
        estimates = _printed({heading: self.tables["Parameters"]})
        return "\n\n".join([*self.found, *diagnostics, *estimates, *curves])

    def _of_borders(self, shown: Shown) -> list[str]:
        edges = shown.edges
        describe = _by_period if layout.TIME in edges else partial(_strongest, names=shown.names)
        blocks = _by_outcome(edges, describe)
        if shown.changes is not None:
            blocks += _by_outcome(shown.changes, partial(_changed, shown=shown))
        blocks += _printed({ALONG: self.tables[ALONG]}) if ALONG in self.tables else []
        if "risks_differ" in edges:
            differing = edges[edges["risks_differ"] & ~edges["boundary"]]
            if layout.TIME in edges:
                differing = differing.drop_duplicates(["left", "right"])
            blocks.append(
                "A boundary here is a cliff, where the map steps. blv is the size of the step, "
                "and ratio that of the two levels.\n"
                f"The risks differ across {counted(len(differing), 'border')} with no clear cliff."
            )
        if not edges["boundary"].any():
            flags = "--top N" if self.fit is None else "--share 0.1 or --threshold X"
            flags = "--share 0.1 or --certainty 0.5" if "risks_differ" in edges else flags
            blocks.append(
                "No border meets the rule, so the maps shade each by its probability.\n"
                f"To flag the strongest, give {flags}."
            )
        return blocks


def _by_name(edges: pd.DataFrame, names: pd.Series | None) -> pd.DataFrame:
    """With any names in place of the ids."""
    if names is None:
        return edges
    return edges.assign(left=edges["left"].map(names), right=edges["right"].map(names))


def _changed(changes: pd.DataFrame, shown: Shown) -> str:
    notes = changes.attrs
    by = ", by their trend" if notes["trend"] else ""
    counts = changes["verdict"].value_counts()
    best = changes.sort_values(["q_value", "probability"], ascending=[True, False]).head(_SHOWN)
    wanted = ["left", "right", "before", "after", "change", "low", "high", "verdict"]
    table = _by_name(best, shown.names)[wanted]
    return (
        f"{shown.span}{by}, "
        f"{counted(counts.get('widened', 0), 'gap')} widened and {counts.get('narrowed', 0):,} "
        f"narrowed ({notes['boundary']}). The clearest changes:\n"
        f"{table.to_string(index=False, float_format='%.3f')}"
    )


def _strongest(edges: pd.DataFrame, names: pd.Series | None) -> str:
    wanted = ["left", "right", "improvement", "blv", "low", "high", "ratio", "probability"]
    keys = [key for key in ("boundary", "has_data", "probability", "blv") if key in edges]
    best = edges.sort_values(keys, ascending=False, kind="stable").head(_SHOWN)
    table = _by_name(best, names).filter(wanted).dropna(axis=1, how="all")
    words = zip(np.where(best["boundary"], "yes", "no"), qualifiers(best), strict=True)
    table = table.assign(boundary=[f"{word} ({but})" if but else word for word, but in words])
    side = best["higher"].eq(best["left"]).map({True: "left", False: "right"})
    table.insert(2, "higher", side.where(best["higher"].notna(), ""))
    rule = f" ({edges.attrs['boundary']})" if "boundary" in edges.attrs else ""
    found = counted(edges["boundary"].sum(), "boundary", "boundaries")
    return (
        f"{found} among {counted(len(edges), 'border')}{rule}.{_doubts(edges)} "
        f"The strongest borders:\n{table.to_string(index=False, float_format='%.3f')}"
    )


def _diagnostics(tables: dict[str, pd.DataFrame]) -> str:
    if (found := tables.get("Parts")) is not None:
        counts = found["status"].value_counts().items()
        return f"Parts: {', '.join(f'{count:,} {status}' for status, count in counts)}."
    if (found := tables.get("Diagnostics")) is None:
        return "The draws are from a Laplace approximation, so they have no R-hat."
    return (
        f"Diagnostics: largest R-hat {found['r_hat'].max():.3f}, smallest ESS "
        f"{found['ess_bulk'].min():,.0f} (bulk) and {found['ess_tail'].min():,.0f} (tail), "
        f"{counted(found.attrs['divergences'], 'divergence')}"
    )


def _printed(tables: dict[str, pd.DataFrame]) -> list[str]:
    return [f"{title}:\n{table.to_string(float_format='%.4g')}" for title, table in tables.items()]


def _by_outcome(table: pd.DataFrame, describe: Callable[[pd.DataFrame], str]) -> list[str]:
    if layout.OUTCOME not in table:
        return [describe(table)]
    outcomes = table[layout.OUTCOME]
    return [f"{name}: {describe(table[outcomes == name])}" for name in outcomes.unique()]


def _by_period(edges: pd.DataFrame) -> str:
    periods = edges.groupby(layout.TIME, sort=False)
    found = periods["boundary"].sum()
    lines = [f"{spelled(time)}: {count:,}" for time, count in found.items()]
    if layout.FORECAST in edges:
        unseen = periods[layout.FORECAST].any()
        lines = [line + " (forecast)" * x for line, x in zip(lines, unseen, strict=True)]
    heading = (
        "Boundaries in each period, among "
        f"{counted(len(edges) // len(found), 'border')} ({edges.attrs['boundary']}):"
    )
    return "\n  ".join([heading, *lines, _doubts(edges).strip()]).rstrip()


def _doubts(edges: pd.DataFrame) -> str:
    """A sentence for each kind of verdict that needs one."""
    if "has_data" not in edges:
        return ""
    found = {
        "Another run could change the verdict on {}.": edges["close_call"],
        "Borrowed, with too few data of their own: {}.": edges["borrowed"] & edges["has_data"],
        "There is no verdict on {} without data on a side.": ~edges["has_data"],
    }
    counts = {words: int(rows.sum()) for words, rows in found.items()}
    return "".join(f" {words.format(counted(n, 'border'))}" for words, n in counts.items() if n)


def in_brief(comparison: pd.DataFrame) -> pd.DataFrame:
    """The columns of a comparison that people read, under short headings."""
    headings = {
        "dic_deviance": "DIC",
        "p_d": "pD",
        "waic_deviance": "WAIC",
        "loo_deviance": "LOO",
        "loo_diff_deviance": "from best",
        "loo_diff_se_deviance": "its s.e.",
    }
    return comparison[list(headings)].rename(columns=headings).rename_axis(None)


def zone_of_areas(zones: pd.DataFrame, summary: pd.DataFrame) -> list[int]:
    """The number of the zone for each row of an area summary."""
    found: list[int] = []
    for (_, some), (_, rows) in zip(each_panel(zones), each_panel(summary), strict=True):
        zone_of = {area: zone for zone, members in some["areas"].items() for area in members}
        found.extend(rows.index.map(zone_of))
    return found


def zones_in_brief(zones: gpd.GeoDataFrame, names: pd.Series | None) -> pd.DataFrame:
    """The largest zones, each with the names of a few of its areas."""
    table = pd.DataFrame(zones[zones.index < _ZONES].drop(columns=zones.geometry.name))
    named = (ids if names is None else [names[area] for area in ids] for ids in table["areas"])
    table = table.assign(areas=[listing(some, 3) for some in named])
    return table.rename(columns={"n_areas": "size", "risk": "risk of the whole"})


def parameters(idata: Fit, mass: float) -> pd.DataFrame:
    """The mean, sd and interval of each parameter that is not one per area or border."""
    rows = {}
    spec = spec_of(idata)
    hidden = "|".join([spec.auxiliary, *spec.unidentified])
    for name, variable in compat.group(idata, "posterior").data_vars.items():
        dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
        is_local = not {layout.AREA, layout.BORDER, layout.POINT}.isdisjoint(dims)
        if is_local or re.fullmatch(hidden, str(name)):
            continue
        for place in np.ndindex(*(variable.sizes[dim] for dim in dims)):
            entry = variable.isel(dict(zip(dims, place, strict=True)))
            labels = ", ".join(
                str(variable[dim].values[k]) for dim, k in zip(dims, place, strict=True)
            )
            draws = entry.to_numpy()
            ends = np.quantile(draws, [(1 - mass) / 2, (1 + mass) / 2])
            rows[f"{name}[{labels}]" if dims else name] = [draws.mean(), draws.std(), *ends]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "sd", "low", "high"])
