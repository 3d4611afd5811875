"""Cases that cross every model with every feature, so that each pair of choices occurs once."""

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

import wombling_pymc as wp
from wombling_pymc._families import FAMILIES

POINT_PROCESSES = ["areal_point_process", "predictive_point_process"]
ONE_OUTCOME = ["dissimilarity"]  # its cases of several are among `WITH_TERMS`
YEARS = [2001, 2002, 2004, 2005]  # one is skipped, and the last is a forecast unless "complete"
SEVERAL_OUTCOMES = ["multi_iid", "miar", "gmcar", "shared", "se_miar", "se_shared"]

# The cases of a model take these options in turn.
VARIANTS = {
    "edge_car": [{}, {"prior": "iid"}],
    "dissimilarity": [
        {"metrics": "x"},
        {"metrics": ["x", "size"]},
        {"metrics": "x", "weights": "continuous"},
    ],
    "miar": [{}, {"proper": True}],
    "shared": [
        {},
        {"residuals": "car"},
        {"residuals": "mcar"},
        {"convolution": True},
        {"residuals": "car", "convolution": True, "constraint": "product"},
    ],
    "se_shared": [{}, {"residuals": "car"}],
    "plateau": [{}, {"levels": 2, "components": "shared"}, {"persistence": 2}],
    "space_time": [{}, {"stationary": False}],
    "site_edge": [{}, {"nu": 0, "cut_covariates": ["x"]}],
    "predictive_point_process": [{"knots": 9}, {"knots": 9, "range_share": (0.3, 0.6)}],
}

# Further options, each of which has a case of its own in `WITH_TERMS`.
TERMS = {
    "groups": {"groups": ["row", "kind"]},
    "in_time": {"groups": "row"},
    "correlated": {"correlated": True},
    "none": {"interaction": "none", "trend": "rw2"},
    "I": {"interaction": "I"},
    "II": {"interaction": "II", "groups": "row"},
    "III": {"interaction": "III"},
    "IV": {"interaction": "IV", "trend": "rw2"},
}


class Case(NamedTuple):
    model: str
    family: str
    outcomes: str
    cells: str
    covariates: str
    map: str
    variant: int | str = 0

    def __str__(self):
        return "-".join(map(str, self))

    @property
    def options(self):
        variants = VARIANTS.get(self.model, [{}])
        return (
            variants[0] | TERMS[self.variant] if self.variant in TERMS else variants[self.variant]
        )

    @property
    def in_time(self):
        return (
            self.model == "space_time" or "persistence" in self.options or self.variant == "in_time"
        )


# The Gaussian process has no map, and a contract of its own in tests/models/gaussian_process.
ON_A_MAP = [name for name in wp.models.__all__ if name != "gaussian_process"]

CHOICES = [
    ON_A_MAP,
    FAMILIES,
    ["one", "several"],
    ["complete", "missing", "censored"],
    ["plain", "covariates"],
    ["connected", "islands", "components", "large"],
]


def is_possible(case):
    of_points = case.model in POINT_PROCESSES
    return not (
        (case.model in ONE_OUTCOME and case.outcomes == "several")
        or (case.model in SEVERAL_OUTCOMES and case.outcomes == "one")
        or (of_points and case.family != "poisson")
        or (case.model == "edge_car" and case.family not in ("poisson", "gaussian"))
        or ((of_points or not FAMILIES[case.family].is_count) and case.cells == "censored")
    )


def pairs(case):
    return set(itertools.combinations(enumerate(case[: len(CHOICES)]), 2))


POSSIBLE = list(filter(is_possible, itertools.starmap(Case, itertools.product(*CHOICES))))


def covering():
    """Take the case with the most new pairs until no pair is left."""
    new = {case: pairs(case) for case in POSSIBLE}
    chosen = []
    while any(new.values()):
        best = max(new, key=lambda case: len(new[case]))
        covered = new[best]
        new = {case: left - covered for case, left in new.items()}
        earlier = sum(case.model == best.model for case in chosen)
        chosen.append(best._replace(variant=earlier % len(VARIANTS.get(best.model, [{}]))))
    return sorted(chosen)


def make_map(kind):
    """A grid. Islands are its first and last cell, and components its two halves."""
    side = 13 if kind == "large" else 5  # 169 areas are past every limit of dense algebra
    grid = wp.datasets.grid(side, side)
    left, right = grid.graph.left, grid.graph.right
    removed = np.zeros(len(left), dtype=bool)
    if kind in ("islands", "large"):
        removed |= (left == 0) | (right == side**2 - 1)
    if kind in ("components", "large"):
        removed |= (left < 2 * side) & (right >= 2 * side)
    return grid.with_edges(remove=list(zip(left[removed], right[removed], strict=True)))


def make_areas(case):
    areas = make_map(case.map)
    rng = np.random.default_rng(0)
    size = rng.integers(30, 60, len(areas))
    columns = {"size": size, "x": rng.normal(50, 20, len(areas))}
    columns["kind"] = rng.choice(list("uvw"), len(areas))
    for name, missing in (("a", [0, 7]), ("b", [12])):
        cells = rng.binomial(size, rng.uniform(0.3, 0.7, len(areas))).astype(object)
        if case.family.startswith("zero_inflated"):
            cells[[5, 18]] = 0
        if case.cells != "complete":
            cells[missing] = np.nan
        if case.cells == "censored":
            cells[[3, 16, 24]] = "0-14", "10-25", ">12"
        columns[name] = cells
    areas = areas.with_columns(**columns)
    return through_time(areas, case, rng) if case.in_time else areas


def through_time(areas, case, rng):
    """The first year has the map's own data, and the others new counts and a new covariate."""
    first = areas.table[["a", "b", "x", "size"]].rename_axis("id").reset_index()
    years = [first.assign(year=YEARS[0])]
    for year in YEARS[1:]:
        a, b = rng.binomial(first["size"], rng.uniform(0.3, 0.7, (2, len(areas))))
        years.append(first.assign(year=year, a=a, b=b, x=first["x"] + rng.normal(size=len(areas))))
    if case.cells != "complete":
        years[-1] = years[-1].assign(a=np.nan, b=np.nan)
    return areas.with_periods(pd.concat(years), "year", "id")


def build(case, **changes):
    """The areas and the model."""
    areas = make_areas(case)
    factory = getattr(wp.models, case.model)
    options = case.options | changes
    if case.in_time and "metrics" in options:
        options["metrics"] = "size"  # x varies by period
    if case.covariates == "covariates":
        options["covariates"] = ["x", "kind"]
    if case.model in POINT_PROCESSES:
        areas = areas.with_columns(people=areas.table["size"].mask(areas.table["a"].isna(), 0))
        cases = wp.points.simulate(areas, population="people", intercept=-2, random_seed=0)
        cases["type"] = np.resize(["a", "b"], len(cases))
        mark = "type" if case.outcomes == "several" else None
        return areas, factory(areas, cases, population="people", mark=mark, **options)
    outcome = "a" if case.outcomes == "one" else ["a", "b"]
    if case.family == "gaussian_known_errors":
        areas = areas.with_columns(error=areas.table["size"] ** 0.5 / 2)
        return areas, factory(areas, outcome, family="gaussian", standard_error="error", **options)
    expected = None if case.family == "gaussian" else "size"
    return areas, factory(areas, outcome, expected, family=case.family, **options)


WITH_TERMS = [
    Case("bym2", "zero_inflated_poisson", "several", "censored", "plain", "islands", "groups"),
    Case("shared", "gaussian", "several", "missing", "plain", "components", "groups"),
    Case("dissimilarity", "poisson", "one", "missing", "plain", "components", "groups"),
    Case("dissimilarity", "binomial", "several", "censored", "plain", "islands", "in_time"),
    Case("site_edge", "poisson", "several", "missing", "plain", "components", "in_time"),
    Case("se_miar", "gaussian", "several", "complete", "plain", "islands", "in_time"),
    Case("se_shared", "poisson", "several", "censored", "covariates", "islands", "in_time"),
    Case("space_time", "poisson", "several", "censored", "plain", "islands", "correlated"),
    Case("space_time", "gaussian", "one", "missing", "plain", "connected", "none"),
    Case("space_time", "binomial", "several", "censored", "plain", "components", "I"),
    Case("space_time", "negative_binomial", "one", "censored", "covariates", "large", "II"),
    Case("space_time", "gaussian_known_errors", "one", "missing", "plain", "islands", "III"),
    Case("space_time", "poisson", "several", "missing", "covariates", "components", "IV"),
]
CASES = covering() + WITH_TERMS

# One case for each variant of each model.
EACH_MODEL = list({(case.model, case.variant): case for case in CASES}.values())


def one_of_each(models):
    """Take a case of each model in turn, the one with the most choices that are still rare."""
    chosen = []
    for name in models:
        seen = Counter(choice for case in chosen for choice in case[1:-1])
        own = [case for case in CASES if case.model == name and case not in WITH_TERMS]
        chosen.append(min(own, key=lambda case: sum(seen[choice] for choice in case[1:-1])))
    return chosen


# Models of several outcomes compile for minutes, and other slow tests fit them.
SAMPLE = one_of_each(name for name in ON_A_MAP if name not in SEVERAL_OUTCOMES)
