"""The data of a model: read from the areas' table, checked, and laid out as (outcome, cell).

A cell is an area or a border. In a model in time it is an area in a period, period after period.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._design import designs
from wombling_pymc._design.cells import Cells, Rows, rows_for, varies
from wombling_pymc._design.outcomes import Columns, column_names, exposure_columns, read_outcome
from wombling_pymc._families import Family, KnownErrors, family_named
from wombling_pymc._fit.observations import Observations
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Bools, Floats, Tensor
from wombling_pymc.geography.areas import hidden_cells
from wombling_pymc.geography.labels import find_column
from wombling_pymc.geography.periods import Periods

Covariates: TypeAlias = Columns | Mapping[str, Columns]


@dataclass(frozen=True, eq=False)
class ArealData:
    """Outcomes with their exposures and covariates. Cells without data hold zeros.

    Attributes
    ----------
    dim : str
        What the observations lie on: areas, or borders.
    has_outcome_dim : bool
        Whether the outcomes came as a list, and so have a dimension of their own.
    low, high : ndarray
        The value twice, or the ends of a censored count.
    exposure : ndarray
        The expected count, the number at risk, or the weight of a Gaussian observation.
    given_exposure : ndarray or None
        The same, but kept in cells without an outcome, for predictions there.
    """

    family: Family
    dim: str
    names: list[str]
    has_outcome_dim: bool
    low: Floats
    high: Floats
    exposure: Floats
    designs: list[pd.DataFrame]
    given_exposure: Floats | None = None
    periods: Periods | None = None

    @classmethod
    def read(
        cls,
        areas: Rows,
        outcome: Columns,
        expected: Columns | None,
        covariates: Covariates,
        family: str,
        standard_error: Columns | None = None,
    ) -> Self:
        """Read and check the columns given to a model."""
        chosen = _family(family, expected, standard_error)
        names = column_names(outcome, "outcome")
        if len(set(names)) < len(names):
            raise ValueError(f"An outcome is listed twice: {listing(names)}.")
        exposures = exposure_columns(names, expected if standard_error is None else standard_error)
        rows = rows_for(areas, names)
        periods = rows.periods if isinstance(rows, Cells) else None
        if periods and (fixed := [name for name in names if not varies(areas, name)]):
            find_column(areas.table, fixed[0])
            raise ValueError(f'"{fixed[0]}" does not vary by period, unlike the other outcomes.')
        read = [_read(rows, *pair, chosen) for pair in zip(names, exposures, strict=True)]
        *seen, given = np.array(read).transpose(1, 0, 2)
        low, high, exposure = np.where(hidden_cells(areas), 0.0, seen)
        each = zip(_per_outcome(names, covariates), exposure > 0, strict=True)
        matrices = [designs.design_matrix(rows, own, needed) for own, needed in each]
        listed = not isinstance(outcome, str)
        return cls(
            chosen, layout.AREA, names, listed, low, high, exposure, matrices, given, periods
        )

    def require_followed(self, by_a_term: bool) -> None:
        """Refuse an outcome by period, unless a term follows it through time."""
        if self.periods and not by_a_term:
            raise ValueError(
                f'"{self.names[0]}" varies by period, and this needs one value for each area. Pick '
                "a period with areas.in_period(...), or fit a model in time: space_time or plateau."
                " In one of your own, give a field time=m.time(), or add a common_trend."
            )

    def several(self, model: str) -> Self:
        """Refuse a single outcome."""
        if len(self.names) < 2:
            raise ValueError(
                f"{model} relates outcomes to each other, so it needs a list of two or more. For "
                f'"{self.names[0]}" alone use car, iid, site_edge or a plain space_time.'
            )
        return self

    @cached_property
    def observations(self) -> Observations:
        """The cells that have data, in the order of the likelihood."""
        p = len(self.names)
        shape = self.low.shape[1] // self.n_periods, p, self.n_periods
        low, high, exposure = (
            x.reshape(-1, shape[0]).T for x in (self.low, self.high, self.exposure)
        )
        place, panel = cells = np.nonzero(exposure)
        unused = np.ones(len(place))
        return Observations(
            self.family, place, panel, low[cells], high[cells], exposure[cells], unused, shape
        )

    @cached_property
    def centred(self) -> list[Floats]:
        """For each outcome a column of ones, and then its covariates less their means."""
        arrays = (design.to_numpy(dtype=np.float64) for design in self.designs)
        return [np.column_stack([np.ones(len(x)), x - x.mean(axis=0)]) for x in arrays]

    @cached_property
    def typical(self) -> Floats:
        """The values, with an estimate for each that is censored."""
        return np.array(list(map(self.family.typical, self.low, self.high, self.exposure)))

    @property
    def has_data(self) -> Bools:
        """The cells that are in the likelihood."""
        return self.exposure > 0

    @property
    def outcome_dims(self) -> tuple[str, ...]:
        """The dims of a parameter that each outcome has."""
        return (layout.OUTCOME,) if self.has_outcome_dim else ()

    @property
    def dims(self) -> tuple[str, ...]:
        """The dims of a field."""
        return (self.dim, *self.outcome_dims, *self.time_dims)

    @property
    def time_dims(self) -> tuple[str, ...]:
        """The dim of the periods, if there are any."""
        return () if self.periods is None else (layout.TIME,)

    @property
    def n_periods(self) -> int:
        """1 for a model that is not in time."""
        return 1 if self.periods is None else len(self.periods)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a field."""
        return self.to_field(self.low).shape

    @property
    def unit(self) -> Floats:
        """The scale of each linear predictor: 1, or the sd of a Gaussian outcome."""
        return self.observations.units

    @property
    def centre(self) -> Floats:
        """Its middle: 0, or the mean of a Gaussian outcome."""
        return (not self.family.is_count) * self.low.sum(axis=1) / self.has_data.sum(axis=1).clip(1)

    def to_user_shape(self, rows: Any) -> Any:
        """Turn (outcome, anything) or (outcome) into the shape that users see."""
        return rows.T if self.has_outcome_dim else rows[0]

    def to_field(self, rows: Any) -> Any:
        """Turn (outcome, cell), or (outcome, 1) for what all cells share, into a field's `dims`."""
        if self.periods is None:
            return self.to_user_shape(rows)
        p, cells = rows.shape if isinstance(rows, np.ndarray) else rows.type.shape
        sizes = (1, 1) if cells == 1 else (self.n_periods, cells // self.n_periods)
        if self.has_outcome_dim:
            return rows.reshape((p, *sizes)).transpose(2, 0, 1)
        return rows.reshape(sizes).T

    def filled(self, value: Tensor) -> Tensor:
        """A tensor that can be broadcast to a field's shape, in that shape."""
        return value if value.type.shape == self.shape else value + np.zeros(self.shape)

    def to_rows(self, value: Tensor) -> Tensor:
        """The inverse of `to_field`."""
        value = self.filled(value)
        if self.periods is None:
            return value.T if self.has_outcome_dim else value[None]
        return (value.transpose(1, 2, 0) if self.has_outcome_dim else value.T).reshape(
            self.low.shape
        )


def _family(name: str, expected: Columns | None, standard_error: Columns | None) -> Family:
    if standard_error is None:
        return family_named(name)
    if name != "gaussian" or expected is not None:
        raise ValueError(
            'standard_error is for estimates, not counts: give family="gaussian" and no expected=.'
        )
    return KnownErrors()


def _per_outcome(names: list[str], covariates: Covariates) -> list[Columns]:
    if not isinstance(covariates, Mapping):
        return [() if covariates is None else covariates] * len(names)
    if unknown := [name for name in covariates if name not in names]:
        raise ValueError(
            f"Covariates are given for {listing(unknown)}, but the outcomes are {listing(names)}."
        )
    return [covariates.get(name, ()) for name in names]


def _read(areas: Rows, outcome: str, expected: str | None, family: Family) -> Floats:
    """One outcome's low, high and exposure, and the exposure as it was given."""
    low, high, exposure = read_outcome(areas, outcome, expected, family)
    informative = (exposure > 0) & ~np.isnan(low) & ~((low == 0) & np.isinf(high))
    return np.vstack([np.where(informative, [low, high, exposure], 0.0), exposure])
