"""Carry the command's options to the library."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd

import wombling_pymc as wp
from wombling_pymc import layout
from wombling_pymc._design import columns, designs
from wombling_pymc._design.cells import rows_for
from wombling_pymc._families import FAMILIES
from wombling_pymc._fit.spec import ModelSpec
from wombling_pymc._util.messages import listing
from wombling_pymc.cli import parts
from wombling_pymc.cli.arguments import DECIDING, SCANS, flags, given, model_names
from wombling_pymc.cli.points import SurfaceResults, read_points, read_shapes
from wombling_pymc.cli.results import ALONG, Results, zone_of_areas, zones_in_brief
from wombling_pymc.cli.steps import (
    function_of,
    lines_of,
    model_arguments,
    sampling_choices,
    settings_of,
    tables_of,
)
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import columns_like, find_column
from wombling_pymc.io.join import is_spread
from wombling_pymc.io.parts import Parts
from wombling_pymc.models._registry import specs
from wombling_pymc.plot._report.places import names_in
from wombling_pymc.plot._report.results import Shown
from wombling_pymc.plot.names import spoken
from wombling_pymc.posterior._boundaries.raw import raw_ratios
from wombling_pymc.posterior._why.lines import borders_along
from wombling_pymc.posterior._why.raw_gaps import middles_of

_OF_ZONES = ("threshold", "fdr", "level")


@dataclass(frozen=True)
class Analysis:
    """One model of one map, built and checked but not yet run."""

    areas: Areas
    name: str
    options: Namespace
    arguments: dict[str, Any]
    names: pd.Series | None
    model: Any  # None for the BIC scan, and a function that makes it for a fit in parts
    lines: gpd.GeoDataFrame | None = None
    along: str | gpd.GeoDataFrame | None = None

    @classmethod
    def prepare(
        cls, areas: Areas, name: str, options: Namespace, beside: Sequence[str] = ()
    ) -> Self:
        """Refuse what can be refused before sampling. Some options may be for models `beside`."""
        _check_point_flags(name, options)
        names = names_in(areas, options.name)
        if given(options, "cases"):
            arguments = given(options, "population", "mark") | model_arguments(name, options, ())
            _check_rule(specs()[name], options)
            lines = lines_of(options)
            model = function_of(name)(areas, read_points(options.cases, options), **arguments)
            return cls(areas, name, options, arguments, names, model, lines)
        areas, data = _with_data(areas, options)
        arguments = data | model_arguments(name, options, beside)
        if name in SCANS:
            _check_scan(options)
            return cls(areas, name, options, arguments, names, None)
        _check_rule(specs()[name], options)
        along = _along(areas, options)
        if options.unit and FAMILIES[options.family or "poisson"].is_count:
            raise ValueError("The gaps of counts are ratios, which have no unit. Leave out --unit.")
        build = partial(function_of(name), **arguments)
        model = build if given(options, "parts") else build(areas)
        return cls(areas, name, options, arguments, names, model, along=along)

    def sample(self) -> Any:
        """The fit, or None for the BIC scan, which draws nothing."""
        if given(self.options, "parts"):
            return parts.fitted(self.model, self.areas, self.options)
        return None if self.model is None else wp.fit(self.model, **sampling_choices(self.options))

    def results(self, idata: Any) -> Results:
        """Boundaries, areas and the tables that go with them."""
        options = self.options
        if idata is None:
            choices = {"model": SCANS[self.name], "progressbar": not options.quiet}
            edges = function_of(self.name)(self.areas, **(choices | self.arguments))
            shown = Shown(self.areas, edges, None)
            tables = {"Parameters": pd.DataFrame(edges.attrs["base"]["parameters"]).T}
        else:
            shown = Shown.of(idata, self.areas, **given(options, *DECIDING))
            tables = tables_of(idata, self.name, options)
        if (summary := shown.summary) is None:
            summary = self._raw_summary()
            column = "ratio" if "ratio" in summary else "value"
            shown = replace(shown, summary=summary, column=column)
        if shown.has_cliffs and not isinstance(idata, Parts):
            zones = wp.posterior.zones(idata, self.areas, **given(options, *_OF_ZONES))
            summary.insert(0, "zone", zone_of_areas(zones, summary))
            tables = {"Zones": zones_in_brief(zones, self.names)} | tables
        if self.along is not None:
            tested = wp.posterior.alignment(
                idata, self.areas, self.along, **given(options, "level")
            )
            tables = {ALONG: tested} | tables
        surface = None
        if idata is not None and specs()[self.name].surface:
            surface = SurfaceResults.of(idata, self.areas, None, self.lines, options)
            tables = surface.tables() | tables
        subject = options.label or listing(map(spoken, options.outcome or ["cases"]))
        title = f"{'Cliffs' if shown.has_cliffs else 'Boundaries'} in {subject}"
        title += f", combined ({options.combine})" if options.combine else ""
        is_one = len(options.outcome or ()) == 1
        shown.edges.attrs |= given(options, "unit")
        shown = replace(shown, names=self.names, subject=subject * is_one)
        return Results(title, shown, summary, tables, settings_of(idata, self), idata, surface)

    def _raw_summary(self) -> gpd.GeoDataFrame:
        """The data themselves, for a method that fits no risks."""
        expected = self.arguments.get("expected")
        names = self.options.outcome
        bases = np.resize(np.array(expected, dtype=object), len(names)).tolist()
        values, panels = raw_ratios(self.areas, names, bases, by_outcome=len(names) > 1)
        shapes = self.areas.table[[self.areas.table.geometry.name]]
        table = panels.table(shapes, {"value" if expected is None else "ratio": values})
        centred = {"on": "Observed / expected", "reference": [1.0] * len(names)}
        table.attrs = {"on": listing(names)} if expected is None else centred
        return table


def _check_point_flags(name: str, options: Namespace) -> None:
    spec = specs().get(name)
    of_cases = spec is not None and not spec.from_columns
    if of_cases and not (options.cases and options.population):
        raise ValueError(f"The {name} model needs --cases and --population.")
    unwanted = (
        ["outcome", "expected", "strata", "time"] if of_cases else ["cases", "mark", "xy", "crs"]
    )
    unwanted += ["along"] * (spec is None or of_cases or spec.place != layout.AREA)
    unwanted += ["parts"] * (spec is None or of_cases)
    if given(options, "scheduler") and not given(options, "parts"):
        raise ValueError("--scheduler runs the parts of a fit. Give --parts too.")
    if given(options, "parts") and options.along:
        raise ValueError("--along needs a fit of the whole map. Leave out --parts.")
    unwanted += ["region"] + ["curves"] * (spec is None or spec.surface is None)
    if unused := given(options, *unwanted):
        raise ValueError(f"{listing(flags(unused))} is not for the {name} model.")


def _along(areas: Areas, options: Namespace) -> str | gpd.GeoDataFrame | None:
    """The column or the lines of --along, checked now so that a mistake costs no sampling."""
    if (along := options.along) is None:
        return None
    if Path(along).exists() and not columns_like(areas.table.columns, along):
        along = read_shapes(along)
    borders_along(areas, along, *middles_of(areas))
    return along


def _has_cliffs(spec: ModelSpec, on: str | None) -> bool:
    scale = spec.scales.get(on or spec.default_scale)
    return scale is not None and scale.least is not None


def _with_data(areas: Areas, options: Namespace) -> tuple[Areas, dict[str, Any]]:
    """The outcome and expected columns, found now so that a misspelling does not wait for PyMC."""
    outcomes = options.outcome
    expected = options.expected
    if options.population and expected:
        raise ValueError("Give --expected or --population, not both.")
    if options.population and options.family and not FAMILIES[options.family].takes_expected:
        raise ValueError(
            f"--population is not for a {options.family} outcome. A binomial one takes its numbers "
            "at risk as --expected."
        )
    table = areas.table if areas.periods is None else areas.by_period
    if is_spread(areas) and not columns_like(table.columns, outcomes[0]):
        spread = [name for name in table if str(name).startswith(f"{outcomes[0]}_")]
        if spread or options.population:
            into = f" into {listing(spread, 3)}" * bool(spread)
            raise ValueError(
                f'The table has several rows for each area, so "{outcomes[0]}" was spread '
                f"out{into}. If they are periods, name their column with --time. If they are "
                "strata such as age and sex, name them with --strata."
            )
    of_time = [*(options.time or []), None if areas.periods is None else areas.periods.name]
    for column in chain(*given(options, "outcome", "expected", "covariates", "groups").values()):
        if not designs.is_formula(column) and not columns_like(of_time, column):
            find_column(table, column)
    if options.population:
        _require_exact(areas, outcomes)
        keys = None if areas.periods is None else list(table.index.names)
        made = {
            f"expected_{o}": wp.expected_counts(table, o, options.population, area=keys)
            for o in outcomes
        }
        areas = areas.with_columns(**made)
        expected = list(made)
    data = {"outcome": outcomes, "expected": expected}
    return areas, {key: v[0] if len(v) == 1 else v for key, v in data.items() if v}


def _require_exact(areas: Areas, outcomes: list[str]) -> None:
    for outcome in outcomes:
        low, high = columns.count_bounds(rows_for(areas, outcome), outcome)
        if (low < high).any():
            raise ValueError(
                f'Some counts of "{outcome}" are suppressed, so the overall rate that --population '
                "needs is unknown. Give expected counts with --expected, or the population there "
                "with --family binomial."
            )


def _check_scan(options: Namespace) -> None:
    if len(options.outcome) > 1:
        raise ValueError("The BIC scan takes one outcome at a time.")
    if unused := given(options, *DECIDING):
        raise ValueError(f"--{next(iter(unused))} is not for the BIC scan. Use --top N.")


def _check_rule(spec: ModelSpec, options: Namespace) -> None:
    """Refuse a rule that could otherwise fail only after the sampling."""
    from wombling_pymc.posterior._boundaries.decision import Rule

    sizes = options.fdr, options.threshold, options.share, options.certainty
    mass = 0.95 if options.level is None else options.level
    least = 0.0 if _has_cliffs(spec, options.on) else None  # its size does not matter here
    prefer_cuts = spec.default_rule == "cut"
    rule = Rule.resolve(options.rule, *sizes, mass, prefer_cuts=prefer_cuts, least=least)
    if rule.name == "cut" and not spec.has_cuts:
        raise ValueError(
            f"The {spec.name} model cuts no borders. Give --threshold, or another --rule."
        )
    if options.on and options.on not in [*spec.scales, *(options.groups or [])]:
        others = listing(name for name in model_names() if options.on in specs()[name].scales)
        whose = f"is for the models {others}" if others else "is no scale, and none of --groups"
        raise ValueError(f"--on {options.on} {whose}. {spec.name} takes {listing(spec.scales)}.")
    if options.combine and len(options.outcome or ()) < 2 and not given(options, "time", "mark"):
        raise ValueError("--combine is for several outcomes or periods.")
    if options.combine and spec.place != layout.AREA:
        raise ValueError(f"{spec.name} combines the outcomes itself. Leave out --combine.")
    if options.combine and options.on in spec.scales and spec.scales[options.on].common:
        raise ValueError(
            f"--on {options.on} is common to the outcomes already. Leave out --combine."
        )
