"""Build a model from the command's options, and refuse what can be refused before sampling."""

import inspect
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import geopandas as gpd

import wombling_pymc as wp
from wombling_pymc import layout
from wombling_pymc._design import columns, designs
from wombling_pymc._design.cells import rows_for
from wombling_pymc._families import FAMILIES
from wombling_pymc._fit.spec import ModelSpec
from wombling_pymc._util.messages import listing
from wombling_pymc._util.options import check_fractions
from wombling_pymc.cli.analysis import Analysis, function_of
from wombling_pymc.cli.arguments import DECIDING, READING, SCANS, given, model_names, refuse_flags
from wombling_pymc.cli.points import lines_of, read_points, read_shapes
from wombling_pymc.cli.reading import OF_TABLE
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import columns_like, find_column
from wombling_pymc.io.join import is_spread
from wombling_pymc.models._registry import specs
from wombling_pymc.plot._report.places import names_in
from wombling_pymc.posterior._boundaries.decision import Rule
from wombling_pymc.posterior._why.lines import borders_along
from wombling_pymc.posterior._why.raw_gaps import middles_of

_MODEL_FLAGS = ("covariates", "groups", "family", "metrics", "nu", "top", "standard_error")
_OF_MAPS = (
    *("cases", "mark", "population", "strata", "omitted", "join_islands", "name", "along"),
    *("parts", "scheduler", "unit"),
)


def check_flags(name: str, options: Namespace) -> None:
    """Refuse flags that do not suit a model of a map, or each other, before any file is read."""
    spec = specs().get(name)  # the BIC scan has none
    able = [other.name for other in specs().values() if other.takes_periods]
    if options.time and name not in able:
        raise ValueError(
            f"--time is for the models {listing(able)}, and not for {name}. To take "
            "each period as an outcome of its own, give its column as --by."
        )
    of_cases = spec is not None and not spec.from_columns
    if of_cases and not (options.cases and options.population):
        raise ValueError(f"The {name} model needs --cases and --population.")
    if given(options, "scheduler") and not given(options, "parts"):
        raise ValueError("--scheduler runs the parts of a fit. Give --parts too.")
    if given(options, "parts") and options.along:
        raise ValueError("--along needs a fit of the whole map. Leave out --parts.")
    unwanted = ["outcome", "expected", "strata"] if of_cases else ["cases", "mark", "xy", "crs"]
    unwanted += ["along"] * (spec is None or of_cases or spec.place != layout.AREA)
    unwanted += ["parts"] * (spec is None or of_cases)
    unwanted += ["region"] + ["curves"] * (spec is None or spec.surface is None)
    refuse_flags(options, unwanted, f"{{}} is not for the {name} model.")
    if options.population and options.expected:
        raise ValueError("Give --expected or --population, not both.")
    if options.population and options.family and not FAMILIES[options.family].takes_expected:
        raise ValueError(
            f"--population is not for a {options.family} outcome. A binomial one takes its numbers "
            "at risk as --expected."
        )


def prepare_map(
    areas: Areas, name: str, options: Namespace, beside: Sequence[str] = ()
) -> Analysis:
    """A model of a map's columns, or of cases on it. Some options may be for models `beside` it."""
    names = names_in(areas, options.name)
    if given(options, "cases"):
        arguments = given(options, "population", "mark") | _model_arguments(name, options)
        _check_rule(specs()[name], options)
        lines = lines_of(options)
        model = function_of(name)(areas, read_points(options.cases, options), **arguments)
        return Analysis(name, options, arguments, model, areas, names, region=areas, lines=lines)
    areas, data = _with_data(areas, options)
    arguments = data | _model_arguments(name, options, beside)
    if name in SCANS:
        if len(options.outcome) > 1:
            raise ValueError("The BIC scan takes one outcome at a time.")
        refuse_flags(options, DECIDING, "{} is not for the BIC scan. Use --top N.")
        return Analysis(name, options, arguments, None, areas, names)
    _check_rule(specs()[name], options)
    along = _along(areas, options)
    if options.unit and FAMILIES[options.family or "poisson"].is_count:
        raise ValueError("The gaps of counts are ratios, which have no unit. Leave out --unit.")
    build = partial(function_of(name), **arguments)
    model = build if given(options, "parts") else build(areas)
    return Analysis(name, options, arguments, model, areas, names, along)


def prepare_points(name: str, options: Namespace) -> Analysis:
    """A model of measurements at points, which has no map."""
    of_maps = {*READING, *DECIDING, *_OF_MAPS} - {*OF_TABLE, "id", "level"}
    of_maps -= {"fdr"} if options.curves else set()
    refuse_flags(options, sorted(of_maps), f"{{}} is not for the {name} model.")
    if len(options.outcome) > 1 or len(options.expected or ()) > 1:
        raise ValueError(f"The {name} model takes one outcome at a time.")
    check_fractions(level=options.level, fdr=options.fdr)
    points = read_points(options.map, options)
    if options.id:
        points = points.set_index(find_column(points, options.id), drop=False).rename_axis(None)
    data = {key: columns[0] for key, columns in given(options, "outcome", "expected").items()}
    arguments = data | _model_arguments(name, options)
    if options.curves and arguments.get("kernel") == "exponential":
        raise ValueError("The exponential kernel is too rough for --curves. Choose another.")
    region = read_shapes(options.region) if options.region else None
    lines = lines_of(options)
    if points.crs is None and any(x is not None and x.crs for x in (region, lines)):
        raise ValueError("--curves or --region has a CRS, but the points have none. Give --crs.")
    model = function_of(name)(points, **arguments)
    return Analysis(name, options, arguments, model, points=points, region=region, lines=lines)


def _model_arguments(name: str, options: Namespace, beside: Sequence[str] = ()) -> dict[str, Any]:
    """The factory's arguments among the options. Some may be for models `beside` it."""
    asked = given(options, *_MODEL_FLAGS) | dict(options.set)
    own, *others = (inspect.signature(function_of(one)).parameters for one in (name, *beside))
    for key in asked:
        if not any(key in accepted for accepted in (own, *others)):
            takes = [word for word in own if word not in ("areas", "outcome", "expected")]
            raise ValueError(
                f'The {name} model has no option "{key}". It takes {listing(takes, 20)}.'
            )
    for key in _MODEL_FLAGS:
        if key in own and own[key].default is inspect.Parameter.empty and key not in asked:
            raise ValueError(f"The {name} model needs --{key}.")
    return {key: value for key, value in asked.items() if key in own}


def _along(areas: Areas, options: Namespace) -> str | gpd.GeoDataFrame | None:
    """The column or the lines of --along, checked now so that a mistake costs no sampling."""
    if (along := options.along) is None:
        return None
    if Path(along).exists() and not columns_like(areas.table.columns, along):
        along = read_shapes(along)
    borders_along(areas, along, *middles_of(areas))
    return along


def _with_data(areas: Areas, options: Namespace) -> tuple[Areas, dict[str, Any]]:
    """The outcome and expected columns, found now so that a misspelling does not wait for PyMC."""
    outcomes = options.outcome
    expected = options.expected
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


def _check_rule(spec: ModelSpec, options: Namespace) -> None:
    """Refuse a rule that could otherwise fail only after the sampling."""
    sizes = options.fdr, options.threshold, options.share, options.certainty
    mass = 0.95 if options.level is None else options.level
    scale = spec.scales.get(options.on or spec.default_scale)
    least = 0.0 if scale and scale.least else None  # a cliff's least size does not matter here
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
    if options.combine and scale and scale.loadings:
        raise ValueError(
            f"--on {options.on} is common to the outcomes already. Leave out --combine."
        )
