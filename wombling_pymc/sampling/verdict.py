"""Say in plain words what is wrong with a fit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._fit.draws import constants_of
from wombling_pymc._util import compat
from wombling_pymc._util.cores import usable_cores
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.typing import Fit
from wombling_pymc.models._registry import spec_of
from wombling_pymc.sampling.convergence import entrywise, unsettled, worst_entries

R_HAT = 1.01
EFFECTIVE_SIZE = 400

# An indicator that is rarely 1 has a noisy R-hat even when its probability is known well.
INDICATOR_R_HAT = 1.05
INDICATOR_SIZE = 100

EVENT_ERROR = 0.025
"""The most Monte Carlo error in the probability of an event that may be flagged. At even odds it
takes 400 effective draws."""

_IDLE_ERROR = 0.05
"""The same where no event comes near being flagged, so that no verdict hangs on it."""

_FIRST_FLAG = 0.95  # at the usual rate of 5%, no event is flagged unless one is this likely

_CLEAR = 5
"""An event less likely than not is never flagged. It need only lie so many errors below a half."""

_FEWEST = 20  # effective draws, below which the error itself is unknown

_MARGIN = 1.5  # on the draws that are advised, since an effective size is itself uncertain


class ConvergenceWarning(UserWarning):
    """The chains of a fit cannot be trusted yet."""


class ApproximationWarning(ConvergenceWarning):
    """The Laplace approximation may be too rough for these data."""


def doubts_about(idata: Fit) -> list[str]:
    """What a reader of a fit's results should be told of its draws."""
    if layout.APPROXIMATE in constants_of(idata):
        return compat.group(idata, "posterior").attrs.get(layout.DOUBTS, "").splitlines()
    return list(ConvergenceReport.on(idata, cores=usable_cores()).problems())


def _least_certain(events: np.ndarray, likeliest: float, cores: int) -> dict[str, float]:
    """The row of the event whose verdict is most in doubt. Chains that disagree lower its ESS."""
    r_hat, ess, _ = entrywise(events, cores)
    p = events.mean(axis=(0, 1))
    is_idle = likeliest < _FIRST_FLAG - _CLEAR * _IDLE_ERROR
    error = np.maximum(_IDLE_ERROR if is_idle else EVENT_ERROR, (0.5 - p) / _CLEAR)
    least = np.maximum(p * (1 - p) / error**2, _FEWEST)
    k = np.argmax(least / ess)
    return {"r_hat": r_hat[k], "ess": ess[k], "most": np.inf, "least": least[k]}


@dataclass(frozen=True)
class ConvergenceReport:
    """A fit's diagnostics. `table` has each variable's worst R-hat and ESS, and their limits.

    The chains were `lengthened` times as long as the same number of draws makes them by default.
    """

    idata: Fit
    table: pd.DataFrame
    divergences: int
    lengthened: int

    @classmethod
    def on(cls, idata: Fit, lengthened: int = 1, cores: int = 1) -> Self:
        """Judge a fit."""
        spec = spec_of(idata)
        found = worst_entries(idata, cores, without=[*spec.nuisance, *spec.events])
        posterior = compat.group(idata, "posterior")
        real = np.array([posterior[name].dtype.kind == "f" for name in found.index], dtype=bool)
        entries = np.array([posterior[name][0, 0].size for name in found.index])
        # Among thousands of entries, the worst R-hat passes 1.01 by chance alone.
        chance = 0.005 * np.log10(entries / 1000).clip(0)
        table = found[["r_hat"]].assign(
            ess=found[["ess_bulk", "ess_tail"]].min(axis=1),
            most=np.where(real, R_HAT, INDICATOR_R_HAT) + chance,
            least=np.where(real, EFFECTIVE_SIZE, INDICATOR_SIZE).astype(float),
        )
        for name in filter(posterior.__contains__, spec.events):
            events = posterior[name].transpose("chain", "draw", ...).to_numpy()
            if (doubtful := unsettled(events)).size:
                table.loc[name] = _least_certain(doubtful, events.mean(axis=(0, 1)).max(), cores)
        return cls(idata, table, found.attrs["divergences"], lengthened)

    @property
    def shortfall(self) -> float:
        """How many times as long the chains should be. R-hat less 1 falls as one over that."""
        table = self.table
        ratios = [*(table["least"] / table["ess"]), *((table["r_hat"] - 1) / (table["most"] - 1))]
        return max(ratios, default=0.0)

    def warn(self) -> None:
        """Warn of divergences, chains that disagree, too few draws, and the model's own doubts."""
        for problem in self.problems():
            warn(problem, ConvergenceWarning)
        if check := spec_of(self.idata).check:
            check(self.idata)

    def problems(self) -> Iterator[str]:
        """Each in a sentence or two."""
        table = self.table
        posterior = compat.group(self.idata, "posterior")
        factor = max(2, _MARGIN * np.nan_to_num(self.shortfall, nan=0, posinf=0))
        more = 1000 * math.ceil(factor * posterior.sizes["draw"] * self.lengthened / 1000)
        longer = f"Fit again with more draws, such as draws={more}."
        if self.divergences:
            yield (
                f"The sampler diverged {counted(self.divergences, 'time')}, so it may have missed "
                "a part of the posterior. Fit again with target_accept=0.99, or with firmer priors."
            )
        if len(apart := table["r_hat"][~(table["r_hat"] <= table["most"])]):
            yield (
                f"The chains disagree about {listing(apart.index)}: R-hat reaches "
                f"{apart.max():.3f}, and should be at most {R_HAT}. {longer}"
            )
        if len(few := table["ess"][table["ess"] < table["least"]]):
            least = table["least"][few.idxmin()]
            yield (
                f"The draws of {listing(few.index)} are worth as few as {few.min():.0f} "
                f"independent ones (ESS), and need to be worth about {least:.0f}. {longer}"
            )
