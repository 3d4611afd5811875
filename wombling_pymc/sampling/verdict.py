"""Say in plain words what is wrong with a fit."""

import numpy as np

from wombling_pymc import _compat, layout
from wombling_pymc._messages import counted, listing, warn
from wombling_pymc._typing import Fit
from wombling_pymc.sampling.convergence import diagnostics

R_HAT, EFFECTIVE_SIZE = 1.01, 400

# An indicator that is rarely 1 has a noisy R-hat even when its probability is known well.
INDICATOR_R_HAT, INDICATOR_SIZE = 1.05, 100


class ConvergenceWarning(UserWarning):
    """The chains of a fit cannot be trusted yet."""


def warn_about(idata: Fit) -> None:
    """Warn about divergences, chains that disagree, too few effective draws and a binding prior."""
    for problem in _problems(idata):
        warn(problem, ConvergenceWarning)
    _warn_about_the_bound(idata)


def _problems(idata: Fit) -> list[str]:
    table, posterior = diagnostics(idata), _compat.group(idata, "posterior")
    real = np.array([posterior[name].dtype.kind == "f" for name in table.index], dtype=bool)
    longer = f"Fit again with more draws, such as draws={max(1000, 4 * posterior.sizes['draw'])}."
    problems = []
    if divergences := table.attrs["divergences"]:
        problems.append(
            f"The sampler diverged {counted(divergences, 'time')}, so it may have missed a part of "
            "the posterior. Fit again with target_accept=0.95 or higher, or with firmer priors."
        )
    if len(apart := table.r_hat[~(table.r_hat <= np.where(real, R_HAT, INDICATOR_R_HAT))]):
        problems.append(
            f"The chains disagree about {listing(apart.index)}: R-hat reaches {apart.max():.3f}, "
            f"and should be at most {R_HAT}. {longer}"
        )
    sizes = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if len(few := sizes[sizes < np.where(real, EFFECTIVE_SIZE, INDICATOR_SIZE)]):
        problems.append(
            f"The draws of {listing(few.index)} are worth as few as {few.min():.0f} independent "
            f"ones (ESS), and intervals need about {EFFECTIVE_SIZE}. {longer}"
        )
    return problems


def _warn_about_the_bound(idata: Fit) -> None:
    """A flat posterior puts 5% of its draws in the top 5% of the range. Warn at four times that."""
    constants = _compat.groups(idata).get("constant_data", {})
    if layout.ALPHA_BOUND not in constants:
        return
    alpha, bound = _compat.group(idata, "posterior")[layout.ALPHA], constants[layout.ALPHA_BOUND]
    shares = (alpha > 0.95 * bound).mean(("chain", "draw")).to_series()
    for metric, share in shares[shares > 0.2].items():
        warn(
            f'alpha piles up on its bound for "{metric}": {share:.0%} of draws are in the top 5% '
            f"of its range, which ends at {float(bound.sel(metric=metric)):.4g}. The prior, not "
            "the data, limits the number of boundaries. Raise max_share or bound to see how far "
            "the data would go."
        )
