"""Maps with known risks and known boundaries, and counts drawn from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wombling_pymc._design import columns
from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.geography import Areas, distances


@dataclass(frozen=True, eq=False)
class Simulation:
    """One simulated data set, with the truth behind it.

    Attributes
    ----------
    areas : Areas
        The map with the simulated columns.
    risk : DataFrame
        The true relative risks: a row for each area, and a column for each outcome.
    boundary : DataFrame
        The true boundaries: a row for each of ``areas.edges``, and a column for each outcome.
    extras : dict
        Other simulated data, such as a metric on the borders. Methods get them as keywords.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> truth = wp.studies.cliff(wp.datasets.grid(4, 4)).draw(1)
    >>> truth.risk.shape, int(truth.boundary["cases"].sum())
    ((16, 1), 4)
    """

    areas: Areas
    risk: pd.DataFrame
    boundary: pd.DataFrame
    extras: dict[str, Any] = field(default_factory=dict)


class Scenario:
    """A recipe for Poisson counts on a map whose boundaries are known.

    `cliff`, `trend` and `flat` make the usual ones.

    Parameters
    ----------
    areas : Areas
        The map.
    risk : array or callable
        The relative risks in the order of the map, with a column for each outcome if they differ;
        or a function of a NumPy ``Generator`` that returns new ones for each data set.
    boundary : array of bool, optional
        The true boundaries, over the rows of ``areas.edges`` (and the outcomes). By default,
        wherever the risks differ.
    expected : float, array or str
        The expected counts, or the column that holds them.
    outcomes : str or list of str
        The names of the simulated columns of counts.
    metric_noise : float
        Each data set also has the column ``metric``, a covariate for the dissimilarity model: the
        mean log risk, standardised, plus normal noise of this standard deviation.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> scenario = wp.studies.Scenario(wp.datasets.grid(1, 3), [1, 1, 2], expected=20)
    >>> scenario.draw(1).boundary["cases"].tolist()
    [False, True]
    """

    def __init__(
        self,
        areas: Areas,
        risk: ArrayLike | Callable[[np.random.Generator], ArrayLike],
        *,
        boundary: ArrayLike | None = None,
        expected: ArrayLike | str = 50.0,
        outcomes: str | Sequence[str] = "cases",
        metric_noise: float = 0.25,
    ) -> None:
        self.areas, self.risk, self.metric_noise = areas, risk, metric_noise
        self.outcomes = [outcomes] if isinstance(outcomes, str) else list(outcomes)
        if (
            not self.outcomes
            or len({*self.outcomes, "expected", "metric"}) < len(self.outcomes) + 2
        ):
            raise ValueError('`outcomes` needs distinct names, other than "expected" and "metric".')
        if not 0 <= metric_noise < np.inf:
            raise ValueError(f"`metric_noise` must be 0 or more; got {metric_noise}.")
        given = columns.numbers(areas, expected) if isinstance(expected, str) else expected
        self.expected = _positive("expected", self._by_area("expected", given, 1))[:, 0]
        self.boundary = None
        if boundary is not None:
            shape = (areas.contiguity.n_edges, len(self.outcomes))
            self.boundary = _spread("boundary", self._by_outcome(boundary), shape).astype(bool)
        if not callable(risk):
            self._risks(np.random.default_rng())

    def draw(self, random_seed: Any = None) -> Simulation:
        """Simulate a data set, with the counts, ``expected`` and ``metric`` as columns."""
        rng = np.random.default_rng(random_seed)
        risk = self._risks(rng)
        counts = rng.poisson(self.expected[:, None] * risk)
        signal = np.log(risk).mean(axis=1)
        signal = (signal - signal.mean()) / (signal.std() if np.ptp(signal) else 1.0)
        areas = self.areas.with_columns(
            **dict(zip(self.outcomes, counts.T, strict=True)),
            expected=self.expected,
            metric=signal + rng.normal(0, self.metric_noise, len(signal)),
        )
        boundary = _differ(risk, areas) if self.boundary is None else self.boundary
        return Simulation(
            areas,
            pd.DataFrame(risk, areas.ids, self.outcomes),
            pd.DataFrame(boundary, columns=self.outcomes),
        )

    def _risks(self, rng: np.random.Generator) -> Floats:
        given = self.risk(rng) if callable(self.risk) else self.risk
        return _positive("risk", self._by_area("risk", given, len(self.outcomes)))

    def _by_area(self, name: str, values: Any, width: int) -> Floats:
        if isinstance(values, pd.Series | pd.DataFrame) and self.areas.ids.isin(values.index).all():
            values = values.loc[self.areas.ids]
        return _spread(name, self._by_outcome(values), (len(self.areas), width))

    def _by_outcome(self, values: Any) -> Any:
        named = isinstance(values, pd.DataFrame) and set(self.outcomes) <= set(values.columns)
        return values[self.outcomes] if named else values


def cliff(
    areas: Areas, *, ratio: float = 1.5, inside: ArrayLike | None = None, **options: Any
) -> Scenario:
    """A risk of 1, which jumps to `ratio` in one part of the map.

    Parameters
    ----------
    areas : Areas
    ratio : float
    inside : array of bool, optional
        The areas with the other risk, in the order of the map or as a Series over its ids; by
        default its eastern half.
    **options
        Passed to `Scenario`.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> wp.studies.cliff(wp.datasets.grid(1, 4), ratio=2).draw(1).risk["cases"].tolist()
    [1.0, 1.0, 2.0, 2.0]
    """
    if inside is None:
        east = _across(areas)
        inside = east > np.quantile(east, 0.5, method="lower") + 1e-9
    elif np.asarray(inside).dtype != bool:
        raise ValueError("`inside` is True or False for each area, such as areas.ids.isin([...]).")
    risk = np.where(inside, ratio, 1.0)
    labelled = pd.Series(risk, inside.index) if isinstance(inside, pd.Series) else risk
    return Scenario(areas, labelled, **options)


def trend(areas: Areas, *, ratio: float = 2.0, **options: Any) -> Scenario:
    """A risk that rises smoothly from west to east, by the factor `ratio`, with no boundary.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> wp.studies.trend(wp.datasets.grid(1, 3), ratio=4).draw(1).risk["cases"].tolist()
    [0.5, 1.0, 2.0]
    """
    factor = _positive("ratio", np.asarray(ratio, dtype=np.float64))
    return Scenario(areas, factor ** (_across(areas) - 0.5), boundary=False, **options)


def flat(areas: Areas, **options: Any) -> Scenario:
    """A risk of 1 everywhere: whatever a method finds here is false.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> bool(wp.studies.flat(wp.datasets.grid(3, 3)).draw(1).boundary["cases"].any())
    False
    """
    return Scenario(areas, 1.0, **options)


def _across(areas: Areas) -> Floats:
    """From 0 in the west to 1 in the east; south to north, on a map of one column."""
    x, y = distances.centroids(areas.table.geometry).T
    along = x if np.ptp(x) > 1e-9 * np.ptp(y) else y
    return (along - along.min()) / np.ptp(along)


def _differ(risk: Floats, areas: Areas) -> Bools:
    return ~np.isclose(risk[areas.contiguity.left], risk[areas.contiguity.right], 1e-12, 0)


def _spread(name: str, values: Any, shape: tuple[int, int]) -> Floats:
    """A number, a column or a whole table, as a whole table."""
    array = np.asarray(values, dtype=np.float64)
    if array.shape not in ((), shape[:1], shape):
        raise ValueError(
            f"`{name}` has the shape {array.shape}. Give one value, {shape[0]:,} of them, or a "
            f"table of {shape[0]:,} by {shape[1]}."
        )
    return np.broadcast_to(array[:, None] if array.ndim == 1 else array, shape).copy()


def _positive(name: str, values: Floats) -> Floats:
    if not np.all(np.isfinite(values) & (values > 0)):
        raise ValueError(f"`{name}` must be positive and finite everywhere.")
    return values
