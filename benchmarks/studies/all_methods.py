"""All the areal methods, with their default rules, on the same scenarios.

Models of several outcomes see three that share one risk surface, which is their best case. They
are slower, and get two fifths as many data sets, each of which yields three maps.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import wombling_pymc as wp
from benchmarks.studies import common
from benchmarks.tables import show

OUTCOMES = ["first", "second", "third"]


def unrelated_metric(areas: wp.Areas) -> object:
    """The dissimilarity model with its metric moved to other areas, so that it tells nothing."""
    metric = np.random.default_rng(0).permutation(areas.table["metric"].to_numpy())
    return common.model("dissimilarity", metrics="metric")(areas.with_columns(metric=metric))


def scan(areas: wp.Areas) -> pd.DataFrame:
    """The BIC scan, without its warning about each map's zero counts."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* no cases, taken as half a case")
        return wp.bic.rank_edges(areas, "cases", expected="expected", progressbar=False)


def one_outcome() -> dict[str, object]:
    columns = {"outcome": "cases", "expected": "expected"}
    return {
        "raw ratios": partial(wp.posterior.raw_boundaries, **columns),
        "BIC scan": scan,
        **{name: common.model(name) for name in ("iid", "car", "leroux", "bym2", "edge_car")},
        **{name: common.model(name) for name in ("site_edge", "plateau")},
        "dissimilarity, good metric": common.model("dissimilarity", metrics="metric"),
        "dissimilarity, unrelated metric": unrelated_metric,
    }


def three_outcomes() -> dict[str, object]:
    names = ("multi_iid", "miar", "gmcar", "shared", "se_miar", "se_shared")
    return {name: common.model(name, OUTCOMES) for name in names}


def report(results: pd.DataFrame) -> None:
    table = wp.studies.summarize(results, by=["method", "scenario"])
    cliffs = {"Ranking": "top_sensitivity", "Sensitivity": "sensitivity", "FDR": "fdr"}
    sections = {
        "Cliffs": [(title, "cliffs", score) for title, score in cliffs.items()],
        "Maps without cliffs on which anything is flagged": [
            (shape.capitalize(), shape, "any_flagged") for shape in ("flat", "trend")
        ],
        "RMSE of the risks": [
            (shape.capitalize(), shape, "rmse") for shape in ("cliffs", "trend", "flat")
        ],
    }
    for heading, columns in sections.items():
        rows = [
            {"Method": method}
            | {
                f"{title}, {how}": common.cell(table.loc[method, f"{shape}, {how}"], score)
                for how in ("rare", "common")
                for title, shape, score in columns
            }
            for method in results["method"].unique()
        ]
        show(f"{heading} (percent)", rows)


def main() -> None:
    args = common.arguments(__doc__, replicates=10, data=False)
    single = common.run(args, common.carolina_scenarios(), one_outcome())
    scenarios, fewer = (
        common.carolina_scenarios(outcomes=OUTCOMES),
        max(2, args.replicates * 2 // 5),
    )
    report(pd.concat([single, common.run(args, scenarios, three_outcomes(), replicates=fewer)]))


if __name__ == "__main__":
    main()
