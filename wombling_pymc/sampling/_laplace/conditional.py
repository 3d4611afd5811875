"""The latent vector's posterior for given hyperparameters: its mode, and then its moments."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp, roots_hermitenorm

from wombling_pymc._gaussian.posterior import FieldPosterior
from wombling_pymc._util.typing import Floats
from wombling_pymc.sampling._laplace.latent import Given

_DIFFERENCE = 0.01
"""The step for a likelihood's derivatives, in the predictor's unit. They err by about 2e-5."""

_TOLERANCE = 2e-4
"""Of the last step, in that unit. The mode's errors add up in the determinant, over the map."""

_SHORT_STEP = 0.05  # one that the quadratic approximation is sure to hold for
_MOST_STEPS = 200
_MOST_SWEEPS = 40
_SETTLED = 0.005  # in posterior sds, for each observation's mean and sd
_NODES, _WEIGHTS = roots_hermitenorm(21)  # they reach 7.8 sds from the mean


@dataclass(frozen=True)
class Parabolas:
    """A stand-in for each observation's log likelihood: pull * eta - weight * eta^2 / 2.

    eta is the predictor less a fixed `centre`, which keeps the numbers small.
    """

    centre: Floats
    pull: Floats
    weight: Floats

    @classmethod
    def at(cls, given: Given, predictor: Floats) -> Self:
        """By Taylor's series."""
        step = _DIFFERENCE * given.model.unit
        return cls(predictor, *given.model.data.linearise(predictor, given.own, step))

    def log_density(self, predictor: Floats) -> Floats:
        """For each observation."""
        away = predictor - self.centre
        return (self.pull - self.weight * away / 2) * away

    def mean(self, given: Given, gaussian: FieldPosterior) -> Floats:
        """Of the latent vector, given these sites, whose Gaussian that must be."""
        slopes = self.pull - self.weight * (given.offset - self.centre)
        origin = np.zeros(given.model.latent.constraints.shape[1])
        return gaussian.solve(given.model.latent.gradient(slopes) + given.prior_pull(origin)[1])


@dataclass(frozen=True)
class Mode:
    """The Laplace approximation. `log_evidence` is the hyperparameters' log posterior density."""

    x: Floats
    sites: Parabolas
    gaussian: FieldPosterior
    log_evidence: float

    @classmethod
    def find(cls, given: Given, near: Self | None = None) -> Self:
        """By Newton's method. The factor of a mode that is `near` serves while it works."""
        model = given.model

        def log_density(x: Floats) -> float:
            likelihood = model.data.log_density(given.predictor(x), given.own)
            return given.prior_pull(x)[0] + float(likelihood.sum())

        x = _flat_map(given) if near is None else near.x
        gaussian = None if near is None else near.gaussian
        last = np.inf
        for _ in range(_MOST_STEPS):
            sites = Parabolas.at(given, given.predictor(x))
            gaussian = gaussian or given.posterior(sites.weight)
            step = gaussian.solve(model.latent.gradient(sites.pull) + given.prior_pull(x)[1])
            size = np.abs(model.latent.predictor(step) / model.unit).max()
            if not np.isfinite(size):
                break
            if size > _SHORT_STEP:
                before = log_density(x)
                while size > _SHORT_STEP / 4 and not log_density(x + step) > before:
                    step /= 2
                    size /= 2
            x = x + step
            if size < _TOLERANCE and np.isfinite(last):
                sites = Parabolas.at(given, given.predictor(x))
                gaussian = given.posterior(sites.weight)
                return cls(x, sites, gaussian, log_density(x) - gaussian.log_determinant / 2)
            if size > min(last / 2, 0.5):
                gaussian = None
            last = size
        raise np.linalg.LinAlgError("Newton's method did not find the mode.")


def _flat_map(given: Given) -> Floats:
    """A latent vector whose predictor is near each outcome's overall one."""
    data = given.model.data
    each = (data[np.flatnonzero(data.outcome == k)] for k in range(data.shape[1]))
    overall = np.array([data.family.overall(x.low, x.exposure) for x in each])[data.outcome]
    sites = Parabolas(overall, np.zeros(len(overall)), given.model.unit**-2.0)
    return sites.mean(given, given.posterior(sites.weight))


@dataclass(frozen=True)
class Moments:
    """A Gaussian with the posterior's mean, which the mode misses where counts are small.

    It comes from expectation propagation (Minka 2001). Each site in turn gives way to the true
    likelihood, and is then set so that its predictor keeps the mean and variance that this gave.

    Attributes
    ----------
    mean, sd : ndarray
        Of each observation's predictor under the Gaussian.
    true_sd, skewness : ndarray
        Of that predictor with its true likelihood in place.
    """

    x: Floats
    sites: Parabolas
    gaussian: FieldPosterior
    mean: Floats
    sd: Floats
    true_sd: Floats
    skewness: Floats
    has_settled: bool

    @classmethod
    def find(cls, given: Given, sites: Parabolas) -> Self:
        """Start from these sites, and update all at once until they settle."""
        for sweep in range(_MOST_SWEEPS):
            gaussian = given.posterior(sites.weight)
            x = sites.mean(given, gaussian)
            mean = given.predictor(x)
            sd = np.sqrt(gaussian.variances())
            terms = _corrections(given, sites, mean, sd)
            masses = np.exp(terms - logsumexp(terms, axis=0))
            shift = _NODES @ masses
            away = _NODES[:, None] - shift
            variance = np.maximum((masses * away**2).sum(axis=0), 0.1)  # at most tenfold a sweep
            skewness = (masses * away**2 * away).sum(axis=0) / variance**1.5

            # A weight cannot fall below 0, as a zero that may be an extra one would have it.
            added = np.maximum((1 / variance - 1) / sd**2, -sites.weight)
            settled = max(np.abs(shift).max(), np.abs(added * sd**2).max() / 2) < _SETTLED
            if settled or sweep == _MOST_SWEEPS - 1:
                break
            pull = shift / sd + added * (mean + shift * sd - sites.centre)
            share = 1.0 if sweep < 4 else 0.5  # updates that have not settled by then overshoot
            sites = Parabolas(sites.centre, sites.pull + share * pull, sites.weight + share * added)
        return cls(x, sites, gaussian, mean, sd, sd * np.sqrt(variance), skewness, settled)

    def log_evidence(self, given: Given) -> float:
        """For other hyperparameters, with the sites held. Its slope is right at the start."""
        gaussian = given.posterior(self.sites.weight)
        x = self.sites.mean(given, gaussian)
        of_sites = self.sites.log_density(given.predictor(x)).sum()
        terms = _corrections(given, self.sites, self.mean, self.sd)
        total = given.prior_pull(x)[0] + of_sites + logsumexp(terms, axis=0).sum()
        return float(total - gaussian.log_determinant / 2)


def _corrections(given: Given, sites: Parabolas, mean: Floats, sd: Floats) -> Floats:
    """The log of each node's weight times the likelihood over its site, as (node, observation)."""
    nodes = mean + np.outer(_NODES, sd)
    ratio = given.model.data.log_density(nodes, given.own) - sites.log_density(nodes)
    return np.log(_WEIGHTS)[:, None] + ratio
