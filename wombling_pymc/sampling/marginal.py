"""Exact draws where the data are normal given the hyperparameters, as a Gaussian process's are.

The field and the regression integrate out. The hyperparameters' density is explored as for the
Laplace approximation, but that only gives proposals: each is then put to Metropolis and Hastings's
test. The proposals do not depend on the chain, so all cores work on them.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import softmax

from wombling_pymc import layout
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._covariance.site_covariance import Scales
from wombling_pymc._fit.names import constants_in
from wombling_pymc._util.typing import Fit, Floats, Ints
from wombling_pymc.sampling._engine.results import assemble
from wombling_pymc.sampling._laplace.hyperparameters import Surrogate, climb, workers
from wombling_pymc.sampling._laplace.parameters import Parameters
from wombling_pymc.sampling.settings import Job

_WARM_UP = 10  # a chain starts from a proposal, which is all but a draw already
_WIDE_SHARE = 0.08  # of the proposals. They have heavy tails, so that no chain sticks in a tail.
_LONGEST_STAY = 12  # iterations at one point, roughly; with more, the tails' ESS falls short
_ROUGH = 2000
_BATCH = 64


@dataclass(frozen=True)
class _Proposal:
    """Some hyperparameters' log density, a draw of the effects, and each LOO log likelihood."""

    log_density: float
    effects: Floats
    left_out: Floats


class _Marginal:
    """The hyperparameters' log posterior density."""

    def __init__(self, model: pm.Model, pool: Executor) -> None:
        observed = model[layout.OBSERVED]
        _, _, mean, *self._scales = observed.owner.inputs
        values = constants_in(model).get(layout.SITE_DESIGN, np.zeros((observed.type.shape[0], 0)))
        design = np.column_stack([np.ones(len(values)), values - values.mean(axis=0)])
        self.parameters = Parameters(model, [], mean, [design])
        self._covariance = observed.owner.op.covariance
        (self._y,) = evaluate([model.rvs_to_values[observed]])
        self._pool = pool

    def __call__(self, points: Floats) -> Floats:
        noise = np.zeros((len(points), len(self.parameters.scales)))
        return np.array([found.log_density for found in self.each(points, noise)])

    def settle(self, point: Floats) -> float:
        return self(point[None])[0]

    def each(self, points: Floats, noise: Floats) -> Iterator[_Proposal]:
        """For each row of `points`, with standard normal `noise` for its effects."""
        rows = zip(points, noise, strict=True)
        while batch := list(islice(rows, _BATCH)):
            yield from self._pool.map(lambda work: work(), [self._work(*row) for row in batch])

    def _work(self, theta: Floats, noise: Floats) -> Callable[[], _Proposal]:
        """PyMC's graph is evaluated here, and the algebra is left for another thread."""
        parameters = self.parameters
        log_prior, known = parameters.at(theta)
        offset, *scales = evaluate([parameters.predictor, *self._scales], known)
        mean, precision = parameters.effects_prior(known)
        centred = self._y - offset - parameters.design @ mean

        def work() -> _Proposal:
            try:
                whitener = self._covariance.whitener(Scales(*scales))
                y = whitener.root @ centred
                design = whitener.root @ parameters.design
                root = np.linalg.cholesky(design.T @ design + np.diag(precision))
            except np.linalg.LinAlgError:  # far out in a tail
                return _Proposal(-np.inf, mean, centred)
            explained = np.linalg.solve(root, design.T @ y)
            deviance = whitener.log_determinant + y @ y - explained @ explained
            deviance += 2 * np.log(root.diagonal()).sum() - np.log(precision[precision > 0]).sum()
            effects = np.linalg.solve(root.T, explained + noise)
            away, variance = whitener.left_out(centred - parameters.design @ effects)
            left_out = -(np.log(2 * np.pi * variance) + away**2 / variance) / 2
            log_density = np.nan_to_num(log_prior - deviance / 2, nan=-np.inf, neginf=-np.inf)
            return _Proposal(float(log_density), mean + effects, left_out)

        return work


def sample(job: Job, show: Callable[..., None]) -> Fit:
    """Its log likelihood is that of each observation given all others, as LOO needs it."""
    started = time.perf_counter()
    model = job.model
    rng = np.random.default_rng(job.seed)
    count = job.chains * (job.settings.draws + _WARM_UP)
    is_quick = model[layout.OBSERVED].owner.op.covariance.is_exact
    with workers(job.cores) as pool:
        density = _Marginal(model, pool)
        parameters = density.parameters
        rough = _rough_draws(density, rng)
        for attempt in range(job.attempts if is_quick else 1):
            show(description="Sampling again" if attempt else "Sampling", total=count, completed=0)
            theta, log_proposal = _proposals(rough, count, rng)
            proposals = []
            for found in density.each(theta, rng.standard_normal((count, len(parameters.scales)))):
                proposals.append(found)
                show(advance=1)
            log_weights = np.array([found.log_density for found in proposals]) - log_proposal
            weights = softmax(log_weights)
            if weights.max() * count < _LONGEST_STAY:
                break
            # Somewhere the proposals were too few. Their weights show where.
            rough = theta[rng.choice(count, _ROUGH, p=weights)]
    states = _metropolis(log_weights, job.chains, rng)
    kept = states[:, _WARM_UP:].ravel()

    arrays = parameters.draws(theta[kept], np.array([proposals[k].effects for k in kept]), {})
    arrays["log_likelihood", layout.OBSERVED] = np.array([proposals[k].left_out for k in kept])
    arrays["sample_stats", "accepted"] = (np.diff(states) != 0)[:, _WARM_UP - 1 :].ravel()
    by_chain = {key: np.stack(np.split(x, job.chains)) for key, x in arrays.items()}
    attrs = {"sampling_time": time.perf_counter() - started, "tuning_steps": _WARM_UP}
    return assemble(model, by_chain, attrs | {"inference_library": "wombling_pymc"})


def _rough_draws(density: _Marginal, rng: np.random.Generator) -> Floats:
    if not len(start := density.parameters.start):
        return np.zeros((_ROUGH, 0))
    return Surrogate(density, climb(density, start), rng).draw(_ROUGH, rng)


def _proposals(rough: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Points from a smoothed copy of the `rough` draws, and their own log density."""
    if not rough.size:
        return np.zeros((count, 0)), np.zeros(count)
    close = stats.gaussian_kde(rough.T)
    wide = stats.multivariate_t(rough.mean(axis=0), 2 * np.cov(rough.T), df=4)
    is_wide = rng.random((count, 1)) < _WIDE_SHARE
    theta = np.where(is_wide, wide.rvs(count, rng).reshape(count, -1), close.resample(count, rng).T)
    parts = np.log1p(-_WIDE_SHARE) + close.logpdf(theta.T), np.log(_WIDE_SHARE) + wide.logpdf(theta)
    return theta, np.logaddexp(*parts)


def _metropolis(log_weights: Floats, chains: int, rng: np.random.Generator) -> Ints:
    """Each chain goes through its share of the proposals. Returns which it holds at each step."""
    states = np.arange(len(log_weights)).reshape(chains, -1)
    for step in range(1, states.shape[1]):
        held = states[:, step - 1]
        moves = log_weights[states[:, step]] + rng.standard_exponential(chains) > log_weights[held]
        states[~moves, step] = held[~moves]
    return states
