"""Sample a model that the command has built, and gather its results."""

import shlex
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

import wombling_pymc as wp
from wombling_pymc import layout
from wombling_pymc._design.outcomes import exposure_columns
from wombling_pymc._fit.draws import constants_of
from wombling_pymc._fit.gathering import example
from wombling_pymc._util import compat
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Fit
from wombling_pymc.cli import parts
from wombling_pymc.cli.arguments import DECIDING, INPUTS, SAMPLING, SCANS, given
from wombling_pymc.cli.point_finding import told
from wombling_pymc.cli.points import SurfaceResults
from wombling_pymc.cli.results import ALONG, Results, parameters, zone_of_areas, zones_in_brief
from wombling_pymc.geography import Areas
from wombling_pymc.io.parts import Parts
from wombling_pymc.models._registry import specs
from wombling_pymc.plot._report.results import Shown
from wombling_pymc.plot.names import spoken
from wombling_pymc.posterior._boundaries.raw import raw_ratios
from wombling_pymc.posterior._surfaces.surfaces import surface_of

_OF_ZONES = ("threshold", "fdr", "level")


@dataclass(frozen=True)
class Analysis:
    """One model of a map or of some points, built and checked but not yet run."""

    name: str
    options: Namespace
    arguments: dict[str, Any]
    model: Any  # None for the BIC scan, and a function that makes it for a fit in parts
    areas: Areas | None = None
    names: pd.Series | None = None
    along: str | gpd.GeoDataFrame | None = None
    # For a model with a smooth surface:
    points: gpd.GeoDataFrame | None = None
    region: Areas | gpd.GeoDataFrame | None = None
    lines: gpd.GeoDataFrame | None = None

    def sample(self) -> Any:
        """The fit, or None for the BIC scan, which draws nothing."""
        options = self.options
        choices = given(options, *SAMPLING)
        choices |= {"random_seed": options.seed, "progressbar": not options.quiet}
        if self.areas is not None and given(options, "parts"):
            return parts.fitted(self.model, self.areas, options, choices)
        return None if self.model is None else wp.fit(self.model, **choices)

    def results(self, idata: Any) -> Results:
        """The boundaries of a map or the finding at points, and the tables that go with them."""
        options = self.options
        subject = options.label or listing(map(spoken, options.outcome or ["cases"]))
        settings = self._settings(idata)
        tables = {} if idata is None else self._tables(idata)
        surface = None
        if idata is not None and specs()[self.name].surface:
            surface = SurfaceResults.of(idata, self.region, self.points, self.lines, options)
            tables = surface.tables() | tables
        if self.areas is None:
            assert surface is not None
            settings["unit of length"] = surface_of(idata).plane.unit
            finding = told(surface, subject)
            return Results(f"Where {subject} changes", finding, tables, settings, idata, surface)
        shown, of_map = self._on_map(idata, self.areas)
        shown.edges.attrs |= given(options, "unit")
        is_one = len(options.outcome or ()) == 1
        shown = replace(shown, names=self.names, subject=subject * is_one)
        title = f"{'Cliffs' if shown.has_cliffs else 'Boundaries'} in {subject}"
        title += f", combined ({options.combine})" if options.combine else ""
        return Results(title, shown, of_map | tables, settings, idata, surface)

    def _on_map(self, idata: Any, areas: Areas) -> tuple[Shown, dict[str, pd.DataFrame]]:
        """The borders and the areas, and the small tables that need the map."""
        options = self.options
        tables = {}
        if idata is None:
            choices = {"model": SCANS[self.name], "progressbar": not options.quiet}
            edges = function_of(self.name)(areas, **(choices | self.arguments))
            shown = Shown(areas, edges, None)
            tables["Parameters"] = pd.DataFrame(edges.attrs["base"]["parameters"]).T
        else:
            shown = Shown.of(idata, areas, **given(options, *DECIDING))
        if (summary := shown.summary) is None:
            return self._with_raw_values(shown), tables
        if self.along is not None:
            mass = given(options, "level")
            tables[ALONG] = wp.posterior.alignment(idata, areas, self.along, **mass)
        if shown.has_cliffs and not isinstance(idata, Parts):
            zones = wp.posterior.zones(idata, areas, **given(options, *_OF_ZONES))
            summary.insert(0, "zone", zone_of_areas(zones, summary))
            tables["Zones"] = zones_in_brief(zones, self.names)
        return shown, tables

    def _with_raw_values(self, shown: Shown) -> Shown:
        """The data themselves colour the areas, for a method that fits no risks."""
        expected = self.arguments.get("expected")
        names = self.options.outcome
        bases = exposure_columns(names, expected)
        values, panels = raw_ratios(shown.areas, names, bases, by_outcome=len(names) > 1)
        column = "value" if expected is None else "ratio"
        shapes = shown.areas.table[[shown.areas.table.geometry.name]]
        table = panels.table(shapes, {column: values})
        centred = {"on": "Observed / expected", "reference": [1.0] * len(names)}
        table.attrs = {"on": listing(names)} if expected is None else centred
        return replace(shown, summary=table, column=column)

    def _tables(self, idata: Fit) -> dict[str, pd.DataFrame]:
        """The small tables of a fit, by heading."""
        if isinstance(idata, Parts):
            return {"Parts": idata.table.assign(messages=idata.table["messages"].str.join(" "))}
        mass = self.options.level or 0.95
        criteria = pd.concat([wp.posterior.dic(idata), wp.posterior.waic(idata)])
        diagnostics = wp.sampling.diagnostics(idata)
        tables = {} if diagnostics.attrs.get("approximate") else {"Diagnostics": diagnostics}
        tables |= {
            "Parameters": parameters(idata, mass),
            "Criteria": criteria[["dic", "p_d", "waic", "p_waic"]].to_frame(self.name).T,
        }
        if layout.COEFFICIENTS in compat.group(idata, "posterior"):
            tables["Coefficients"] = wp.posterior.coefficients(idata, level=mass)
        return tables | {title: make(idata) for title, make in specs()[self.name].tables.items()}

    def _settings(self, idata: Fit | None) -> dict[str, Any]:
        """What it takes to repeat the analysis."""
        settings = {
            "command": shlex.join(["wombling", *_without_folders(self.options)]),
            "model": self.name,
        }
        settings |= self.arguments
        if idata is not None and layout.APPROXIMATE in constants_of(example(idata)):
            settings["sampler"] = "Laplace approximation"
        if isinstance(idata, Parts):
            settings |= {"parts": len(idata), "seed": self.options.seed}
        elif idata is not None:
            posterior = compat.group(idata, "posterior")
            settings |= {"chains": posterior.sizes["chain"], "draws": posterior.sizes["draw"]}
            settings |= {"tune": posterior.attrs.get("tuning_steps", 0), "seed": self.options.seed}
        packages = ("wombling-pymc", "pymc", "nutpie", "arviz")
        return settings | {"versions": [f"{name} {version(name)}" for name in packages]}


def function_of(name: str) -> Callable[..., Any]:
    """The factory, or the scan."""
    return wp.bic.rank_edges if name in SCANS else getattr(wp.models, name)


def _without_folders(options: Namespace) -> list[str]:
    """The command's words, with files by their names alone. A folder may name a user or a study."""
    files = given(options, *INPUTS, "out")
    paths = set(map(Path, [*files.values(), *getattr(options, "paths", [])]))
    words = []
    for word in options.words:
        flag, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
        if value and value == getattr(options, "scheduler", None):
            value = "ADDRESS"  # which names a machine
        is_file = value and Path(value) in paths
        words.append(flag + equals + ((Path(value).name or ".") if is_file else value))
    return words
