"""Table 4 of Ma and Carlin (2007): three cancers on a 4 x 4 grid.

The paper gives the means 10 and 2 without saying which belongs to its "lower" regions. Its DIC
is met with 10 there. A boundary counts as found if it is among the six largest absolute posterior
medians of its cancer.
"""

import numpy as np

import wombling_pymc as wp
from benchmarks.studies import common
from benchmarks.tables import show

LOWER = {"first": [1, 2, 3, 4, 6], "second": [1, 2, 3, 4, 6, 7], "third": [1, 2, 3, 4, 6, 7, 8]}
PAPER = {
    "IndCAR": (75.2, 32.93, 227.81),
    "MultiIID": (79.8, 24.2, 219.54),
    "SESHARED": (84.2, 23.45, 215.4),
}


def main() -> None:
    args = common.arguments(__doc__, replicates=200, data=False)
    grid, cancers = wp.datasets.grid(4, 4), list(LOWER)
    means = np.column_stack([np.where(np.isin(grid.ids + 1, low), 10, 2) for low in LOWER.values()])
    counts = wp.studies.Scenario(grid, means, expected=1, outcomes=cancers)

    def standardised(rng: np.random.Generator) -> wp.studies.Simulation:
        truth = counts.draw(rng)
        average = truth.areas.table[cancers].mean()
        areas = truth.areas.with_columns(**average.add_prefix("expected_"))
        return wp.studies.Simulation(areas, truth.risk / average, truth.boundary)

    expected = [f"expected_{name}" for name in cancers]
    methods = {
        "IndCAR": common.model("car", cancers, expected=expected),
        "MultiIID": common.model("multi_iid", cancers, expected=expected),
        "SESHARED": common.model("se_shared", cancers, expected=expected, nu=0.1),
    }
    rules = {"top six": {"share": 6 / 24, "signed": True, "summary": "median"}}
    table = wp.studies.summarize(common.run(args, standardised, methods, rules=rules), by="method")
    show(
        f"{args.replicates} data sets",
        (
            {
                "Model": name,
                "Correct selection, %": common.cell(row, "sensitivity"),
                "Paper": PAPER[name][0],
                "pD": common.cell(row, "p_d", scale=1),
                "Paper's pD": PAPER[name][1],
                "DIC": common.cell(row, "dic", scale=1),
                "Paper's DIC": PAPER[name][2],
            }
            for name, row in table.iterrows()
        ),
    )


if __name__ == "__main__":
    main()
