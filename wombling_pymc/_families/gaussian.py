"""Measurements with normal noise."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from wombling_pymc._families.base import COMPETING_VARIANCES, Family, Parameter
from wombling_pymc._util.typing import Floats


class Gaussian(Family):
    """Y ~ N(predictor, 1 / (exposure noise_precision)). The exposure is a weight, usually 1."""

    name = "gaussian"
    parameters: ClassVar[Mapping[str, Parameter]] = {"noise_precision": Parameter(in_pilot=1.0)}
    has_noise = True
    settings: ClassVar[Mapping[str, Any]] = COMPETING_VARIANCES

    def noise(self, **own: Any) -> Any:
        return 1 / own["noise_precision"]

    def log_density(self, xp: Any, y: Any, predictor: Any, exposure: Any, **own: Any) -> Any:
        precision = exposure * own["noise_precision"]
        log_precision = xp.log(exposure) + xp.log(own["noise_precision"])
        return (log_precision - np.log(2 * np.pi) - precision * (y - predictor) ** 2) / 2

    def variance(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        return 1 / (exposure * own["noise_precision"])

    def in_scipy(self, stats: Any, predictor: Floats, exposure: Floats, **own: Any) -> Any:
        return stats.norm(predictor, self.variance(predictor, exposure, **own) ** 0.5)


class KnownErrors(Gaussian):
    """Y ~ N(predictor, se^2), as for survey estimates. The exposure is 1 / se^2."""

    name = "gaussian_known_errors"
    parameters = Family.parameters
    has_noise = False
    settings = Family.settings

    def noise(self, **own: Any) -> Any:
        return None

    def log_density(self, xp: Any, y: Any, predictor: Any, exposure: Any, **own: Any) -> Any:
        return super().log_density(xp, y, predictor, exposure, noise_precision=1.0)

    def variance(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        return 1 / exposure
