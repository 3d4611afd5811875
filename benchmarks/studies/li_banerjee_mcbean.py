"""Table 1 of Li, Banerjee and McBean (2011): detection rates of the BIC scan and its rivals.

The paper shows both true maps as pictures, and these fit its descriptions. Minnesota has six
regions and 47 boundaries, with Sherburne a region of its own; the text does not say which of the
other five has which mean. So they are dealt at random for each data set, and also in the way that
gives the largest steps across the boundaries. The grid has five clusters and 22 boundaries, which
needs the cluster on the right to be two columns wide.
"""

from functools import partial
from itertools import permutations

import geopandas as gpd
import numpy as np

import wombling_pymc as wp
from benchmarks import datasets
from benchmarks.studies import common
from benchmarks.tables import show
from wombling_pymc._util.typing import Ints

SHERBURNE = "27141"
PAPER = {
    "BIC, SAR": (77.2, 73.3),
    "BIC, CAR": (74.1, 64.6),
    "Lu and Carlin": (78.7, 79.5),
    "Raw BLV, log ratios": (83.8, 78.5),
    "Raw BLV, ratios": ("", ""),
}


def minnesota(areas: wp.Areas) -> dict[str, wp.studies.Scenario]:
    """Five compact regions of at least eight counties, and Sherburne with the lowest mean."""
    apart = common.distances(areas)

    def propose(rng: np.random.Generator) -> Ints | None:
        centres = rng.choice(len(areas), 5, replace=False)
        groups = 1 + apart[:, centres].argmin(axis=1)
        groups[areas.ids == SHERBURNE] = 0
        return groups if np.bincount(groups, minlength=6)[1:].min() >= 8 else None

    regions = common.first_with(areas, 47, propose)

    deals = np.array([(0, *means) for means in permutations([0.5, 1, 1.5, 2, 2.5])])[:, regions]
    steps = np.abs(deals[:, areas.contiguity.left] - deals[:, areas.contiguity.right]).sum(axis=1)
    risks = {
        "random": lambda rng: np.exp(rng.choice(deals)),
        "steepest": np.exp(deals[steps.argmax()]),
    }
    return {
        f"Minnesota, {how}": wp.studies.Scenario(areas, risk, expected=5)
        for how, risk in risks.items()
    }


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
    args = common.arguments(__doc__, replicates=200, data=True)
    maps = {
        **minnesota(datasets.minnesota(args.data, authors_graph=True)),
        "Grid": grid(),
    }
    methods = {
        "BIC, SAR": partial(scan, model="sar"),
        "BIC, CAR": partial(scan, model="car"),
        "Lu and Carlin": common.model("car"),
        "Raw BLV, log ratios": partial(wp.posterior.raw_boundaries, outcome="log_ratio"),
        "Raw BLV, ratios": partial(
            wp.posterior.raw_boundaries, outcome="cases", expected="expected"
        ),
    }
    scenarios = {name: partial(standardised, scenario) for name, scenario in maps.items()}
    table = wp.studies.summarize(common.run(args, scenarios, methods), by=["method", "scenario"])
    rows = []
    for name, published in PAPER.items():
        *states, squares = (
            (on, common.cell(table.loc[name, on], "top_sensitivity")) for on in maps
        )
        paper = [("Paper's Minnesota", published[0]), ("Paper's grid", published[1])]
        rows.append(dict([("Method", name), *states, paper[0], squares, paper[1]]))
    show(
        f"{args.replicates} data sets: true boundaries among as many top borders, in percent", rows
    )


if __name__ == "__main__":
    main()
