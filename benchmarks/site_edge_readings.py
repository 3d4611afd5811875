"""Ways to read Ma & Carlin's site-edge models, and the DIC that each gives in Minnesota."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import gammaln

from benchmarks import datasets
from benchmarks.cut_sweeps import Map, Switches
from benchmarks.site_edge_gibbs import BLOCK, chain, read_map
from benchmarks.tables import Row
from wombling_pymc._util.typing import Floats

CANCERS = ("esophagus", "larynx", "lung")
AS_PRINTED = Switches(rho=1.0, power=1.0)
READINGS = {
    "This library's": Switches(),
    "rho = 1": Switches(rho=1.0),
    "The whole determinant": Switches(power=1.0),
    "No determinant": Switches(power=0.0),
    "nu doubled": Switches(nu_factor=2.0),
    "Ising prior on the uncut borders": Switches(on_links=True),
    "Recentred, intercepts not moved": Switches(recentre=True),
    "As printed: rho = 1, whole determinant": AS_PRINTED,
    "As printed, recentred, islands at 0": AS_PRINTED._replace(recentre=True, zero_islands=True),
    "As printed, each piece recentred": AS_PRINTED._replace(centre_pieces=True),
    "As printed, rank held at 86": AS_PRINTED._replace(fixed_rank=True),
}
CELLS = (("SESHARED", 0.1), ("SESHARED", 1.0), ("SESHARED", 100.0), ("IndSE", 0.1))
CHAINS = 4
BLOCKS = 10
"""With four chains, enough for a Monte Carlo error well below the gap from the paper, 5.6."""
SHORT_RUNS = 20
SHORT_BLOCKS = 2
"""The paper gives no length for its runs. This is a short one, which gives chance most room."""


@cache
def _problem(data: Path) -> tuple[Map, Floats, Floats]:
    areas = datasets.minnesota(data)
    counts = areas.table[[f"{cancer}_obs" for cancer in CANCERS]].to_numpy(float)
    expected = areas.table[[f"{cancer}_exp" for cancer in CANCERS]].to_numpy(float)
    return read_map(areas), counts, expected


@cache
def _run(data: Path, model: str, nu: float, switches: Switches, blocks: int, seed: int) -> Floats:
    """What `chain` returns. IndSE is a chain for each cancer."""
    graph, counts, expected = _problem(data)
    groups = [[0, 1, 2]] if model == "SESHARED" else [[0], [1], [2]]
    parts = [
        chain(graph, counts[:, k], expected[:, k], nu, switches, blocks, len(CANCERS) * seed + k[0])
        for k in groups
    ]
    return np.concatenate(parts, axis=-1)


def _terms(counts: Floats, run: Floats, log_scale: bool = True) -> Floats:
    """Each count's part of DIC and of pD, with the plug-in averaged on the log scale or not."""

    def deviance(logs: Floats, means: Floats) -> Floats:
        return -2 * (counts * logs - means - gammaln(counts + 1)).ravel()

    logs, means = run
    average = deviance(logs, means)
    plug_in = deviance(logs, np.exp(logs)) if log_scale else deviance(np.log(means), means)
    return np.array([2 * average - plug_in, average - plug_in])


def _criteria(counts: Floats, run: Floats, log_scale: bool = True) -> Floats:
    """DIC and pD."""
    return _terms(counts, run, log_scale).sum(axis=1)


def _cell(data: Path, model: str, nu: float, switches: Switches, log_scale: bool) -> str:
    counts = _problem(data)[1]
    runs = [_run(data, model, nu, switches, BLOCKS, seed) for seed in range(CHAINS)]
    dic, p_d = _criteria(counts, np.mean(runs, axis=0), log_scale)
    each = [_criteria(counts, run, log_scale)[0] for run in runs]
    error = np.std(each, ddof=1) / np.sqrt(CHAINS)
    return f"{dic:.1f} ± {error:.1f} ({p_d:.0f})"


def readings(data: Path) -> Iterator[Row]:
    """The site-edge models by a separate sampler: DIC ± its Monte Carlo error (pD)."""
    rows = [(name, switches, True) for name, switches in READINGS.items()]
    rows.insert(1, ("Plug-in at the mean risk", Switches(), False))
    for name, switches, log_scale in rows:
        yield {"Reading": name} | {
            f"{model}, nu {nu:g}": _cell(data, model, nu, switches, log_scale)
            for model, nu in CELLS
        }


def short_runs(data: Path) -> Iterator[Row]:
    """SESHARED as printed, at nu 0.1: how DIC varies between short runs."""
    runs = [_run(data, *CELLS[0], AS_PRINTED, SHORT_BLOCKS, seed) for seed in range(SHORT_RUNS)]
    found = np.array([_criteria(_problem(data)[1], run)[0] for run in runs])
    summary = {"Mean": found.mean(), "sd": found.std(ddof=1), "Lowest": found.min()}
    sizes = {"Runs": SHORT_RUNS, "Iterations": SHORT_BLOCKS * BLOCK}
    yield sizes | {name: f"{value:.1f}" for name, value in summary.items()}


def paired(data: Path) -> Iterator[Row]:
    """How far SESHARED at nu 0.1 lies above others in DIC, with the error from paired counts."""

    def terms(nu: float, switches: Switches) -> Floats:
        runs = [_run(data, "SESHARED", nu, switches, BLOCKS, seed) for seed in range(CHAINS)]
        return _terms(_problem(data)[1], np.mean(runs, axis=0))[0]

    chosen = terms(0.1, Switches())
    rivals = {
        "SESHARED, nu 100": terms(100.0, Switches()),
        "SHARED-G": terms(0.0, Switches(rho=1.0, fixed_graph=True)),
    }
    for name, rival in rivals.items():
        gaps = chosen - rival
        yield {
            "Against": name,
            "Its DIC": f"{rival.sum():.1f}",
            "Difference": f"{gaps.sum():.1f}",
            "Standard error": f"{np.sqrt(gaps.size * gaps.var(ddof=1)):.1f}",
        }
