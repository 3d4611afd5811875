"""Split real counts in two, to see whether what one half shows recurs in the other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wombling_pymc._design import columns
from wombling_pymc._design.outcomes import column_names, exposure_columns
from wombling_pymc._util.messages import listing
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import find_column


def split(
    areas: Areas,
    outcome: str | Sequence[str],
    expected: str | Sequence[str],
    *,
    random_seed: Any = None,
) -> tuple[Areas, Areas]:
    """Send each case to one of two halves, by the toss of a coin.

    If the counts are Poisson, the halves are independent data sets with the same relative risks.
    Each has half the cases, so it shows fewer boundaries than the whole. Anything that the halves
    share recurs as well, such as a wrong expected count or cases that come in clusters.

    Parameters
    ----------
    areas : Areas
    outcome, expected : str or list of str
        Columns of counts and of expected counts. A missing count is missing in both halves.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    tuple of Areas
        The same map twice, with the counts split and the expected counts halved.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> halves = wp.studies.split(areas, "deaths_1979", "expected_1979", random_seed=1)
    >>> int(sum(half.table["deaths_1979"].sum() for half in halves))
    836
    """
    outcomes = column_names(outcome, "outcome")
    rng = np.random.default_rng(random_seed)
    first: dict[Any, Any] = {}
    second: dict[Any, Any] = {}
    for name, base in zip(outcomes, exposure_columns(outcomes, expected), strict=True):
        counts, high = columns.count_bounds(areas, name)
        if (censored := high > counts).any():
            raise ValueError(
                f'A suppressed count cannot be split, and "{name}" has some: '
                f"{listing(areas.ids[censored])}. Mark them as missing first."
            )
        columns.check_expected(areas, name, base, counts)
        heads = rng.binomial(np.nan_to_num(counts).astype(np.int64), 0.5)
        tails = counts - heads
        if not np.isnan(counts).any():
            tails = tails.astype(np.int64)
        halved = {find_column(areas.table, base): columns.numbers(areas, base, missing=True) / 2}
        first |= {find_column(areas.table, name): heads + 0 * tails, **halved}
        second |= {find_column(areas.table, name): tails, **halved}
    return areas.with_columns(**first), areas.with_columns(**second)
