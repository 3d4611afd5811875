"""Each border's unsmoothed gap, beside what noise and the map's ordinary roughness would give it.

Neither raw nor fitted gaps can be compared as they stand. Small populations and large areas make
raw gaps large, and a model smooths across the very lines in question.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely
from scipy.optimize import nnls

from wombling_pymc import layout
from wombling_pymc._design import columns
from wombling_pymc._fit import draws
from wombling_pymc._fit.observations import FamilyParameters, Observations, geometric_means
from wombling_pymc._fit.panels import Outcomes, Panels, stacked
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Bools, Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.projection import Plane
from wombling_pymc.posterior._boundaries.own_data import area_observations

_MOST_SURPRISE = 16.0
"""A squared gap counts for at most this many of its variances, so that no outlier rules a sum."""

_LEAST_ROUGHNESS = 0.02  # of the typical noise, so that even a flat map has a scale for its gaps
_ROUNDS = 5  # of reweighting, after which the fit moves by under a percent


@dataclass(frozen=True)
class RawGaps:
    """One map's `squares` of gaps on the scale of the link, and the variance of their `noise`.

    The noise is infinite where a border lacks data. `apart` is the distance between its areas'
    middles, and `loose` the sum of one over their numbers of neighbours. `even_noise` is what the
    noise would be if the risk were the same everywhere.
    """

    squares: Floats
    noise: Floats
    apart: Floats
    loose: Floats
    even_noise: Floats

    @classmethod
    def of(
        cls, values: Floats, variances: Floats, even: Floats, areas: Areas, middles: Floats
    ) -> Self:
        """From each area's value, and the variance of its noise as it is and at an `even` risk."""
        graph = areas.contiguity
        left, right = graph.left, graph.right
        noise = variances[left] + variances[right]
        squares = np.where(np.isfinite(noise), values[left] - values[right], 0) ** 2
        apart = np.hypot(*(middles[left] - middles[right]).T)
        loose = 1 / graph.degree[left] + 1 / graph.degree[right]
        return cls(squares, noise, apart, loose, even[left] + even[right])

    @property
    def known(self) -> Bools:
        """The borders with data on both sides."""
        return np.isfinite(self.noise)

    @cached_property
    def roughness(self) -> Floats:
        """The variance of the true gap across an ordinary border like each of these.

        It may grow with the distance, as on hills; with few neighbours, as in a CAR field; and with
        the noise, since small populations tend to differ more in truth too.
        """
        known = self.known
        noise = np.where(known, self.noise, 0)
        traits = np.column_stack([self.loose**0, self.loose, self.apart, self.apart**2, noise])
        traits /= traits[known].mean(axis=0).clip(1e-300)
        least = _LEAST_ROUGHNESS * np.median(noise[known]) + 1e-9 * self.squares.mean() + 1e-300
        roughness = np.full(len(known), max(self.squares[known].mean(), least))
        for _ in range(_ROUNDS):
            total = noise + roughness
            excess = np.minimum(self.squares, _MOST_SURPRISE * total) - noise
            fitted = nnls((traits / total[:, None])[known], (excess / total)[known])[0]
            roughness = (roughness + np.maximum(traits @ fitted, least)) / 2
        return roughness

    @property
    def surprise(self) -> Floats:
        """Each squared gap over its variance on an ordinary border. It is 0 without data."""
        return np.minimum(self.squares / (self.noise + self.roughness), _MOST_SURPRISE)

    @property
    def ordinary(self) -> Floats:
        """A raw gap's variance by its populations and shape alone, which says nothing of risks."""
        even = replace(self, noise=np.where(self.known, self.even_noise, np.inf))
        return even.noise + even.roughness

    @property
    def reliability(self) -> Floats:
        """The share of that variance that is no noise."""
        return self.roughness / (self.noise + self.roughness)


def middles_of(areas: Areas) -> tuple[Floats, Plane]:
    """A point inside each area, in a plane that is true to scale."""
    plane = Plane.for_map(areas.table.geometry)
    shapes = plane.shapes(areas.table.geometry)
    return shapely.get_coordinates(shapely.point_on_surface(shapes)), plane


def of_column(areas: Areas, column: str, middles: Floats) -> RawGaps:
    """Its values are taken as exact."""
    values = columns.numbers(areas, column, missing=True)
    if len(np.unique(values[~np.isnan(values)])) < 2:
        raise ValueError(f'"{column}" is the same in all areas, so it has no gaps.')
    variances = np.where(np.isnan(values), np.inf, 0)
    return RawGaps.of(np.nan_to_num(values), variances, variances, areas, middles)


def of_fit(
    fit: Fit, areas: Areas, on: str, outcome: Outcomes, middles: Floats
) -> tuple[list[RawGaps], Panels]:
    """For each outcome and period. The fit says only how noisy each observation is."""
    check_choice("on", on, (layout.RELATIVE_RISK, "residual"))
    data = area_observations(fit)

    def as_normal(some: Observations, predictor: Floats, own: FamilyParameters) -> list[Floats]:
        mean = predictor.mean(axis=0)
        # A wide step steadies a count whose fitted mean is next to nothing.
        step = predictor.std(axis=0) + 1e-3 * data.units[some.outcome]
        return [mean, *some.as_normal(mean, geometric_means(own), step)]

    fitted, values, weights, exposure = data.on_cells([*data.summary(as_normal), data.exposure])
    if on == "residual":
        field = draws.variable(fit, layout.ALL_FIELDS, layout.AREA).mean(["chain", "draw"])
        values = values - fitted + stacked(field)
    with np.errstate(divide="ignore"):
        variances = 1 / weights
        even = 1 / (exposure * weights.sum(axis=0) / exposure.sum(axis=0).clip(1e-300))
    rows = draws.area_positions(fit, areas)
    panels = Panels.of(draws.variable(fit, layout.RELATIVE_RISK, layout.AREA), outcome)
    maps = [
        RawGaps.of(values[rows, k], variances[rows, k], even[rows, k], areas, middles)
        for k in panels.positions
    ]
    return maps, panels
