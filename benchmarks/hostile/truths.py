"""Truths that are meant to mislead a model, and counts drawn from them on real maps."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from zlib import crc32

import numpy as np
import pandas as pd
import shapely
from scipy import stats

import wombling_pymc as wp
from benchmarks.studies.common import distances
from wombling_pymc._util.typing import Floats

MAPS = ("North Carolina", "St Louis", "Tokyo")

THRESHOLD = 0.25
"""Of the rules that ask for a least size, on the log scale."""


@cache
def real_map(name: str) -> tuple[wp.Areas, Floats]:
    """A map that libpysal ships, and each area's population over the mean of all."""
    with warnings.catch_warnings(action="ignore"):  # Tokyo's map has faults, which are mended
        areas, column = {
            "North Carolina": lambda: (wp.datasets.north_carolina(), "births_1979"),
            "St Louis": lambda: (wp.datasets.st_louis().in_period("1979-84"), "person_years"),
            "Tokyo": lambda: (wp.datasets.tokyo(), "expected"),
        }[name]()
    size = areas.table[column].to_numpy(float)
    return areas, size / size.mean()


@dataclass(frozen=True)
class Ground:
    """Random surfaces on a map. Each has an sd of 1, unless it says otherwise."""

    areas: wp.Areas
    size: Floats
    rng: np.random.Generator

    @cached_property
    def apart(self) -> Floats:
        """The distances between areas, over the median one between neighbours."""
        between = distances(self.areas)
        return between / np.median(between[self.areas.graph.left, self.areas.graph.right])

    def patches(self, *ratios: float) -> Floats:
        """A round patch of a twelfth of the areas for each ratio, as log risks."""
        step = np.zeros(len(self.size))
        for ratio in ratios:
            centre = self.rng.integers(len(step))
            step[np.argsort(self.apart[centre])[: len(step) // 12]] = np.log(ratio)
        return step

    def slope(self) -> Floats:
        """A plane that rises in a random direction."""
        xy = shapely.get_coordinates(shapely.centroid(self.areas.table.geometry.to_numpy()))
        return stats.zscore(xy @ self.rng.standard_normal(2))

    def hills(self) -> Floats:
        """A smooth surface, with hills about five areas wide."""
        values, vectors = np.linalg.eigh(np.exp(-((self.apart / 2.5) ** 2) / 2))
        return stats.zscore(vectors * np.sqrt(values.clip(0)) @ vectors.T @ self.noise())

    def rough(self) -> Floats:
        """An intrinsic CAR field, which knows nothing of distances."""
        values, vectors = np.linalg.eigh(self.areas.graph.laplacian.toarray())
        sds = np.where(values > 1e-9, values, np.inf) ** -0.5
        return stats.zscore(vectors * sds @ vectors.T @ self.noise())

    def noise(self) -> Floats:
        """Independent in each area."""
        return self.rng.standard_normal(len(self.size))

    def skewed(self) -> Floats:
        """The logs of independent gamma factors, which vary by about 22%."""
        return np.log(self.rng.gamma(20, 1 / 20, len(self.size)))

    def some(self, share: float) -> Floats:
        """1 in a random share of the areas."""
        return 1.0 * (self.rng.permutation(len(self.size)) < share * len(self.size))


@dataclass(frozen=True)
class Truth:
    """The log risk is `step` + `rest`, as (area) or (period, area). Only `step` has cliffs.

    Attributes
    ----------
    common : ndarray, optional
        The log risk of a second outcome with 400 expected cases. By default it is unrelated.
    hidden_below : int
        Smaller counts are suppressed.
    missing : ndarray
        1 where an area has no count.
    dispersion : float, optional
        Makes the counts negative binomial, as cases that come in clusters do. The risks stay as
        they are, and the models are given that family.
    """

    expected: Floats
    step: Floats | float = 0.0
    rest: Floats | float = 0.0
    common: Floats | None = None
    hidden_below: int = 0
    missing: Floats | float = 0.0
    dispersion: float | None = None

    @property
    def log_risk(self) -> Floats:
        """As (period, area)."""
        return np.atleast_2d(self.step + self.rest + np.zeros(len(self.expected)))


def _cities(ground: Ground) -> Truth:
    """A rare outcome follows a common one in the cities, and is flat elsewhere."""
    is_city = ground.some(0.25)
    common = 0.35 * ground.noise()
    return Truth(np.where(is_city, 150, 0.5), is_city * common, common=common)


def _shared_patches(ground: Ground) -> Truth:
    step = ground.patches(2, 2, 2)
    return Truth(np.full(len(step), 10.0), step, common=step)


def _thousandfold(ground: Ground) -> Truth:
    expected = 10 ** ground.rng.uniform(0, 3, len(ground.size))
    return Truth(expected, ground.patches(2, 2, 2))


def _just_under(ground: Ground) -> Truth:
    under = np.exp(0.9 * THRESHOLD)
    return Truth(100 * ground.size, ground.patches(under, under, 5))


ONE_PERIOD: dict[str, Callable[[Ground], Truth]] = {
    "twofold": lambda g: Truth(np.full(len(g.size), 100.0), g.patches(2, 2, 2)),
    "fivefold": lambda g: Truth(10 * g.size, g.patches(5, 5, 5)),
    "just under": _just_under,
    "outliers": lambda g: Truth(30 * g.size, np.log(5) * g.some(0.04)),
    "thousandfold": _thousandfold,
    "suppressed": lambda g: Truth(20 * g.size, g.patches(3, 3, 3), hidden_below=10),
    "missing": lambda g: Truth(100 * g.size, g.patches(2, 2, 2), missing=g.some(0.15)),
    "overdispersed": lambda g: Truth(100 * g.size, g.patches(3, 3, 3), g.skewed()),
    "clustered": lambda g: Truth(100 * g.size, g.patches(3, 3, 3), dispersion=20),
    "cities": _cities,
    "shared": _shared_patches,
    "flat": lambda g: Truth(30 * g.size),
    "slope": lambda g: Truth(300 * g.size, rest=0.4 * g.slope()),
    "hills": lambda g: Truth(100 * g.size, rest=0.5 * g.hills()),
    "rough": lambda g: Truth(100 * g.size, rest=0.4 * g.rough()),
    "noise": lambda g: Truth(100 * g.size, rest=0.4 * g.noise()),
}

WITHOUT_CLIFFS = ("flat", "slope", "hills", "rough", "noise")

# How much of a surface each of six periods has.
_APPEARS = np.array([0, 0, 0, 1, 1, 1])[:, None]
_GROWS = np.linspace(0, 1, 6)[:, None]
_STAYS = np.ones((6, 1))

IN_TIME: dict[str, Callable[[Ground], Truth]] = {
    "cliffs vanish": lambda g: Truth(30 * g.size, (1 - _APPEARS) * g.patches(2, 2, 2)),
    "slope grows": lambda g: Truth(100 * g.size, rest=_GROWS * 0.4 * g.slope()),
    "hills grow": lambda g: Truth(100 * g.size, rest=_GROWS * 0.3 * g.hills()),
    "hills appear": lambda g: Truth(100 * g.size, rest=_APPEARS * 0.3 * g.hills()),
    "rough stays": lambda g: Truth(30 * g.size, rest=_STAYS * 0.4 * g.rough()),
}


def simulate(place: str, name: str, replicate: int) -> tuple[wp.Areas, Truth]:
    """The map with ``cases``, ``expected``, ``common``, ``common_expected`` and ``metric``."""
    rng = np.random.default_rng([crc32(f"{place}: {name}".encode()), replicate])
    ground = Ground(*real_map(place), rng)
    truth = (ONE_PERIOD | IN_TIME)[name](ground)
    return observe(ground, truth), replace(truth, step=truth.step + 0 * truth.log_risk)


def observe(ground: Ground, truth: Truth) -> wp.Areas:
    """Draw the counts."""
    rng = ground.rng
    mean = truth.expected * np.exp(truth.log_risk)
    if truth.dispersion:
        mean = rng.gamma(truth.dispersion, mean / truth.dispersion)
    counts = rng.poisson(mean)
    cases = np.where(counts < truth.hidden_below, f"<{truth.hidden_below}", counts.astype(object))
    cases = np.where(truth.missing, None, cases)
    areas = ground.areas.with_columns(expected=truth.expected)
    if len(cases) > 1:
        areas = areas.with_columns(metric=_metric(ground, np.atleast_2d(truth.step)[0]))
        cells = pd.MultiIndex.from_product([range(len(cases)), areas.ids], names=["period", "id"])
        return areas.with_periods(pd.DataFrame({"cases": cases.ravel()}, cells), "period", "id")
    common = 0.3 * ground.hills() if truth.common is None else truth.common
    metric = _metric(ground, truth.step)
    return areas.with_columns(
        cases=cases[0], common=rng.poisson(400 * np.exp(common)), common_expected=400, metric=metric
    )


def _metric(ground: Ground, step: Floats | float) -> Floats:
    """It marks the steps, and two patches across whose edges nothing changes."""
    return step + ground.patches(2, 2) + 0.03 * ground.noise()
