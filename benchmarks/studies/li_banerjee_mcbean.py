"""Table 1 of Li, Banerjee and McBean (2011): detection rates of the BIC scan and its rivals.

The paper shows both true maps as pictures, and these fit its descriptions. Minnesota has six
regions and 47 boundaries, with Sherburne a region of its own; the text does not say which of the
other five has which mean, so they are dealt anew for each data set. The grid has five clusters and
22 boundaries, which needs the cluster on the right to be two columns wide.
"""

from functools import partial

import geopandas as gpd
import numpy as np

import wombling_pymc as wp
from benchmarks import datasets
from benchmarks.studies import common
from benchmarks.tables import show
from wombling_pymc._typing import Floats, Ints

SHERBURNE = "27141"
PAPER = {
    "BIC, SAR": (77.2, 73.3),
    "BIC, CAR": (74.1, 64.6),
    "Lu and Carlin": (78.7, 79.5),
    "Raw BLV": (83.8, 78.5),
}


def minnesota(areas: wp.Areas) -> wp.studies.Scenario:
    """Five compact regions of at least eight counties, and Sherburne with the lowest mean."""
    apart = common.distances(areas)

    def propose(rng: np.random.Generator) -> Ints | None:
        centres = rng.choice(len(areas), 5, replace=False)
        groups = 1 + apart[:, centres].argmin(axis=1)
        groups[areas.ids == SHERBURNE] = 0
        return groups if np.bincount(groups, minlength=6)[1:].min() >= 8 else None

    regions = common.first_with(areas, 47, propose)

    def risk(rng: np.random.Generator) -> Floats:
        return np.exp(np.r_[0, rng.permutation([0.5, 1, 1.5, 2, 2.5])][regions])

    return wp.studies.Scenario(areas, risk, expected=5)


def grid() -> wp.studies.Scenario:
    areas = wp.datasets.grid(8, 8)
    upper, column = areas.table["row"] >= 4, areas.table["column"]
    means = np.select([column >= 6, column >= 3], [5, np.where(upper, 2, 4)], np.where(upper, 3, 5))
    return wp.studies.Scenario(areas, np.exp(means), expected=1)


def standardised(scenario: wp.studies.Scenario, rng: np.random.Generator) -> wp.studies.Simulation:
    """Expected counts from equal populations, and the log ratio; a zero counts as one half."""
    truth = scenario.draw(rng)
    cases = truth.areas.table["cases"]
    log_ratio = np.log(100 * np.maximum(cases, 0.5) / cases.mean())
    areas = truth.areas.with_columns(expected=cases.mean(), log_ratio=log_ratio)
    return wp.studies.Simulation(
        areas, truth.risk * scenario.expected[0] / cases.mean(), truth.boundary
    )


def scan(areas: wp.Areas, model: str) -> gpd.GeoDataFrame:
    return wp.bic.rank_edges(areas, "log_ratio", model=model, progressbar=False)


def main() -> None:
    args = common.arguments(__doc__, replicates=50, data=True)
    maps = {
        "Minnesota": minnesota(datasets.minnesota(args.data, authors_graph=True)),
        "Grid": grid(),
    }
    methods = {
        "BIC, SAR": partial(scan, model="sar"),
        "BIC, CAR": partial(scan, model="car"),
        "Lu and Carlin": common.model("car"),
        "Raw BLV": partial(wp.posterior.raw_boundaries, outcome="log_ratio"),
    }
    scenarios = {name: partial(standardised, scenario) for name, scenario in maps.items()}
    table = wp.studies.summarize(common.run(args, scenarios, methods), by=["method", "scenario"])
    show(
        f"{args.replicates} data sets: true boundaries among as many top borders, in percent",
        (
            {
                "Method": name,
                "Minnesota": common.cell(table.loc[name, "Minnesota"], "top_sensitivity"),
                "Paper's Minnesota": published[0],
                "Grid": common.cell(table.loc[name, "Grid"], "top_sensitivity"),
                "Paper's grid": published[1],
            }
            for name, published in PAPER.items()
        ),
    )


if __name__ == "__main__":
    main()
