"""The command's options."""

import ast
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NoReturn

from wombling_pymc import __version__, models
from wombling_pymc._util.messages import listing

AUTO = " "  # --parts without a value, which no column is called
SCANS = {"bic": "sar", "bic_car": "car"}

READING = (
    *("table", "id", "neighbors", "table_id", "by", "only_matched", "suppressed", "tolerance"),
    *("layer", "sheet", "encoding", "decimal", "header"),
    *("time", "time_format", "wide", "crosswalk", "add_up"),
)
INPUTS = ("map", "table", "neighbors", "crosswalk", "cases", "curves", "region", "along")
SAMPLING = ("draws", "tune", "chains", "cores", "target_accept", "sampler", "max_seconds")
DECIDING = ("on", "rule", "fdr", "threshold", "share", "certainty", "level", "combine")

_COLUMNS: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COL"}


def _one_of(find: Callable[[], Iterable[str]]) -> Callable[[str], str]:
    """A type for choices that are looked up only when one is given, since that imports pandas."""

    def choice(text: str) -> str:
        name = text.lower().replace("-", "_")
        if name not in (names := list(find())):
            raise ArgumentTypeError(f"invalid choice: {text!r} (choose from {', '.join(names)})")
        return name

    return choice


def model_names() -> list[str]:
    """The models of a map's columns."""
    from wombling_pymc.models._registry import specs

    return [name for name in dir(models) if specs()[name].from_columns]


def _family_names() -> Iterable[str]:
    from wombling_pymc._families import choices

    return choices()


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}\nSee {self.prog} --help.\n")


def parse(words: list[str]) -> Namespace:
    """Read the command line, or leave with help or a short error."""
    parser = _Parser(
        prog="wombling",
        description="Where on a map does risk change abruptly, and how sure are we?",
        epilog="Start with: wombling demo --out demo",
    )
    parser.add_argument("--version", action="version", version=f"wombling {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (_add_demo, _add_fit, _add_compare):
        command = add(commands)
        command.add_argument("--quiet", action="store_true", help="show no progress bar")
        command.add_argument("--debug", action="store_true", help="show an error's traceback")
    options = parser.parse_args(words or ["--help"])
    options.words = words
    if options.command == "fit":
        if not (options.outcome or options.cases):
            commands.choices["fit"].error("the following arguments are required: --outcome")
        implied = {"areal_point_process": options.cases, "gaussian_process": options.xy}
        implied |= {"space_time": options.time, "car": True}
        options.model = options.model or next(name for name, flag in implied.items() if flag)
    return options


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user set, so that the library's defaults hold for the rest."""
    values = {name: getattr(options, name, None) for name in names}
    return {k: v for k, v in values.items() if v is not None and v is not False and v != []}


def refuse_flags(options: Namespace, names: Iterable[str], message: str) -> None:
    """Refuse any of these options. Those that the user set stand for the message's ``{}``."""
    if flags := [f"--{name.replace('_', '-')}" for name in given(options, *names)]:
        raise ValueError(message.format(listing(flags)))


def _add_demo(commands: Any) -> ArgumentParser:
    about = "find the boundaries in the homicides around St Louis"
    parser = commands.add_parser("demo", help=about, description=f"{about[0].upper()}{about[1:]}.")
    parser.add_argument(
        "--out", type=Path, default=Path("demo"), metavar="DIR", help="default: demo"
    )
    parser.add_argument("--seed", type=_whole, default=1, metavar="N", help="default: 1")
    return parser


def _add_fit(commands: Any) -> ArgumentParser:
    parser = commands.add_parser(
        "fit",
        help="fit a model to a map, and write its boundaries and a report",
        usage="%(prog)s MAP [--table FILE] --id COL --outcome COL --expected COL "
        "[--model NAME] --out DIR [options]",
        description="Fit a model and write borders and areas (GeoPackage and CSV), fit.nc, map.png "
        "and report.html; with --time, the changes too. Earlier files are replaced only when the "
        "new ones are complete.",
    )
    parser.add_argument(
        "map", metavar="MAP", help="shapefile, zip, GeoPackage, geodatabase, GeoJSON, GeoParquet"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write to")
    names = [*dir(models), *SCANS]
    about = f"{', '.join(names)} (default: car, or what --time, --xy or --cases implies)"
    parser.add_argument("--model", type=_one_of(lambda: names), metavar="NAME", help=about)
    _add_analysis(parser)
    add = parser.add_argument_group("large maps").add_argument
    about = "fit in parts: the regions of a column, so many, or by default of about 250 areas"
    add("--parts", nargs="?", const=AUTO, metavar="COL|N", help=about)
    add("--scheduler", metavar="ADDRESS", help="run the parts on this Dask cluster")
    _add_points(parser.add_argument_group("points").add_argument)
    return parser


def _add_compare(commands: Any) -> ArgumentParser:
    parser = commands.add_parser(
        "compare",
        help="compare models by DIC, WAIC and LOO",
        usage="%(prog)s FIT FIT ... [--out DIR]\n"
        "       %(prog)s MAP --models NAME NAME ... --outcome COL --expected COL [options]",
        description="Compare saved fits, or fit several models to one map and compare those.",
    )
    about = "folders that `fit` wrote, or netCDF files; with --models, the map"
    parser.add_argument("paths", nargs="+", type=Path, metavar="FIT", help=about)
    about = "folder for comparison.csv, and for each model's results"
    parser.add_argument("--out", type=Path, metavar="DIR", help=about)
    listed = _COLUMNS | {"metavar": "NAME", "help": "as for fit's --model"}
    parser.add_argument("--models", "--model", type=_one_of(model_names), **listed)
    _add_analysis(parser)
    return parser


def _add_analysis(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    about = "text, Excel, Stata, SAS, SPSS or R, to join to the map by id"
    add("--table", metavar="FILE", help=about)
    add("--id", metavar="COL", help="the areas' ids")
    add("--time", help="the periods: one column, or several such as year week", **_COLUMNS)
    add("--outcome", help="the counts of each outcome", **_COLUMNS)
    add("--expected", help="the expected counts, or the number at risk if binomial", **_COLUMNS)
    add("--population", metavar="COL", help="work out expected counts at the map's overall rate")
    add("--strata", help="with --population: a long table's age, sex and so on", **_COLUMNS)
    add("--standard-error", help="of each estimate, with --family gaussian", **_COLUMNS)
    add("--covariates", "--covariate", help='columns, or a formula: "~ log(income)"', **_COLUMNS)
    add("--name", metavar="COL", help="the areas' names (default: a column such as name)")
    add("--label", metavar="WORDS", help='the outcome, for titles: "lung cancer deaths"')
    add("--unit", metavar="WORDS", help='of a measurement\'s differences: "percentage points"')
    add("--suppressed", type=_range, metavar="LOW-HIGH", help='what "Suppressed" can be, as 1-9')
    _add_reading(parser.add_argument_group("reading").add_argument)

    add = parser.add_argument_group("model").add_argument
    add(
        "--family",
        type=_one_of(_family_names),
        metavar="NAME",
        help="poisson (default), binomial, negative_binomial, zero_inflated_poisson, "
        "zero_inflated_negative_binomial or gaussian",
    )
    add("--metrics", "--metric", help="for dissimilarity: what may explain a boundary", **_COLUMNS)
    add("--groups", "--group", help="columns of regions, each of which gets an effect", **_COLUMNS)
    add("--nu", type=float, metavar="X", help="for site-edge models: the binding strength")
    add("--top", type=_whole, metavar="N", help="for the BIC scan: how many boundaries")
    about = "any other argument of the model's function, such as residuals=car"
    add("--set", type=_setting, action="append", default=[], metavar="KEY=VALUE", help=about)

    add = parser.add_argument_group("sampling").add_argument
    about = "laplace: a close approximation in seconds (default: auto, which is exact)"
    add("--sampler", choices=("auto", "nutpie", "pymc", "laplace"), metavar="NAME", help=about)
    add("--draws", type=_whole, metavar="N", help="kept in each chain")
    add("--tune", type=_whole, metavar="N", help="to warm up each chain")
    add("--chains", type=_whole, metavar="N")
    add("--cores", type=_whole, metavar="N")
    add("--target-accept", type=float, metavar="P", help="raise towards 1 against divergences")
    add("--max-seconds", type=float, metavar="S", help="stop sampling after so long")
    add("--seed", type=_whole, metavar="N", help="default: a new one, which the report records")
    _add_deciding(parser.add_argument_group("boundaries").add_argument)


def _add_reading(add: Any) -> None:
    add("--neighbors", "--neighbours", metavar="WHICH", help="rook (default), queen, or a file")
    add("--tolerance", type=float, metavar="METRES", help="close gaps up to this width")
    add("--join-islands", action="store_true", help="join each island to its nearest area")
    add("--table-id", metavar="COL", help="the table's ids, if named otherwise than the map's")
    add("--by", help="in a long table, what tells an area's rows apart", **_COLUMNS)
    add("--only-matched", action="store_true", help="leave out areas that are not in the table")
    add("--layer", metavar="NAME", help="of a file with several maps")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--encoding", metavar="NAME", help="of the table, such as cp1250")
    add("--decimal", choices=(".", ","), metavar="MARK", help='the table\'s "." or ","')
    add("--header", help="the header's line, or names for a table without one", **_COLUMNS)
    add("--time-format", metavar="PATTERN", help="how periods are written, such as %%d/%%m/%%Y")
    add("--wide", help="what a column for each period holds: cases, for cases_2010", **_COLUMNS)
    add("--crosswalk", metavar="FILE", help="the table's old ids, and the map's")
    add("--add-up", help="the counts to add up where the crosswalk merges areas", **_COLUMNS)
    add("--trust", help="columns that are right, though an error doubts them", **_COLUMNS)
    marks = _COLUMNS | {"metavar": "MARK"}
    add("--zero", help="cells that stand for zero, such as -", **marks)
    add("--missing", help="cells that stand for no value, such as -999", **marks)
    about = "what a column holds in rows that the table leaves out, as cases=0 or Deaths=0-9"
    add("--omitted", type=_omitted, help=about, **_COLUMNS | {"metavar": "COL=COUNT"})


def _add_points(add: Any) -> None:
    add("--cases", metavar="FILE", help="for a point process on MAP: the cases' locations")
    add("--mark", metavar="COL", help="the cases' type, such as their disease")
    about = "coordinates, if the cases (or MAP, for gaussian_process) are a table"
    add("--xy", nargs=2, metavar=("X", "Y"), help=about)
    add("--crs", metavar="CODE", help="of those coordinates, such as EPSG:4326")
    add("--curves", metavar="FILE", help="lines or polygons to test against a smooth surface")
    add("--region", metavar="FILE", help="for gaussian_process: polygons to draw the surface in")


def _add_deciding(add: Any) -> None:
    rules: tuple[str, ...] = ("fdr", "threshold", "top", "exceedance", "interval", "epsilon", "cut")
    rules += ("frontier", "substantial_frontier")
    about = "relative_risk, log_risk, residual, one of --groups, or a model's own, such as step"
    add("--on", metavar="SCALE", help=about)
    add("--along", metavar="COL|FILE", help="test whether gaps follow these regions or lines")
    add("--rule", choices=rules, metavar="RULE", help=", ".join(rules))
    add("--fdr", type=float, metavar="P", help="the false discovery rate (default: 0.05)")
    add("--threshold", type=float, metavar="X", help="the least difference (step: log ratio)")
    add("--share", type=float, metavar="P", help="flag this share of the borders")
    add("--certainty", type=float, metavar="P", help="the probability that a boundary must exceed")
    add("--level", type=float, metavar="P", help="the mass of the intervals (default: 0.95)")
    about = "one set of boundaries for all outcomes and periods"
    add("--combine", choices=("mean", "all"), help=about)


def _whole(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"give a whole number, not {text}")
    return int(text)


def _range(text: str) -> tuple[int, int]:
    if not (ends := re.fullmatch(r"(\d+) ?[-,] ?(\d+)", text)):
        raise ArgumentTypeError(f"give a range such as 1-9, not {text}")
    return int(ends[1]), int(ends[2])


def _omitted(text: str) -> tuple[str, str]:
    column, equals, count = text.rpartition("=")
    if not equals:
        raise ArgumentTypeError(f"give a column and its count, as cases=0, not {text}")
    return column, count


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"give KEY=VALUE, not {text}")
    try:
        return key, ast.literal_eval({"true": "True", "false": "False"}.get(value, value))
    except (ValueError, SyntaxError):
        return key, value
