"""Rank true values among posterior draws, and test that the ranks are uniform."""

import argparse
from collections.abc import Iterator

import numpy as np
from scipy import stats

from benchmarks import tables
from benchmarks.calibration import areal, points
from benchmarks.tables import Row
from wombling_pymc._util.typing import Floats

DRAWS, KEPT = 400, 100
KINDS = {name: kind for kind in (areal, points) for name in kind.MODELS}


def ranks(name: str, replicates: int) -> Floats:
    """For each replicate and quantity, the true value's rank, spread evenly over (0, 1)."""
    rng, found = np.random.default_rng(1), []
    for k, (truth, model) in enumerate(KINDS[name].trials(name, replicates, rng)):
        posterior = tables.fit(model, k, chains=1, draws=DRAWS, tune=150, thin=1)["posterior"]
        draws = KINDS[name].quantities(posterior)[:: DRAWS // KEPT]
        ties = (draws == truth).sum(axis=0) + 1
        found.append(((draws < truth).sum(axis=0) + ties * rng.random(len(truth))) / (KEPT + 1))
    return np.array(found)


def calibration(names: list[str], replicates: int) -> Iterator[Row]:
    """The p value of a Kolmogorov-Smirnov test of uniform ranks, and the coverage of intervals."""
    for name in names:
        found = ranks(name, replicates)
        p_values = [f"{stats.kstest(column, 'uniform').pvalue:.2f}" for column in found.T]
        yield (
            {"Model": name}
            | dict(zip(KINDS[name].TITLES, [*p_values, ""], strict=False))
            | {"90% intervals cover": f"{np.mean(np.abs(found - 0.5) < 0.45):.0%}"}
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"any of {', '.join(KINDS)}; by default all")
    parser.add_argument("--replicates", type=int, default=100)
    arguments = parser.parse_args()
    chosen = {name: KINDS[name] for name in arguments.models or KINDS}
    for kind in dict.fromkeys(chosen.values()):
        names = [name for name in chosen if chosen[name] is kind]
        tables.show(str(calibration.__doc__), calibration(names, arguments.replicates))


if __name__ == "__main__":
    main()
