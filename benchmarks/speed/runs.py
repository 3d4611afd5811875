"""A timed run of a sampler, and how two of them are compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

from benchmarks import tables
from wombling_pymc._util.typing import Floats
from wombling_pymc.sampling.convergence import entrywise


@dataclass(frozen=True)
class Run:
    """Draws (chain, draw, quantity) of risks and hyperparameters, and the seconds they took.

    The seconds are those of warm-up and sampling, without compilation.
    """

    draws: Floats
    seconds: float

    @classmethod
    def of(cls, arrays: list[Floats], seconds: float) -> "Run":
        """Join arrays (chain, draw, ...)."""
        flat = [np.reshape(array, (*np.shape(array)[:2], -1)) for array in arrays]
        return cls(np.concatenate(flat, axis=2), seconds)

    def sizes(self) -> Floats:
        """The bulk ESS of each quantity, by ArviZ."""
        data = xr.Dataset({"x": (("chain", "draw", "quantity"), self.draws)})
        return az.ess(data, method="bulk")["x"].to_numpy()


def ours(model: pm.Model, names: list[str], seed: int) -> Run:
    """A fit with default settings, on one core."""
    posterior = tables.fit(model, seed, cores=1)["posterior"]
    return Run.of([posterior[name].to_numpy() for name in names], posterior.attrs["sampling_time"])


def have_converged(runs: Sequence[Run]) -> bool:
    """Whether the runs, as chains, have every R-hat below 1.05. If not, their ESS means little."""
    draws = np.concatenate([run.draws for run in runs])
    return bool(entrywise(draws)[0].max() < 1.05)


def require_agreement(first: Sequence[Run], second: Sequence[Run]) -> float:
    """The largest difference between two samplers' means, in Monte Carlo errors.

    Each sampler's runs are pooled as chains, so that one stuck in a mode shows as a large error.
    CARBayes recentres its field without moving the intercept, which is not exact. So means may
    differ by a fifth of a posterior sd besides five Monte Carlo errors; more is a disagreement.
    """
    one, other = (Run(np.concatenate([run.draws for run in runs]), 0) for runs in (first, second))
    sd = one.draws.std(axis=(0, 1))
    gap = np.abs(one.draws.mean(axis=(0, 1)) - other.draws.mean(axis=(0, 1)))
    error = np.sqrt(sum(run.draws.var(axis=(0, 1)) / run.sizes() for run in (one, other)))
    if np.any(gap > 0.2 * sd + 5 * error):
        worst = np.argmax((gap - 0.2 * sd) / error)
        raise AssertionError(
            f"The posteriors differ in quantity {worst} by {gap[worst] / sd[worst]:.2f} sds, "
            f"{gap[worst] / error[worst]:.1f} Monte Carlo errors."
        )
    return float((gap / error).max())
