"""Table 1 of Lee and Mitchell (2012): the dissimilarity model on Glasgow's 271 zones.

The paper shows its true map as a picture; this one fits the description, with five patches and 74
boundaries. The paper's expected counts are not public, so those of respiratory admissions stand in.
It gives no variance for its smooth surface; the standard deviation here is 0.2, and also 0.1 for
the two smallest steps, which depend on it.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

import wombling_pymc as wp
from benchmarks import datasets
from benchmarks.studies import common
from benchmarks.tables import show
from wombling_pymc._util.typing import Floats

# (k1, k2): agreement on boundaries and on other borders, bias and RMSE, all in percent
PAPER = {
    (0.4, 3): (99.97, 98.70, -0.123, 5.689),
    (0.3, 3): (99.57, 99.16, -0.195, 5.700),
    (0.2, 3): (93.76, 99.43, -0.187, 5.689),
    (0.1, 3): (48.31, 99.89, -0.092, 5.706),
    (0.05, 3): (25.84, 100, -0.139, 5.663),
    (0.4, 2): (98.89, 95.07, -0.134, 5.747),
    (0.4, 1.5): (96.27, 88.37, -0.140, 5.866),
    (0.4, 1): (87.19, 80.85, -0.206, 6.226),
    (0.4, 0.5): (55.74, 80.93, -0.242, 6.927),
    (0.4, 0): (1.85, 98.82, -0.248, 7.178),
}
ROWS = [*((k, 0.2) for k in PAPER), ((0.1, 3), 0.1), ((0.05, 3), 0.1)]


def surface_factor(areas: wp.Areas) -> Floats:
    """The Cholesky factor of a Matern (2.5) correlation whose median over pairs is one half."""

    def matern(u: Any) -> Any:
        return (1 + u + u**2 / 3) * np.exp(-u)

    apart = common.distances(areas)
    scale = brentq(lambda u: matern(u) - 0.5, 0, 10) / np.median(apart[apart > 0])
    return np.linalg.cholesky(matern(scale * apart) + 1e-9 * np.eye(len(areas)))


def simulate(
    areas: wp.Areas, inside: Any, factor: Floats, k1: float, k2: float, rng: np.random.Generator
) -> wp.studies.Simulation:
    """A new surface, counts, and the metric of the paper's equation (7)."""
    boundary = inside[areas.contiguity.left] != inside[areas.contiguity.right]
    risk = np.exp(k1 * inside + factor @ rng.normal(size=len(areas)))
    truth = wp.studies.Scenario(areas, risk, boundary=boundary, expected="expected").draw(rng)
    metric = np.abs(rng.normal(1 + k2 * boundary, 0.5))
    return wp.studies.Simulation(
        truth.areas, truth.risk, truth.boundary, {"metrics": {"z": metric}}
    )


def _name(k: tuple[float, float], sd: float) -> str:
    return str(k) if sd == 0.2 else f"{k}, sd {sd}"


def main() -> None:
    args = common.arguments(__doc__, replicates=50, data=True)
    areas = datasets.glasgow(args.data)
    inside, factor = common.patches(areas, count=5, size=5, boundaries=74), surface_factor(areas)
    scenarios = {_name(k, sd): partial(simulate, areas, inside, sd * factor, *k) for k, sd in ROWS}
    methods = {"dissimilarity": common.model("dissimilarity")}
    results = common.run(args, scenarios, methods, rules={"paper": {"rule": "cut"}})
    table = wp.studies.summarize(results, by="scenario")
    scores = {"BA": "sensitivity", "NBA": "specificity", "Bias": "bias", "RMSE": "rmse"}
    rows = []
    for k, sd in ROWS:
        row: dict[str, Any] = {"k1": k[0], "k2": k[1], "sd": sd}
        for (title, score), figure in zip(scores.items(), PAPER[k], strict=True):
            row[title] = common.cell(table.loc[_name(k, sd)], score, digits=2)
            row[f"Paper's {title}"] = figure
        rows.append(row)
    show(f"{args.replicates} data sets, in percent", rows)


if __name__ == "__main__":
    main()
