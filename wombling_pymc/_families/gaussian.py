"""Measurements with normal noise."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from wombling_pymc._design import columns
from wombling_pymc._design.cells import Rows
from wombling_pymc._families.base import COMPETING_VARIANCES, Family
from wombling_pymc._util.typing import Floats

_EXACT = 1e-4
"""Of the outcome's sd. A smaller standard error changes no result, but spoils the arithmetic."""


class Gaussian(Family):
    """Y ~ N(predictor, 1 / (exposure noise_precision)). The exposure is a weight, usually 1."""

    name = "gaussian"
    parameters: ClassVar[tuple[str, ...]] = ("noise_precision",)
    has_noise = True
    settings: ClassVar[Mapping[str, Any]] = COMPETING_VARIANCES

    def read(self, areas: Rows, outcome: str, expected: str | None) -> tuple[Floats, ...]:
        if expected is not None:
            raise ValueError("A Gaussian outcome has no expected counts. Leave out expected=.")
        values = columns.numbers(areas, outcome, missing=True)
        if len(np.unique(values[~np.isnan(values)])) < 2:
            raise ValueError(f'"{outcome}" does not vary between areas, so it has no boundaries.')
        return values, values, np.ones(len(areas))

    def add_parameters(self, pm: Any, builder: Any) -> dict[str, Any]:
        precision = builder.precision("noise_", start=1 / builder.pilot.noise)
        builder.expect(noise=1 / precision)
        return {"noise_precision": precision}

    def log_density(self, xp: Any, y: Any, predictor: Any, exposure: Any, **own: Any) -> Any:
        precision = exposure * own["noise_precision"]
        log_precision = xp.log(exposure) + xp.log(own["noise_precision"])
        return (log_precision - np.log(2 * np.pi) - precision * (y - predictor) ** 2) / 2

    def variance(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        return 1 / (exposure * own["noise_precision"])

    def distribution(self, pm: Any, predictor: Any, exposure: Any, size: Any, **own: Any) -> Any:
        return pm.Normal.dist(
            predictor, self.variance(predictor, exposure, **own) ** 0.5, size=size
        )

    def in_scipy(self, stats: Any, predictor: Floats, exposure: Floats, **own: Any) -> Any:
        return stats.norm(predictor, self.variance(predictor, exposure, **own) ** 0.5)


class KnownErrors(Gaussian):
    """Y ~ N(predictor, se^2), as for survey estimates. The exposure is 1 / se^2."""

    name = "gaussian_known_errors"
    parameters = ()
    has_noise = False
    settings = Family.settings

    def read(self, areas: Rows, outcome: str, expected: str | None) -> tuple[Floats, ...]:
        """`expected` is the column of standard errors here."""
        values, *_ = super().read(areas, outcome, None)
        errors = columns.standard_errors(areas, str(expected), ~np.isnan(values))
        errors = np.maximum(errors, _EXACT * np.nanstd(values))
        return values, values, np.nan_to_num(errors**-2.0)

    def add_parameters(self, pm: Any, builder: Any) -> dict[str, Any]:
        return {}

    def log_density(self, xp: Any, y: Any, predictor: Any, exposure: Any, **own: Any) -> Any:
        return super().log_density(xp, y, predictor, exposure, noise_precision=1.0)

    def variance(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        return 1 / exposure
