"""What a border's own two observations say, whatever the model has borrowed from elsewhere.

Arrays have the axes (area or border, panel, estimate). The estimates are those of
`monte_carlo.by_batch`: from all the draws, and then from each batch of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._families import FAMILIES, NUMPY, Family, Side
from wombling_pymc._fit import draws, monte_carlo
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.expressions import Expression, Values
from wombling_pymc._fit.names import family_name
from wombling_pymc._fit.observations import Observations
from wombling_pymc._fit.panels import Panels, panels_within, stacked, stacked_draws
from wombling_pymc._util.typing import Bools, Fit, Floats, Ints
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.models._registry import spec_of
from wombling_pymc.posterior._boundaries import contrasts, noise
from wombling_pymc.posterior._boundaries.contrasts import Contrasts

_BATCHES = 5
"""The test hardly depends on the draws, so a rough Monte Carlo error will do."""


def holds_data(fit: Fit) -> bool:
    """A fit of a model in plain PyMC does not, nor do a user's own draws."""
    constants = draws.constants_of(fit)
    return family_name(constants) is not None and layout.LOW in constants


def area_observations(fit: Fit) -> Observations:
    """The areas' counts or measurements."""
    spec = spec_of(fit)
    data = spec.likelihood(fit)
    if not isinstance(data, Observations) or data.dim != layout.AREA:
        raise ValueError(
            f"This needs a model of the areas' own counts or measurements; {spec.name} is not one."
        )
    return data


def areas_with_data(fit: Fit, values: xr.DataArray) -> Bools:
    """By area and panel of `values`, whether the likelihood has a term for it."""
    like = values.isel(chain=0, draw=0)
    held = _labelled_like(draws.constants_of(fit).get(layout.HAS_DATA, xr.DataArray(1)), like)
    return stacked(held.max(set(held.dims) - set(like.dims)).broadcast_like(like)) > 0


def observed_borders(fit: Fit) -> Bools:
    """In a model of the borders. A tie has data, though it gives no observation."""
    constants = draws.constants_of(fit)
    left, right = (constants[end].to_numpy() for end in (layout.BORDER_LEFT, layout.BORDER_RIGHT))
    observed = constants[layout.EDGE_WEIGHT].to_numpy() > 0
    if layout.RAW_RATIO in constants:
        known = constants[layout.RAW_RATIO].notnull().to_numpy()
        observed |= known[left] & known[right]
    return observed


def _labelled_like(constant: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """The draws may have been selected or renamed without the constants."""
    for dim in set(constant.dims) & set(like.coords):
        labels = like[dim].to_numpy()
        if constant[dim].to_index().get_indexer(labels.ravel()).min() >= 0:
            constant = constant.sel({dim: labels})
        elif constant.sizes[dim] == labels.size:
            constant = constant.assign_coords({dim: labels.ravel()})
        else:
            raise draws.selection_error(str(dim))
    return constant


@dataclass(frozen=True)
class OwnData:
    """The observations in some `panels`, with the fitted `predictor` and the family's `parameters`.

    `left` and `right` are the positions of each border's areas.
    """

    family: Family
    panels: Panels
    left: Ints
    right: Ints
    has_data: Bools
    low: Floats
    high: Floats
    exposure: Floats
    baseline: Floats
    predictor: Floats
    parameters: Mapping[str, Floats]

    @classmethod
    def of(cls, fit: Fit, areas: Areas, panels: Panels) -> Self:
        """From a fit that `holds_data`."""
        constants = draws.constants_of(fit)
        # A point process's counts by area are Poisson.
        family = FAMILIES.get(str(family_name(constants)), FAMILIES["poisson"])
        risks = draws.variable(fit, layout.RELATIVE_RISK, layout.AREA)
        like = risks.isel(chain=0, draw=0)

        def constant(name: str) -> Floats:
            values = _labelled_like(constants.get(name, xr.DataArray(1.0)), like)
            return stacked(values.broadcast_like(like))[:, panels.positions, None].astype(float)

        def parameter(name: str) -> Floats:
            drawn = draws.posterior_of(fit).get(name, constants.get(name))
            drawn = drawn.broadcast_like(risks.isel({layout.AREA: [0]}))
            return np.exp(_means(drawn, panels, np.log))

        baseline = constant(layout.BASELINE)

        def to_predictor(risk: Array) -> Array:
            if family.is_count:  # a vague risk can underflow
                risk = np.maximum(risk, np.finfo(risk.dtype).tiny)
            return family.to_predictor(NUMPY, risk, baseline[:1])

        positions = draws.area_positions(fit, areas)
        has_data = constant(layout.HAS_DATA) > 0
        data = cls(
            family,
            panels,
            positions[areas.contiguity.left],
            positions[areas.contiguity.right],
            has_data,
            constant(layout.LOW),
            constant(layout.HIGH),
            np.where(has_data, constant(layout.EXPOSURE), 1),
            baseline,
            _means(risks, panels, to_predictor),
            {name: parameter(name) for name in family.parameters},
        )
        return data._with_doubt_about_noise(fit) if noise.is_guessed(fit) else data

    def _with_doubt_about_noise(self, fit: Fit) -> Self:
        """What the covariates and the groups explain is no noise."""
        values = self.low
        if layout.FIELD in draws.posterior_of(fit):
            field = _means(draws.variable(fit, layout.ALL_FIELDS, layout.AREA), self.panels)
            values = values - (self.predictor - field)[..., :1]
        graph = Graph.from_pairs(len(values), self.left, self.right)
        columns = zip(np.where(self.has_data, values, np.nan).T[0], self.exposure.T[0], strict=True)
        most = np.array([noise.most_variance(graph, *column) for column in columns])
        variance = np.maximum(1 / self.parameters[noise.PRECISION], most[:, None])
        return replace(self, parameters={noise.PRECISION: 1 / variance})

    def across(self, values: Floats) -> Floats:
        """Left less right."""
        return values[self.left] - values[self.right]

    def sides(self, left: Floats, right: Floats, left_first: Bools) -> tuple[Side, Side]:
        """Each border's observations, beside what these predictors expect of them."""
        both = self.has_data[self.left] & self.has_data[self.right]

        def side(is_left: Bools) -> Side:
            low, high, exposure = (
                np.where(is_left, values[self.left], values[self.right])
                for values in (self.low, self.high, self.exposure)
            )
            given = np.where(both, np.where(is_left, left, right), 0), exposure
            mean = self.family.expectation(*given, **self.parameters)
            variance = self.family.variance(*given, **self.parameters)
            return Side(low, high, mean, np.where(both, variance, np.inf))

        return side(left_first), side(~left_first)


def lean(fit: Fit, areas: Areas, on: str, source: Contrasts, direction: Floats) -> Floats | None:
    """The chance that each border's observations would lean this far with no difference in `on`.

    `direction` is positive where the model has the left side higher. The result has the axes of
    `monte_carlo.with_doubt`. It is None if nothing says how `on` bears on the observations.
    """
    scale = contrasts.scale_of(fit, on)
    if not scale.is_term or spec_of(fit).place != layout.AREA or not holds_data(fit):
        return None
    risks = draws.variable(fit, layout.RELATIVE_RISK, layout.AREA)
    values = draws.variable(fit, scale.variable, layout.AREA)
    # A shared term lies in every outcome, and a lasting one in every period. Their data are pooled.
    pools = panels_within(values, risks)[source.panels.positions]
    data = OwnData.of(fit, areas, Panels(pools.ravel(), {}))
    loadings = _loadings(fit, scale.loadings, risks)[pools.ravel()]
    term = data.predictor
    if scale.variable != layout.RELATIVE_RISK:
        in_each = Panels(source.panels.positions.repeat(pools.shape[1]), {})
        term = _means(values, in_each, lambda drawn: drawn * loadings)

    # Close the gap in that term, and leave the others, such as the covariates, as they were fitted.
    gap = data.across(term)
    left = data.predictor[data.left] - gap / 2
    right = data.predictor[data.right] + gap / 2
    # An outcome can load negatively on what is common to all.
    left_first = direction[..., None] * loadings.mean(axis=1).reshape(pools.shape) > 0
    first, second = (
        Side(*(x.reshape(len(x), *pools.shape, x.shape[-1]) for x in side))
        for side in data.sides(left, right, left_first.reshape(len(gap), pools.size, 1))
    )
    chance = data.family.lean(first, second, (1, 2) if source.combine == "mean" else (2,))[:, :, 0]
    return monte_carlo.with_doubt(-source.least_over_panels(-chance), falling=True).clip(0, 1)


def _loadings(fit: Fit, formula: Expression, risks: xr.DataArray) -> Floats:
    """What a term is multiplied by, as (panel of the `risks`, sample)."""
    outcomes = risks.sizes.get(layout.OUTCOME, 1)
    each = np.ones((risks.sizes["chain"], risks.sizes["draw"], outcomes))
    if formula is not None:
        posterior, constants = draws.posterior_of(fit), draws.constants_of(fit)
        if layout.OUTCOME not in posterior.get(str(formula), xr.DataArray()).coords:
            draws.require_whole(fit, layout.OUTCOME)  # since they are then read by position
        for chain, rows in enumerate(each):
            found = Values(posterior.isel(chain=chain), constants)[formula]
            rows[:] = found.reshape(-1, outcomes)
    return each.reshape(-1, outcomes).T.repeat(risks.sizes.get(layout.TIME, 1), axis=0)


def _means(
    values: xr.DataArray, panels: Panels, transform: Callable[[Array], Array] | None = None
) -> Floats:
    every = np.arange(values.sizes[layout.AREA])
    source = Contrasts(stacked_draws(values), every, None, panels, transform)
    return source.map(lambda chunk: monte_carlo.by_batch(monte_carlo.mean, chunk, _BATCHES))
