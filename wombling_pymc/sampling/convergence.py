"""R-hat and effective sample sizes, by the method of Vehtari et al. (2021).

ArviZ gives the same numbers one entry at a time, which takes longer than sampling does. Here a
block of entries is done at once.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from scipy import fft
from scipy.special import ndtri

from wombling_pymc import layout
from wombling_pymc._fit.draws import constants_of
from wombling_pymc._util import compat
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.models._registry import spec_of

_BLOCK = 2**18
_COLUMNS = ["r_hat", "ess_bulk", "ess_tail"]

_SETTLED = 0.05
"""An event this rare, or this sure, has a noisy R-hat even though its probability is known well."""


def diagnostics(idata: Fit) -> pd.DataFrame:
    """The worst R-hat and effective sample sizes of each variable.

    Returns
    -------
    DataFrame
        A row for each variable that varies, with the largest ``r_hat`` and the smallest
        ``ess_bulk`` and ``ess_tail`` among its entries. ``attrs["divergences"]`` counts those.
        The row ``cliff`` of a plateau model is for the borders whose probability is 5 to 95%.
        The draws of a Laplace approximation are independent, and say nothing of its accuracy. Its
        table is empty, with ``attrs["approximate"]`` True.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.car(areas, "deaths_1979", expected="expected_1979")
    >>> table = wp.sampling.diagnostics(wp.fit(model, random_seed=1, progressbar=False))
    >>> list(table.columns)
    ['r_hat', 'ess_bulk', 'ess_tail']
    """
    if layout.APPROXIMATE in constants_of(idata):
        table = pd.DataFrame(columns=_COLUMNS, dtype=float)
        table.attrs = {"divergences": 0, "approximate": True}
        return table
    return worst_entries(idata, cores=1)


def worst_entries(idata: Fit, cores: int, without: Sequence[str] = ()) -> pd.DataFrame:
    """The table of `diagnostics`, computed on several cores."""
    rows = {}
    spec = spec_of(idata)
    hidden = [*spec.unidentified, *without]
    posterior = compat.group(idata, "posterior").drop_vars(hidden, errors="ignore")
    for name, variable in posterior.data_vars.items():
        draws = variable.transpose("chain", "draw", ...).to_numpy()
        found = entrywise(unsettled(draws) if name in spec.events else draws, cores)
        if found.size:
            rows[name] = [found[0].max(), found[1].min(), found[2].min()]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS)
    statistics = compat.groups(idata).get("sample_stats", {})
    table.attrs["divergences"] = (
        int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    )
    return table


def unsettled(draws: np.ndarray) -> np.ndarray:
    """Those events of (chain, draw, ...) that are neither rare nor sure, along one last axis."""
    return draws[:, :, np.abs(draws.mean(axis=(0, 1)) - 0.5) < 0.5 - _SETTLED]


def entrywise(draws: np.ndarray, cores: int = 1) -> Floats:
    """R-hat, bulk ESS and tail ESS, as rows, of each entry of (chain, draw, ...) that varies."""
    chains, length = draws.shape[:2]
    entries = draws.reshape(chains, length, -1)
    width = max(16, _BLOCK // (chains * length))

    def of_block(start: int) -> Floats:
        block = np.ascontiguousarray(entries[:, :, start : start + width].transpose(2, 0, 1))
        block = block[block.max(axis=(1, 2)) != block.min(axis=(1, 2))]
        return _summarise(block) if len(block) and length >= 8 else np.full((3, len(block)), np.nan)

    with ThreadPoolExecutor(cores) as pool:
        results = list(pool.map(of_block, range(0, entries.shape[2], width)))
    return np.concatenate([np.zeros((3, 0)), *results], axis=1)


def _summarise(block: np.ndarray) -> Floats:
    half = block.shape[2] // 2
    halves = np.concatenate([block[:, :, :half], block[:, :, -half:]], axis=1)
    if block.dtype.kind != "f":
        # Ranks add nothing to an indicator, and it has no tails.
        bulk = _effective_size(halves.astype(np.float32))
        return np.array([_r_hat(halves.astype(np.float32)), bulk, bulk])
    scores, ordered = _normal_scores(halves)
    size = ordered.shape[1]
    median = (ordered[:, size // 2 - 1] + ordered[:, size // 2])[:, None, None] / 2
    folded = _normal_scores(np.abs(halves - median))[0]
    if block.shape[2] % 2:  # the halves lack each chain's middle draw
        ordered = np.sort(block.reshape(len(block), -1), axis=1)
    ends = (ordered[:, int(q * (ordered.shape[1] - 1)), None, None] for q in (0.05, 0.95))
    tails = [halves <= end for end in ends]
    tail = np.minimum(*(_effective_size(below.astype(np.float32)) for below in tails))
    return np.array([np.maximum(_r_hat(scores), _r_hat(folded)), _effective_size(scores), tail])


def _normal_scores(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each entry's draws replaced by the normal quantiles of their ranks, and the sorted draws."""
    flat = block.reshape(len(block), -1)
    order = np.argsort(flat, axis=1)
    size = flat.shape[1]
    order += size * np.arange(len(flat))[:, None]
    scores = np.empty(flat.size, dtype=np.float32)
    scores[order] = _blom(np.arange(1, size + 1), size)
    scores = scores.reshape(flat.shape)
    ordered = flat.ravel()[order]
    # Tied draws share their mean rank. Pairs, as from a rejected move, are too few to matter.
    for row in np.flatnonzero((ordered[:, 2:] == ordered[:, :-2]).any(axis=1)):
        first, last = (
            np.searchsorted(ordered[row], ordered[row], side) for side in ("left", "right")
        )
        scores.ravel()[order[row]] = _blom((first + last + 1) / 2, size)
    return scores.reshape(block.shape), ordered


def _blom(ranks: np.ndarray, size: int) -> np.ndarray:
    """Blom's approximation to the expected normal order statistics."""
    return ndtri((ranks - 3 / 8) / (size + 1 / 4))


def _r_hat(block: np.ndarray) -> Floats:
    length = block.shape[2]
    within = block.var(axis=2, ddof=1).mean(axis=1)
    between = block.mean(axis=2).var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((length - 1) / length + between / within)


def _effective_size(block: np.ndarray) -> Floats:
    """Geyer's initial monotone sequence, over chains that are combined as for R-hat."""
    _, chains, length = block.shape
    means = block.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft(block - means, padded)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, : length - 2 - length % 2].astype(np.float64) / length
    within = covariance[:, :1] * length / (length - 1)
    pooled = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (within - covariance) / np.where(pooled > 0, pooled, 1.0)
    correlation[:, 0] = 1.0
    pairs = np.minimum.accumulate(correlation[:, 0::2] + correlation[:, 1::2], axis=1)
    kept = np.minimum((pairs > 0).sum(axis=1), pairs.shape[1] - 1)
    body = np.where(np.arange(pairs.shape[1]) < kept[:, None], pairs, 0.0).sum(axis=1)
    time = 2 * body - 1 + correlation[np.arange(len(block)), 2 * kept].clip(0)
    size = chains * length
    return np.where(pooled[:, 0] > 0, size / np.maximum(time, 1 / np.log10(size)), size)
