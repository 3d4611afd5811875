"""Carry the command's options to a model of points."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd

import wombling_pymc as wp
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Fit
from wombling_pymc.cli.arguments import DECIDING, READING, flags, given
from wombling_pymc.cli.point_finding import told
from wombling_pymc.cli.points import SurfaceResults, read_points, read_shapes
from wombling_pymc.cli.reading import OF_TABLE
from wombling_pymc.cli.results import PointResults
from wombling_pymc.cli.steps import (
    function_of,
    lines_of,
    model_arguments,
    sampling_choices,
    settings_of,
    tables_of,
)
from wombling_pymc.geography.labels import find_column
from wombling_pymc.plot.names import spoken
from wombling_pymc.posterior._surfaces.surfaces import surface_of

_OF_MAPS = (
    *("cases", "mark", "population", "strata", "omitted", "join_islands", "name", "along"),
    *("parts", "scheduler", "unit"),
)


@dataclass(frozen=True)
class PointAnalysis:
    """One model of some points, built and checked but not yet run."""

    name: str
    options: Namespace
    arguments: dict[str, Any]
    model: Any
    points: gpd.GeoDataFrame
    region: gpd.GeoDataFrame | None
    lines: gpd.GeoDataFrame | None

    @classmethod
    def prepare(cls, options: Namespace) -> Self:
        """Read the files, and refuse what can be refused before sampling."""
        name = options.model
        of_maps = {*READING, *DECIDING, *_OF_MAPS} - {*OF_TABLE, "id", "level"}
        of_maps -= {"fdr"} if options.curves else set()
        if unused := given(options, *sorted(of_maps)):
            raise ValueError(f"{listing(flags(unused))} is not for the {name} model.")
        if len(options.outcome) > 1 or len(options.expected or ()) > 1:
            raise ValueError(f"The {name} model takes one outcome at a time.")
        points = read_points(options.map, options)
        if options.id:
            points = points.set_index(find_column(points, options.id), drop=False).rename_axis(None)
        data = {key: columns[0] for key, columns in given(options, "outcome", "expected").items()}
        arguments = data | model_arguments(name, options, ())
        if options.curves and arguments.get("kernel") == "exponential":
            raise ValueError("The exponential kernel is too rough for --curves. Choose another.")
        region = read_shapes(options.region) if options.region else None
        lines = lines_of(options)
        if points.crs is None and any(x is not None and x.crs for x in (region, lines)):
            raise ValueError(
                "--curves or --region has a CRS, but the points have none. Give --crs."
            )
        model = function_of(name)(points, **arguments)
        return cls(name, options, arguments, model, points, region, lines)

    def sample(self) -> Fit:
        """The fit."""
        return wp.fit(self.model, **sampling_choices(self.options))

    def results(self, idata: Fit | None) -> PointResults:
        """The surface, and the tables that go with it."""
        assert idata is not None
        surface = SurfaceResults.of(idata, self.region, self.points, self.lines, self.options)
        subject = self.options.label or spoken(self.arguments["outcome"])
        title = f"Where {subject} changes"
        finding = told(surface, subject)
        tables = surface.tables() | tables_of(idata, self.name, self.options)
        unit = {"unit of length": surface_of(idata).plane.unit}
        return PointResults(title, finding, surface, tables, settings_of(idata, self) | unit)
