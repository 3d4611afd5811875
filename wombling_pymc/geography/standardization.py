"""Expected counts by indirect standardisation."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import pdtr

from wombling_pymc._cells import cell_text, doubts
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.trust import refuse
from wombling_pymc._util.typing import Ints
from wombling_pymc.geography.labels import (
    find_column,
    folded,
    is_blank,
    loose_id,
    warn_of_respellings,
)

_TOTALS = {"total", "totals", "all", "all ages", "both", "both sexes", "persons", "overall"}
_HIGHEST_LIMIT = 25  # agencies blank the counts below a limit such as 5, 10, 16 or 20
_SMALL_BLANKS = 0.25  # counts lost at random seldom give this many rows below all the known ones
_MOST_CATEGORIES = 150  # of a stratum, such as single years of age
_ROUNDED = 0.002  # how far rounding moves a total's share of the people from a half
_USE_RATES = "Correct it, or give reference rates with rates=."


def expected_counts(
    table: pd.DataFrame,
    cases: str | None = None,
    population: str = "population",
    *,
    area: str | Sequence[str] | None = None,
    strata: str | Sequence[str] = (),
    rates: float | Mapping | pd.Series | None = None,
) -> pd.Series:
    """The cases that each area would have at reference rates, given who lives there.

    An area's expected count is the sum over strata of its population times the stratum's rate.

    Parameters
    ----------
    table : DataFrame
        A row for each area, or for each area and stratum.
    cases : str, optional
        The column of counts, for internal standardisation: each stratum's rate is its cases over
        its population, among the rows whose count is not missing.
    population : str
        The column of people, or of person-years, at risk. Where it is empty, and so is the count,
        the area's expected count is missing.
    area : str or list of str, optional
        The column of area ids. By default, the index. With a list such as ``["fips", "year"]``
        each area gets a count for each period, at the rates of all periods together. To give each
        period its own rates, name it among the `strata` too.
    strata : str or list of str
        The columns that define the strata, such as age and sex.
    rates : float, dict or Series, optional
        Reference rates per person, for external standardisation: one number, or one for each
        stratum, keyed by a tuple where there are several columns of strata.

    Returns
    -------
    Series
        Indexed by `area`, in order of first appearance.

    Examples
    --------
    >>> table = pd.DataFrame({"cases": [1, 5], "population": [100, 200]}, index=["a", "b"])
    >>> expected_counts(table, "cases", "population").round(6).to_dict()
    {'a': 2.0, 'b': 4.0}
    """
    ids = table.index if area is None else _labels(table, area)
    names = [strata] if isinstance(strata, str) else list(strata)
    keys = pd.DataFrame({name: _complete(table, name).to_numpy() for name in names})
    if names and area is None and ids.name is None and ids.is_unique:
        raise ValueError("With strata, name the column of area ids with area=.")
    counts = None if cases is None or rates is not None else _amounts(table, cases, ids, _USE_RATES)
    people = _amounts(table, population, ids)
    unknown = np.isnan(people)
    if counts is not None and np.any(bad := unknown & ~np.isnan(counts)):
        raise ValueError(
            f'"{population}" is missing beside a count in the areas {listing(ids[bad].unique())}. '
            "Fill it in, or leave the count empty too."
        )
    people = np.nan_to_num(people)
    periods = [name for name in names if name in ids.names]
    _check_rows(table, ids, keys.drop(columns=periods), people)
    if rates is not None:
        rate = _external_rates(rates, keys)
    elif counts is not None:
        rate = _internal_rates(counts, people, keys, ids)
        _check_blanked_cells(str(cases), counts, people * rate, ids)
    else:
        raise ValueError("Give a column of cases (internal standardisation) or rates (external).")
    rows = pd.DataFrame({"expected": people * rate, "unknown": unknown}, index=ids)
    of_area = list(range(ids.nlevels)) if area is not None and ids.nlevels > 1 else 0
    totals = rows.groupby(level=of_area, sort=False, observed=True).sum()
    return totals["expected"].mask(totals["unknown"] > 0)


def _labels(table: pd.DataFrame, area: str | Sequence[str]) -> pd.Index:
    names = area if isinstance(area, list | tuple) else [area]
    columns = [_complete(table, name) for name in names]
    return pd.MultiIndex.from_arrays(columns) if len(columns) > 1 else pd.Index(columns[0])


def _complete(table: pd.DataFrame, name: Hashable) -> pd.Series:
    if name not in table and name in table.index.names:
        return table.index.get_level_values(name).to_series()
    column = table[find_column(table, name)]
    if (blank := is_blank(column)).any():
        rows = listing(table.index[blank])
        raise ValueError(f'"{name}" is missing in the rows {rows}. Fill it in or drop those rows.')
    return column


def _check_rows(table: pd.DataFrame, ids: pd.Index, keys: pd.DataFrame, people: np.ndarray) -> None:
    """Rows are added up by area, so each person must be in one of them, and only one."""
    areas = pd.factorize(ids.to_numpy())[0]
    if ids.has_duplicates:
        # Rows are added up over the columns that are not named as strata too.
        others = pd.DataFrame(table).select_dtypes(exclude=["number", "geometry"]).astype(str)
        others = others.drop(columns=[*keys, *ids.names], errors="ignore").reset_index(drop=True)
        others = others.loc[:, others.nunique().between(3, _MOST_CATEGORIES)]
        splits = pd.concat([keys, others], axis=1)
        labelled = [name for name in others if _TOTALS & set(map(folded, others[name].unique()))]
        _check_totals(ids, areas, splits[[*keys, *labelled]], people)
        _check_unlabelled_totals(areas, splits, people)
    for _, column in keys.items():
        warn_of_respellings(column)
    if ids.has_duplicates:
        rows = pd.DataFrame(
            np.column_stack([areas, keys.reindex(range(len(ids))), table.astype(str)])
        )
        copies = rows.duplicated().to_numpy() & (people > 0)
        if copies.any():
            refuse(
                "rows",
                f"Identical rows would be added up in {listing(ids[copies].unique())}. Drop them "
                "if they are copies, and not other people.",
            )
    if len(alike := (distinct := ids.unique())[distinct.map(loose_id).duplicated(keep=False)]):
        warn(f"The ids {listing(map(repr, alike))} are taken to be different areas.")
    if not keys.empty and ids.has_duplicates:
        stratum = keys.groupby(list(keys), observed=True).ngroup()
        # A period is compared with itself in the other areas, since it may have years of its own.
        periods = pd.factorize(ids.droplevel(0))[0] if ids.nlevels > 1 else 0 * areas
        held, usual = (stratum.groupby(by).transform("nunique") for by in (areas, periods))
        if np.any(few := held < usual):
            short = ids[few].unique()
            warn(
                f"{counted(len(short), 'area lacks', 'areas lack')} a row for some stratum, which "
                f"is taken to have nobody in it: {listing(short)}. If rows without cases were left "
                "out, add them with their population."
            )


def _check_totals(ids: pd.Index, areas: Ints, keys: pd.DataFrame, people: np.ndarray) -> None:
    """Refuse rows that are labelled as totals. If most add up like totals, there is no doubt."""
    labelled = keys.astype(str).map(lambda label: folded(label) in _TOTALS).astype(bool)
    plain = ~labelled.any(axis=1).to_numpy()
    for _, over in labelled[~plain].drop_duplicates().iterrows():
        groups = [areas, *(keys[name] for name in over.index[~over])]
        counts = pd.DataFrame({"parts": plain, "people": people * plain})
        parts, summed = counts.groupby(groups, observed=True).transform("sum").to_numpy().T
        if not np.any(rows := (labelled == over).all(axis=1).to_numpy() & (parts > 0)):
            continue
        problem = (
            f'The stratum "{listing(keys[rows].iloc[0])}" looks like a total beside its parts, in '
            f"the areas {listing(ids[rows].unique())}. Drop totals, or their people count twice."
        )
        adds_up = (parts > 1) & (summed > 0) & np.isclose(people, summed, rtol=0.02)  # rounded
        if adds_up[rows].mean() > 0.5:
            raise ValueError(problem)
        refuse(over.index[over][0], problem)


def _check_unlabelled_totals(areas: Ints, splits: pd.DataFrame, people: np.ndarray) -> None:
    """A level such as "T" is a total if, in area after area, it holds just half of the people."""
    for name, column in splits.items():
        sums = pd.Series(people).groupby([areas, column.astype(str).to_numpy()]).sum().unstack()
        shares = sums.div(sums.sum(axis=1), axis=0)[sums.count(axis=1) > 2]
        halves = ((shares - 0.5).abs() < _ROUNDED).mean()
        for category in halves.index[halves > 0.9] if len(shares) > 2 else ():
            if folded(category) not in _TOTALS:
                refuse(
                    name,
                    f'"{category}" in "{name}" has as many people as the others together, so it '
                    "looks like their total. Drop totals, or their people count twice.",
                )


def _amounts(
    table: pd.DataFrame, name: str, ids: pd.Index, advice: str = "Correct it."
) -> np.ndarray:
    column = table[find_column(table, name)]
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    no_value = np.isin(values, cell_text.CENSUS_NO_VALUE)
    values = np.where(no_value, np.nan, values)
    good = no_value | (np.isfinite(values) & (values >= 0)) | column.isna().to_numpy()
    if not good.all():
        if column[~good].astype(str).isin(["-"]).any():
            advice = 'If a dash is zero here, read the table with marks={"-": 0}.'
        raise ValueError(
            f'"{name}" must be a number of at least 0, but is {listing(column[~good].unique(), 3)} '
            f"in the areas {listing(ids[~good].unique())}. {advice}"
        )
    doubts.refuse_placeholders(name, values, doubts.in_areas(ids))
    return values


def _internal_rates(
    cases: np.ndarray, people: np.ndarray, keys: pd.DataFrame, ids: pd.Index
) -> np.ndarray:
    stratum = np.zeros(len(cases), dtype=int)
    if not keys.empty:
        stratum = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
    total = np.bincount(stratum, np.nan_to_num(cases))[stratum]
    at_risk = np.bincount(stratum, np.where(np.isnan(cases), 0, people))[stratum]
    if np.any(unknown := (at_risk == 0) & ((people > 0) | (cases > 0))):
        raise ValueError(
            "A stratum has no rate, because none of its rows has both a count and a population. "
            f"It occurs in the areas {listing(ids[unknown].unique())}. Merge it with another."
        )
    return total / np.where(at_risk > 0, at_risk, 1)


def _check_blanked_cells(name: str, cases: np.ndarray, means: np.ndarray, ids: pd.Index) -> None:
    """Refuse a table that shows no small count, if its empty cells probably held some."""
    blank = np.isnan(cases) & (means > 0)
    smallest = cases[cases > 0].min(initial=np.inf)
    if not 1 <= smallest <= _HIGHEST_LIMIT:
        return
    # The Poisson probability that each empty cell holds a count smaller than any that is shown.
    hidden = pdtr(smallest - 1, means[blank])
    if np.any((cases == 0) & (means > 0)):  # zeros are shown, so they are not what is hidden
        hidden -= pdtr(0, means[blank])
    if hidden.sum() > _SMALL_BLANKS:
        refuse(
            name,
            f'"{name}" is empty in {counted(int(blank.sum()), "row")}, in the areas '
            f"{listing(ids[blank].unique())}, and its smallest positive count is {smallest:g}. If "
            "smaller counts were blanked, the rates from the other rows are too high, and so are "
            "the expected counts. Fill in the cells, or give wp.expected_counts the rates of the "
            "whole region with rates=.",
        )


def _external_rates(rates: float | Mapping | pd.Series, keys: pd.DataFrame) -> np.ndarray:
    if isinstance(rates, pd.DataFrame):
        raise TypeError('Give rates as a Series by stratum, as in table.set_index("age")["rate"].')
    if not isinstance(rates, Mapping | pd.Series):
        values = np.asarray(float(rates))
    elif keys.empty:
        raise ValueError("The rates are by stratum: name the columns of strata with strata=.")
    else:
        series = pd.Series(rates)
        names = list(keys.columns)
        if len(names) > 1 and set(series.index.names) == set(names):
            series = series.reorder_levels(names)
        if len(repeated := series.index[series.index.duplicated()].unique()):
            raise ValueError(f"The reference rates repeat {listing(repeated)}. Give each once.")
        wanted = pd.MultiIndex.from_frame(keys) if len(names) > 1 else pd.Index(keys[names[0]])
        if len(absent := wanted[~wanted.isin(list(series.index))].unique()):
            raise ValueError(
                f"{counted(len(absent), 'stratum has', 'strata have')} no reference rate: "
                f"{listing(absent)}. The rates are for {listing(series.index)}."
            )
        values = series.reindex(wanted).to_numpy(dtype=np.float64)
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError("Reference rates must be finite numbers of at least 0.")
    if values.max(initial=0) > 1:
        refuse(
            "rates",
            f"A reference rate of {values.max():g} is more than one case a person. Divide rates "
            "per 100,000 by that number.",
        )
    return values
