"""The data of a model: read from the areas' table, checked, and laid out as (outcome, area)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from wombling_pymc import _doubts, columns, layout
from wombling_pymc._messages import counted, listing, warn
from wombling_pymc._typing import Bools, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.models.baseline import imputed_counts

Columns: TypeAlias = str | Sequence[str]
Covariates: TypeAlias = Columns | Mapping[str, Columns]

FAMILIES = ("poisson", "binomial", "negative_binomial", "gaussian")


@dataclass(frozen=True, eq=False)
class Data:
    """Outcomes with their exposures and covariates. Cells without data hold zeros.

    Attributes
    ----------
    dim : str
        What the observations lie on: areas, or borders.
    listed : bool
        Whether the outcomes came as a list, and so have a dimension of their own.
    low, high : ndarray
        The value twice, or the ends of a censored count.
    exposure : ndarray
        The expected count, the number at risk, or the weight of a Gaussian observation.
    """

    family: str
    dim: str
    names: list[str]
    listed: bool
    low: Floats
    high: Floats
    exposure: Floats
    designs: list[pd.DataFrame]

    @classmethod
    def read(
        cls,
        areas: Areas,
        outcome: Columns,
        expected: Columns | None,
        covariates: Covariates,
        family: str,
    ) -> Self:
        """Read and check the columns that a factory was given."""
        if family not in FAMILIES:
            raise ValueError(f"family must be one of {listing(FAMILIES)}, not {family!r}.")
        names = _names(outcome, "outcome")
        if len(set(names)) < len(names):
            raise ValueError(f"An outcome is listed twice: {listing(names)}.")
        exposures = _exposure_columns(names, expected)
        read = [_read(areas, *pair, family) for pair in zip(names, exposures, strict=True)]
        low, high, exposure = np.array(read).transpose(1, 0, 2)
        designs = [columns.design_matrix(areas, c) for c in _per_outcome(names, covariates)]
        listed = not isinstance(outcome, str)
        return cls(family, layout.AREA, names, listed, low, high, exposure, designs)

    def several(self, model: str) -> Self:
        """Refuse a single outcome."""
        if len(self.names) < 2:
            raise ValueError(
                f"{model} relates outcomes to each other, so it needs a list of two or more. For "
                f'"{self.names[0]}" alone use car, iid or site_edge.'
            )
        return self

    def single(self, model: str) -> Self:
        """Refuse several outcomes."""
        if len(self.names) > 1:
            raise ValueError(f"{model} takes one outcome. Fit {listing(self.names)} one by one.")
        return replace(self, listed=False)

    @cached_property
    def imputed(self) -> Floats:
        """The counts of a binomial outcome, with an estimate for each that is censored."""
        return np.array(list(map(imputed_counts, self.low, self.high, self.exposure)))

    @property
    def has_data(self) -> Bools:
        """The cells that are in the likelihood."""
        return self.exposure > 0

    @property
    def is_count(self) -> bool:
        """Whether the outcomes are counts."""
        return self.family not in ("gaussian", "edge")

    @property
    def outcome_dims(self) -> tuple[str, ...]:
        """The dims of a parameter that each outcome has."""
        return (layout.OUTCOME,) if self.listed else ()

    @property
    def dims(self) -> tuple[str, ...]:
        """The dims of a field."""
        return (self.dim, *self.outcome_dims)

    @cached_property
    def unit(self) -> Floats:
        """The scale of each linear predictor: 1, or the sd of a Gaussian outcome."""
        if self.family != "gaussian":
            return np.ones(len(self.names))
        return np.array([y[known].std() for y, known in zip(self.low, self.has_data, strict=True)])

    def public(self, rows: Any) -> Any:
        """Turn (outcome, area) or (outcome) into the shape that users see."""
        return rows.T if self.listed else rows[0]


def _names(given: Columns, argument: str) -> list[str]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple | pd.Index) or not all(isinstance(n, str) for n in names):
        raise TypeError(
            f"{argument} must be the name of a column, or a list of names. Add values to the map "
            "with areas.with_columns(name=values)."
        )
    if not len(names):
        raise ValueError(f"{argument} is an empty list. Name at least one column.")
    return list(names)


def _exposure_columns(names: list[str], expected: Columns | None) -> Sequence[str | None]:
    if expected is None or isinstance(expected, str):
        return [expected] * len(names)
    if len(exposures := _names(expected, "expected")) != len(names):
        raise ValueError(
            f"There are {counted(len(names), 'outcome')} but {counted(len(exposures), 'column')} "
            "of expected counts. Give one for each outcome, in the same order, or one for all."
        )
    return exposures


def _per_outcome(names: list[str], covariates: Covariates) -> list[Columns]:
    if not isinstance(covariates, Mapping):
        return [() if covariates is None else covariates] * len(names)
    if unknown := [name for name in covariates if name not in names]:
        raise ValueError(
            f"Covariates are given for {listing(unknown)}, but the outcomes are {listing(names)}."
        )
    return [covariates.get(name, ()) for name in names]


def _read(areas: Areas, outcome: str, expected: str | None, family: str) -> Floats:
    """One outcome's low, high and exposure."""
    if family == "gaussian":
        low = high = _measurements(areas, outcome, expected)
        exposure = np.ones(len(areas))
    else:
        low, high = columns.count_bounds(areas, outcome)
        exposure = _exposure(areas, outcome, expected, family, low)
    if family != "gaussian" and (huge := low >= 2**31).any():
        raise ValueError(
            f'"{outcome}" has counts above two billion, which PyMC cannot hold: '
            f'{listing(areas.ids[huge])}. Model their log ratio with family="gaussian".'
        )
    if family == "binomial":
        _check_trials(areas, outcome, str(expected), low, exposure)
        high = np.minimum(high, exposure)
    elif expected is not None:
        _doubts.warn_of_scale(outcome, expected, low, high, exposure)
    informative = (exposure > 0) & ~np.isnan(low) & ~((low == 0) & np.isinf(high))
    return np.where(informative, [low, high, exposure], 0.0)


def _measurements(areas: Areas, outcome: str, expected: str | None) -> Floats:
    if expected is not None:
        raise ValueError("A Gaussian outcome has no expected counts. Leave out expected=.")
    values = columns.numbers(areas, outcome, missing=True)
    if len(np.unique(values[~np.isnan(values)])) < 2:
        raise ValueError(f'"{outcome}" does not vary between areas, so it has no boundaries.')
    return values


def _exposure(areas: Areas, outcome: str, expected: str | None, family: str, low: Floats) -> Floats:
    if expected is not None:
        return columns.check_expected(areas, outcome, expected, low)
    if family == "binomial":
        raise ValueError(
            "A binomial outcome needs the number at risk: name its column as expected=."
        )
    warn(
        f'"{outcome}" has no expected counts, so all areas are taken to be of one size, and large '
        "ones will look risky. Give expected=; wp.expected_counts computes them from populations."
    )
    return np.full(len(areas), np.nanmean(low) or 1.0)


def _check_trials(areas: Areas, outcome: str, expected: str, low: Floats, trials: Floats) -> None:
    faults = {
        f'a fractional number at risk in "{expected}"': np.abs(trials - trials.round()) > 1e-8,
        f'more cases in "{outcome}" than people at risk in "{expected}"': low > trials,
    }
    for fault, bad in faults.items():
        if bad.any():
            raise ValueError(
                f"{counted(int(bad.sum()), 'area has', 'areas have')} {fault}: "
                f"{listing(areas.ids[bad])}. For a binomial outcome, expected= is the number at "
                "risk."
            )
