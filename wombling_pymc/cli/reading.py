"""Read the map and the table that the options describe."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import wombling_pymc as wp
from wombling_pymc.cli.arguments import READING, given, refuse_flags
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import find_column
from wombling_pymc.io.map_files import read_map

OF_TABLE = ("sheet", "encoding", "decimal", "header", "marks")


def read_data(path: str | Path, options: Namespace) -> tuple[Areas, Namespace]:
    """The areas, and the options as they stand once any strata are added up."""
    frame = read_map(path, options.layer, options.id, options.encoding)
    choices = reading_choices(options)
    if options.strata:
        of_table = {name: choices.pop(name) for name in OF_TABLE if name in choices}
        choices["table"], options = _standardised(options, of_table)
        choices.pop("by", None)
        if options.crosswalk:
            choices["add_up"] = [*options.outcome, *options.expected]
    if getattr(options, "cases", None) and not options.table:  # they are for the table of cases
        choices = {name: value for name, value in choices.items() if name not in OF_TABLE}
    choices.pop("layer", None)  # it has served for the map
    areas = wp.read_areas(frame, **choices)
    return areas.with_islands_joined() if options.join_islands else areas, options


def reading_choices(options: Namespace) -> dict[str, Any]:
    choices = given(options, *READING)
    if options.header and len(options.header) == 1 and options.header[0].isdecimal():
        choices["header"] = int(options.header[0])
    if marks := dict.fromkeys(options.zero or [], 0) | dict.fromkeys(options.missing or []):
        choices["marks"] = marks
    if options.omitted:
        choices["omitted"] = dict(options.omitted)
    return choices


def _standardised(options: Namespace, of_table: dict[str, Any]) -> tuple[pd.DataFrame, Namespace]:
    """A row for each area (and period) with cases and expected counts, and options naming those.

    Each value of ``--by``, such as a period or a disease, is an outcome with rates of its own.
    """
    if not (options.table and options.id and options.population):
        raise ValueError("--strata needs --table, --id and --population, and no --expected.")
    refuse_flags(
        options,
        ["omitted", "wide", "add_up"],
        "{} cannot go with --strata, which needs a row with the population of every area and "
        "stratum. Work out the expected counts first, with wp.expected_counts in Python.",
    )
    long = wp.io.read_table(options.table, options.table_id or options.id, **of_table)
    named = [options.table_id or options.id, *(options.time or [])]
    keys = [str(find_column(long, name)) for name in named]
    by = [find_column(long, name) for name in options.by or []]
    rows = long.groupby(keys, sort=False)
    table = rows.first().loc[:, (rows.nunique() <= 1).all()]  # such as names and covariates
    outcomes = []
    for values, part in long.groupby(by, sort=False, dropna=False) if by else [((), long)]:
        for outcome in options.outcome:
            name = "_".join(map(str, [outcome, *values]))
            table[f"expected_{name}"] = wp.expected_counts(
                part, outcome, options.population, area=keys, strata=options.strata
            )
            cases = pd.to_numeric(part[find_column(part, outcome)])
            # An area's total is unknown if any of its strata is.
            cell = [part[key] for key in keys]
            table[name] = cases.groupby(cell).sum().mask(cases.isna().groupby(cell).any())
            outcomes.append(name)
    expected = [f"expected_{name}" for name in outcomes]
    changes = {"outcome": outcomes, "expected": expected, "population": None}
    return table.reset_index(), Namespace(**(vars(options) | changes))
