"""A timed run of a sampler, and how two of them are compared."""

from dataclasses import dataclass

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

from benchmarks import tables
from wombling_pymc._typing import Floats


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


def compare(first: Run, second: Run) -> tuple[float, float, float]:
    """Each run's smallest ESS per second, and their largest difference in Monte Carlo errors.

    CARBayes recentres its field without moving the intercept, which is not exact. So means may
    differ by a fifth of a posterior sd besides five Monte Carlo errors; more is a disagreement.
    """
    runs = (first, second)
    sizes, sd = [run.sizes() for run in runs], first.draws.std(axis=(0, 1))
    gap = np.abs(first.draws.mean(axis=(0, 1)) - second.draws.mean(axis=(0, 1)))
    error = sd * np.sqrt(1 / sizes[0] + 1 / sizes[1])
    if np.any(gap > 0.2 * sd + 5 * error):
        worst = np.argmax((gap - 0.2 * sd) / error)
        raise AssertionError(
            f"The posteriors differ in quantity {worst} by {gap[worst] / sd[worst]:.2f} sds, "
            f"{gap[worst] / error[worst]:.1f} Monte Carlo errors."
        )
    return sizes[0].min() / first.seconds, sizes[1].min() / second.seconds, (gap / error).max()
