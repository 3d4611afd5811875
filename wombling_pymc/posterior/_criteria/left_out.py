"""What the rest of a fit says of each observation's linear predictor, draw by draw."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.expressions import Values
from wombling_pymc._fit.observations import FamilyParameters, Observations
from wombling_pymc._gaussian import quadrature
from wombling_pymc._gaussian.conditionals import Conditional
from wombling_pymc._gaussian.fields import NormalData, by_period
from wombling_pymc._util.cores import in_threads
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.models._registry import PLAIN, spec_of
from wombling_pymc.posterior._criteria.priors import CellPriors, State

# Draws contradict a prior if a departure is both certain and large. Among a million t statistics
# from 20 batches, fewer than one passes 8 by chance. A quarter of a posterior sd, or of its
# variance, is more than the approximations for a small map or a firm intercept leave.
_BATCHES = 20
_ERRORS = 8
_MATTERS = 0.25

_ARRAYS = 8  # about so many are in use for each chunk of draws, and should fit in the cache


@dataclass(frozen=True)
class Chunk:
    """Some `rows` of a fit's samples, with the observations' predictor and family's parameters."""

    rows: slice
    values: Values
    predictor: Floats
    own: FamilyParameters


class LeftOut:
    """Raises NotImplementedError if the effects' prior is not known."""

    def __init__(self, fit: Fit) -> None:
        spec = spec_of(fit)
        data = None if spec is PLAIN else spec.likelihood(fit)
        if not isinstance(data, Observations):
            raise NotImplementedError(
                "Effects can be integrated out only if the fit records their prior, as that of an "
                "ArealModel does. Use az.loo on this fit as it is, and check its Pareto k."
            )
        draws.require_whole(fit)
        self.data = data
        self.priors = CellPriors.of(data)
        self._constants = constants = draws.constants_of(fit)
        # Only `fit` sees the model. Of any other sampler's fit, the draws must tell.
        if constants[layout.CHANGED] if layout.CHANGED in constants else self._is_contradicted():
            raise NotImplementedError(
                "The random effects of this fit do not have the recorded prior, as when a "
                "Potential or another likelihood is added, so they cannot be integrated out. Use "
                "az.loo on this fit as it is, and check its Pareto k."
            )

    def log_likelihood(self, unseen: Observations | None = None) -> Floats:
        """As (sample, observation): of the fit's own data, or of others that it has not seen."""
        data = self.data if unseen is None else unseen
        graph = self.priors.constrained if unseen is None else None

        def integrate(chunk: Chunk) -> Floats:
            drawn = (chunk.predictor, chunk.own) if unseen is None else data.drawn(chunk.rows)
            average = partial(quadrature.integrate, data, graph, *drawn)
            if (mixture := self._mixture(chunk)) is None:
                return average(self._prior(chunk))
            total = weight = np.array(-np.inf)
            for log_weights, prior in mixture:
                log_weight = log_weights[:, data.place, data.panel]
                total = np.logaddexp(total, log_weight + average(prior))
                weight = np.logaddexp(weight, log_weight)
            return total - weight

        return self._collect(integrate, len(data))

    def replicates(self, seed: int | None) -> Floats:
        """New observations, each with its own effect drawn anew."""
        data = self.data
        entropy = int(np.random.default_rng(seed).integers(2**62))

        def draw(chunk: Chunk) -> Floats:
            rng = np.random.default_rng([entropy, chunk.rows.start])
            best = np.full(chunk.predictor.shape, -np.inf)
            shift = np.zeros(best.shape)
            mixture = self._mixture(chunk) or [(None, self._prior(chunk))]
            for log_weights, prior in mixture:
                deviation, variance = self._of_observations(chunk, prior)
                # With Gumbel noise, each state is the best as often as its weight says.
                score = rng.gumbel(size=best.shape)
                score += 0 if log_weights is None else log_weights[:, data.place, data.panel]
                shift = np.where(score > best, rng.normal(-deviation, np.sqrt(variance)), shift)
                best = np.maximum(best, score)
            return data.simulate(chunk.predictor + shift, chunk.own, rng)

        return self._collect(draw, len(data))

    def _collect(self, work: Callable[[Chunk], Floats], width: int) -> Floats:
        fitted = draws.posterior_of(self.data.fit)[self.data.fitted]
        result = np.empty((self.data.n_samples, width), fitted.dtype)

        def fill(rows: slice) -> None:
            result[rows] = work(self._chunk(rows))

        first, *rest = self._rows()
        fill(first)  # what is worked out once is then there for all threads
        in_threads(fill, rest)
        return result

    def _rows(self) -> Iterator[slice]:
        return draws.chunks(self.data.n_samples, _ARRAYS * int(np.prod(self.data.shape)))

    def _chunk(self, rows: slice) -> Chunk:
        values = Values({name: x[rows] for name, x in self._samples.items()}, self._constants)
        return Chunk(rows, values, *self.data.drawn(rows))

    @cached_property
    def _samples(self) -> dict[str, draws.Array]:
        posterior = draws.posterior_of(self.data.fit).transpose("chain", "draw", ...)
        arrays = {str(name): x.to_numpy() for name, x in posterior.items() if "draw" in x.dims}
        return {name: x.reshape(self.data.n_samples, *x.shape[2:]) for name, x in arrays.items()}

    def _mixture(self, chunk: Chunk) -> Iterator[State] | None:
        return (
            self.priors.mixture(chunk.values, self._others(chunk))
            if self.priors.has_states
            else None
        )

    def _prior(self, chunk: Chunk) -> Conditional:
        total, share = self.priors.as_drawn(chunk.values)
        if total.are_joint and (others := self._others(chunk)):
            total = total.given_other_columns(others)
        return Conditional.of(total, share)

    def _others(self, chunk: Chunk) -> NormalData | None:
        """Linked outcomes give each other's effects away, so all the area's are integrated out.

        For that, the likelihood of its other outcomes is taken as normal. A fit in format 1 keeps
        the LOO that it had.
        """
        if self.data.shape[1] == 1 or int(self._constants[layout.VERSION]) == 1:
            return None
        mean, sd = self._moments
        at = np.broadcast_to(mean, chunk.predictor.shape) if chunk.own else mean[None]
        # These steps make the differences a Gauss-Hermite average over the posterior.
        slope, weight = self.data.linearise(at, chunk.own, np.sqrt(3) * sd)
        parts = slope - weight * (chunk.predictor - mean), weight
        return NormalData(*(by_period(self.data.on_cells(x), self.data.shape[2]) for x in parts))

    def _of_observations(self, chunk: Chunk, prior: Conditional) -> tuple[Floats, Floats]:
        given = self.data, self.priors.constrained, chunk.predictor, chunk.own
        return quadrature.prior_of_observations(*given, prior)

    @cached_property
    def _moments(self) -> Floats:
        """The posterior mean and sd of each predictor."""
        mean, sd = self.data.summary(lambda _, x, own: [x.mean(axis=0), x.std(axis=0)])
        # Over a smaller step, rounding would swamp the likelihood's curvature.
        return np.array([mean, np.maximum(sd, 1e-4 * self.data.units[self.data.outcome])])

    def _is_contradicted(self) -> bool:
        """Whether the draws are clearly not from the posterior that the recorded prior gives.

        If g is the slope of the log posterior in a linear predictor, and z that predictor
        standardised, then E[g] = 0 and E[g z] sd = -1, by parts. An added term breaks these.
        """
        data = self.data
        if data.n_samples < _BATCHES**2:
            return False
        mean, sd = self._moments
        batch = np.arange(data.n_samples) * _BATCHES // data.n_samples
        batches = np.zeros((_BATCHES, 2, len(data)))
        for chunk in map(self._chunk, self._rows()):
            prior = Conditional.of(*self.priors.as_drawn(chunk.values))
            deviation, variance = self._of_observations(chunk, prior)
            slope, _ = quadrature.likelihood_derivatives(data, chunk.predictor, chunk.own, variance)
            slope -= deviation / variance
            departures = np.stack([slope * sd, slope * (chunk.predictor - mean) + 1], axis=1)
            np.add.at(batches, batch[chunk.rows], departures * _BATCHES / data.n_samples)
        error = batches.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
        return bool(np.any(np.abs(batches.mean(axis=0)) > np.maximum(_ERRORS * error, _MATTERS)))
