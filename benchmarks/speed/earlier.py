"""This copy of the project beside its first release, which is taken from the git history."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.tables import Row

FIRST_RELEASE = "e9aa578"

# Each has its title, and its name for `one_fit` now and then.
JOBS = {
    "spain": ("Spain to boundaries, by Laplace now and NUTS then", "laplace", "auto"),
    "new_york": ("`site_edge`, New York", "site_edge", "site_edge"),
    "minnesota": ("`se_miar`, Minnesota", "se_miar", "se_miar"),
    "glasgow": ("`dissimilarity`, Glasgow", "dissimilarity", "dissimilarity"),
}

_SCRIPT = Path(__file__).with_name("one_fit.py")
_ROOT = Path(__file__).parents[2]


def _run(root: Path, data: Path, seed: int, job: str) -> dict[str, float]:
    command = [sys.executable, "-P", str(_SCRIPT), str(data), str(seed), job]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(root)})
    return json.loads(output)


def against_first_release(data: Path, names: list[str], repeats: int) -> Iterator[Row]:
    """Medians of runs with default settings. The rate is the smallest ESS per second."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", str(_ROOT), folder], check=True)
        subprocess.run(["git", "checkout", "--quiet", FIRST_RELEASE], cwd=folder, check=True)
        for title, *jobs in map(JOBS.__getitem__, names):
            # The two take turns, so that a drift in the machine's speed meets both.
            sides = list(zip((_ROOT, Path(folder)), jobs, strict=True))
            runs = [[_run(root, data, k + 1, job) for root, job in sides] for k in range(repeats)]
            now, then = map(pd.DataFrame, map(list, zip(*runs, strict=True)))
            new, old = now.median(), then.median()
            yield {
                "Job": title,
                "Seconds now, then": f"{new['seconds']:.1f}, {old['seconds']:.1f}",
                "Rate": f"{new['rate']:.3g}, {old['rate']:.3g}",
                "Ratio": f"{new['rate'] / old['rate']:.1f}",
                "Worst rate": f"{now['rate'].min():.3g}, {then['rate'].min():.3g}",
                "Divergences": f"{now['divergences'].sum()}, {then['divergences'].sum()}",
            }
