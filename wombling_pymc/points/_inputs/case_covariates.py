"""Covariates known only for the cases, and the integrals over their values.

A case covariate turns a value into features f. Given slopes a, the cases' values have a density
proportional to exp(a'f) against its distribution in the population.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import softmax

from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.geography.labels import warn_of_respellings

CaseCovariates: TypeAlias = str | Sequence[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Categorical:
    """Levels with their shares of the population. The first is the reference."""

    name: str
    levels: list[Any]
    shares: list[float]

    @property
    def labels(self) -> list[str]:
        """The names of the features."""
        return [f"{self.name}[{category}]" for category in self.levels[1:]]

    @property
    def spread(self) -> float:
        """A typical difference in a feature."""
        return 1.0

    def features(self, values: pd.Series) -> Floats:
        """An indicator for each level but the first."""
        codes = pd.Index(self.levels, dtype=object).get_indexer(values.map(_plain).astype(object))
        _refuse(values, codes < 0, f"one of {listing(self.levels)}")
        return np.eye(len(self.levels))[codes, 1:]

    def log_mean(self, slopes: Sequence[Tensor], xp: Any) -> Tensor:
        """The log of the population mean of exp(a'f), with `xp` NumPy or PyTensor."""
        terms = (share * xp.exp(a) for share, a in zip(self.shares[1:], slopes, strict=True))
        return xp.log(self.shares[0] + sum(terms))

    def moments(self, slopes: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of the features among cases, for each row of slopes."""
        mean = self._chances(slopes)[:, 1:]
        return mean, mean[:, :, None] * (np.eye(mean.shape[1]) - mean[:, None])

    def draw(self, slopes: Floats, rng: np.random.Generator) -> Any:
        """A case's value for each row of slopes."""
        codes = rng.multinomial(1, self._chances(slopes)).argmax(axis=1)
        return pd.Categorical.from_codes(codes, self.levels)

    def _chances(self, slopes: Floats) -> Floats:
        return softmax(np.log(self.shares) + np.pad(slopes, ((0, 0), (1, 0))), axis=1)


@dataclass(frozen=True)
class Continuous:
    """A value that is uniform over a range in the population, measured from its middle."""

    name: str
    low: float
    high: float

    @property
    def labels(self) -> list[str]:
        """The name of the one feature."""
        return [self.name]

    @property
    def spread(self) -> float:
        """Half the range."""
        return (self.high - self.low) / 2

    def features(self, values: pd.Series) -> Floats:
        """The distance above the middle of the range."""
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
        inside = (numbers >= self.low) & (numbers <= self.high)
        _refuse(values, ~inside, f"a number from {self.low:g} to {self.high:g}")
        return numbers[:, None] - (self.low + self.spread)

    def log_mean(self, slopes: Sequence[Tensor], xp: Any) -> Tensor:
        """log(sinh(x) / x) at x = slope * spread, in a form that is smooth at 0."""
        x = xp.sqrt((slopes[0] * self.spread) ** 2 + 1e-12)
        return x + xp.log(-xp.expm1(-2 * x) / (2 * x))

    def moments(self, slopes: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the feature among cases, for each row of slopes."""
        x = slopes * self.spread
        small = np.abs(x) < 1e-3
        wide = np.where(small, 1, x)
        mean = np.where(small, x / 3, 1 / np.tanh(wide) - 1 / wide)
        variance = np.where(small, 1 / 3, 1 - mean**2 - 2 * mean / wide)
        return self.spread * mean, self.spread**2 * variance[..., None]

    def draw(self, slopes: Floats, rng: np.random.Generator) -> Any:
        """A case's value for each row of slopes, from a truncated exponential."""
        rate = np.maximum(np.abs(slopes[:, 0]), 1e-12 / self.spread)
        gap = -np.log1p(rng.random(len(rate)) * np.expm1(-2 * self.spread * rate)) / rate
        return np.where(slopes[:, 0] > 0, self.high - gap, self.low + gap)


CaseCovariate: TypeAlias = Categorical | Continuous


def read_case_covariates(given: CaseCovariates, cases: pd.DataFrame | None) -> list[CaseCovariate]:
    """The covariates that a user describes; levels that are not stated come from the cases."""
    names = [given] if isinstance(given, str) else given
    described = names if isinstance(names, Mapping) else dict.fromkeys(names)
    return [_case_covariate(name, values, cases) for name, values in described.items()]


def case_column(cases: pd.DataFrame, name: str) -> pd.Series:
    """A column of the cases that has no empty cell."""
    if name not in cases:
        raise ValueError(f'The cases have no column "{name}". They have {listing(cases.columns)}.')
    _refuse(cases[name], cases[name].isna().to_numpy(), "filled in")
    return cases[name]


def categories_of(values: pd.Series) -> list[Any]:
    """The values that occur, sorted or in the order of their categories."""
    warn_of_respellings(values)
    found = values.astype("category").cat.remove_unused_categories().cat.categories
    return [_plain(category) for category in found]


def _case_covariate(name: str, values: Any, cases: pd.DataFrame | None) -> CaseCovariate:
    if isinstance(values, tuple):
        numeric = len(values) == 2 and all(isinstance(_plain(v), int | float) for v in values)
        if not (numeric and -np.inf < values[0] < values[1] < np.inf):
            raise ValueError(f'"{name}" needs a range (low, high) or a list of levels: {values}.')
        return Continuous(name, float(values[0]), float(values[1]))
    if values is None:
        values = _observed_categories(name, cases)
    stated = dict(values) if isinstance(values, Mapping | pd.Series) else dict.fromkeys(values, 1)
    shares = np.array(list(stated.values()), dtype=float)
    if len(stated) < 2:
        raise ValueError(f'"{name}" has fewer than two levels. Leave it out.')
    if not np.all(np.isfinite(shares) & (shares > 0)):
        raise ValueError(f'The population shares of "{name}" must be positive: {values}.')
    return Categorical(name, [_plain(v) for v in stated], (shares / shares.sum()).tolist())


def _observed_categories(name: str, cases: pd.DataFrame | None) -> list[Any]:
    if cases is not None:
        column = case_column(cases, name)
        if not pd.api.types.is_numeric_dtype(column) or column.isin([0, 1]).all():
            return categories_of(column)
    raise ValueError(
        f'Say which values "{name}" can take: case_covariates={{"{name}": (low, high)}} for a '
        f'range, or {{"{name}": [...]}} for a list of levels.'
    )


def _plain(value: Any) -> Any:
    """A value that JSON can hold."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else str(value)


def _refuse(values: pd.Series, bad: Any, wanted: str) -> None:
    if bad.any():
        shown = listing(f"{row} ({value})" for row, value in values[bad].items())
        raise ValueError(
            f'"{values.name}" must be {wanted}, and is not in {counted(bad.sum(), "row")}: {shown}.'
        )
