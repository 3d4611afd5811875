"""The regression part of the log intensity: each term is a spatial column times a case feature."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats, Ints, Operand
from wombling_pymc.points._inputs.case_covariates import CaseCovariate, case_column


@dataclass(frozen=True)
class IntensityTerms:
    """The intercept, then the spatial covariates, the case covariates and their interactions.

    A spatial design z has a column of ones and then one for each label in `spatial`. The case
    features f likewise have a one and then the case covariates' features. Term t is
    ``z[column[t]] * f[feature[t]]``.

    Attributes
    ----------
    spatial : dict
        For each spatial covariate, the labels of its columns.
    of_cases : list of CaseCovariate
    interactions : list of pairs
        The name of a case covariate and that of a spatial covariate, in either order.
    """

    spatial: dict[str, list[str]]
    of_cases: list[CaseCovariate]
    interactions: Sequence[Sequence[str]]

    def __post_init__(self) -> None:
        for names in (
            [*self.spatial, *(covariate.name for covariate in self.of_cases)],
            self.labels,
        ):
            if repeated := sorted({name for name in names if names.count(name) > 1}):
                raise ValueError(f"These covariates are given twice: {listing(repeated)}.")

    @cached_property
    def _table(self) -> pd.DataFrame:
        columns = [label for labels in self.spatial.values() for label in labels]
        features = [label for covariate in self.of_cases for label in covariate.labels]
        rows = [("intercept", 0, 0)]
        rows += [(label, k + 1, 0) for k, label in enumerate(columns)]
        rows += [(label, 0, k + 1) for k, label in enumerate(features)]
        for covariate, spatial in map(self._interaction, self.interactions):
            rows += [
                (f"{feature}:{column}", columns.index(column) + 1, features.index(feature) + 1)
                for feature in covariate.labels
                for column in self.spatial.get(spatial, [spatial])
            ]
        return pd.DataFrame(rows, columns=["label", "column", "feature"])

    def _interaction(self, pair: Sequence[str]) -> tuple[CaseCovariate, str]:
        of_cases = {covariate.name: covariate for covariate in self.of_cases}
        for first, second in [pair, pair[::-1]] if np.shape(pair) == (2,) else []:
            is_column = any(second in labels for labels in self.spatial.values())  # of a formula
            if first in of_cases and (second in self.spatial or is_column):
                return of_cases[first], second
        raise ValueError(
            f"interactions is a list of pairs of a case covariate ({listing(of_cases) or 'none'}) "
            f"and a spatial one ({listing(self.spatial) or 'none'}), which {pair!r} is not."
        )

    @cached_property
    def labels(self) -> list[str]:
        """The name of each term."""
        return self._table["label"].tolist()

    @cached_property
    def column(self) -> Ints:
        """Each term's column of the spatial design."""
        return self._table["column"].to_numpy()

    @cached_property
    def feature(self) -> Ints:
        """Each term's case feature."""
        return self._table["feature"].to_numpy()

    @property
    def blocks(self) -> list[tuple[CaseCovariate, slice]]:
        """Each case covariate with its run of features."""
        ends = np.cumsum([1] + [len(covariate.labels) for covariate in self.of_cases])
        return [(covariate, slice(*ends[k : k + 2])) for k, covariate in enumerate(self.of_cases)]

    def features(self, cases: pd.DataFrame) -> Floats:
        """The features of each case."""
        parts = [
            covariate.features(case_column(cases, covariate.name)) for covariate in self.of_cases
        ]
        return np.column_stack([np.ones(len(cases)), *parts])

    def slopes(self, theta: Operand, z: Operand) -> list[Operand]:
        """For each feature, what multiplies it at each place: (row of theta, place or 1)."""
        found = []
        for feature in range(self.feature.max() + 1):
            own = np.flatnonzero(self.feature == feature)
            slope = theta[:, own[0]][:, None]
            for term in own[1:]:
                slope = slope + theta[:, term][:, None] * z[:, self.column[term]][None, :]
            found.append(slope)
        return found

    def log_rate(self, theta: Operand, z: Operand, xp: Any = np) -> Operand:
        """The log of cases per person, over all case covariates: (row of theta, place or 1)."""
        slopes = self.slopes(theta, z)
        return slopes[0] + sum(
            covariate.log_mean(slopes[run], xp) for covariate, run in self.blocks
        )

    def slope_table(self, theta: Floats, z: Floats) -> Floats:
        """`slopes` for one vector of coefficients, with the axes (place, feature)."""
        slopes = self.slopes(theta[None], z)
        return np.column_stack([np.broadcast_to(slope[0], len(z)) for slope in slopes])

    def moments(self, theta: Floats, z: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The gradient of `log_rate` at each place, and the weighted sum of its Hessians."""
        slopes = self.slope_table(theta, z)
        columns = z[:, self.column]
        means = np.ones_like(slopes)
        hessian = np.zeros((len(theta), len(theta)))
        for covariate, run in self.blocks:
            means[:, run], covariance = covariate.moments(slopes[:, run])
            own = np.flatnonzero((self.feature >= run.start) & (self.feature < run.stop))
            local = self.feature[own] - run.start
            for term, row in zip(own, local, strict=True):
                products = covariance[:, row, local] * columns[:, own]
                hessian[term, own] = (weights * columns[:, term]) @ products
        return columns * means[:, self.feature], hessian
