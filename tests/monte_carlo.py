"""Comparisons whose tolerance is a number of Monte Carlo standard errors.

A seed repeats only under the same compiled code, so on a new machine any of them can fail by
chance. A test that fails is therefore run once more with four times the draws, if it takes its
draws from `quiet_fit` or their number from `how_many`. A true fault only grows clearer by that.
"""

import warnings

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import wombling_pymc as wp

_run = {"factor": 1, "has_drawn": False}


def how_many(count):
    """So many, or four times as many in the repeat of a test."""
    _run["has_drawn"] = True
    return _run["factor"] * count


def with_one_repeat(test, *arguments, **options):
    _run["has_drawn"] = False
    try:
        return test(*arguments, **options)
    except AssertionError:
        if not _run["has_drawn"]:
            raise
    _run["factor"] = 4
    try:
        return test(*arguments, **options)
    finally:
        _run["factor"] = 1


def z_scores(drawn, truth, truth_error=0.0, batches=40):
    """How far the means of (chain, draw, ...) are from the truth, in errors of batch means."""
    drawn = np.asarray(drawn, dtype=float)
    flat = drawn.reshape(-1, *drawn.shape[2:])
    means = np.array([batch.mean(axis=0) for batch in np.array_split(flat, batches)])
    error = np.hypot(means.std(axis=0, ddof=1) / np.sqrt(batches), truth_error)
    floor = 1e-12
    if np.isin(flat, (0, 1)).all():
        # An event expected less than once a batch has at least a Poisson count's error.
        expected = len(flat) * np.minimum(truth, 1 - np.asarray(truth))
        floor = np.sqrt(np.where(expected < batches, expected, 0).clip(1)) / len(flat)
    return (flat.mean(axis=0) - truth) / np.maximum(error, floor)


def critical_value(comparisons, batches=40):
    """What the largest of so many z scores passes once in 2,000 runs."""
    return stats.t(batches - 1).isf(0.0005 / (2 * comparisons))


def assert_mean(drawn, truth, truth_error=0.0):
    z = z_scores(drawn, truth, truth_error)
    assert np.abs(z).max() < critical_value(z.size), z


def assert_same_mean(first, second):
    second = np.asarray(second, dtype=float)
    flat = second.reshape(-1, *second.shape[2:])
    means = np.array([batch.mean(axis=0) for batch in np.array_split(flat, 40)])
    assert_mean(first, flat.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(40))


def log_mean_and_error(log_terms):
    weights = np.exp(log_terms - log_terms.max()).reshape(40, -1).mean(axis=1)
    return logsumexp(log_terms) - np.log(log_terms.size), stats.sem(weights) / weights.mean()


def quiet_fit(model, random_seed=0, **options):
    """A fit whose precision the test judges for itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wp.sampling.ConvergenceWarning)
        warnings.filterwarnings("ignore", "alpha piles up")
        if (factor := how_many(1)) > 1:
            usual = 4000 if options.get("sampler") == "laplace" else 1000
            options["draws"] = factor * options.get("draws", usual)
        return wp.fit(model, random_seed=random_seed, progressbar=False, **options)


def interpreted_fit(model, **_):
    """A few draws from pm.sample in PyTensor's interpreter, where only their form matters."""
    import pymc as pm
    import pytensor

    from wombling_pymc.steps.updates import has_update

    nuts = {} if all(map(has_update, model.free_RVs)) else {"nuts": {"max_treedepth": 2}}
    options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}
    options |= {"nuts_sampler": "pymc", "compile_kwargs": {"mode": "FAST_COMPILE"}}
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        return pm.sample(10, tune=5, chains=1, model=model, **options, **nuts)
