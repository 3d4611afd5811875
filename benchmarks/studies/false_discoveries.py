"""The realised false discovery rate of the default rule and of its rivals, at a nominal 5%."""

from functools import partial

import geopandas as gpd
import numpy as np

import wombling_pymc as wp
from benchmarks.studies import common
from benchmarks.tables import show
from wombling_pymc._util.typing import Fit
from wombling_pymc.posterior._boundaries.rules import expected_false_share


def running_mean(idata: Fit, areas: wp.Areas) -> gpd.GeoDataFrame:
    """The textbook Bayesian rule, applied to the probability of each difference's sign."""
    edges = wp.posterior.boundaries(idata, areas)
    rates = expected_false_share(edges[["probability"]].to_numpy())[:, 0]
    return edges.assign(boundary=rates <= 0.05)


def model_alone(idata: Fit, areas: wp.Areas) -> gpd.GeoDataFrame:
    """The default rule, without its check of each border's own counts."""
    edges = wp.posterior.boundaries(idata, areas)
    return edges.assign(boundary=edges["boundary"] | edges["borrowed"])


def scenarios() -> dict[str, wp.studies.Scenario]:
    """The maps of the comparison of methods, and harder ones for a rule about errors."""
    usual = common.carolina_scenarios()
    areas, expected = usual["flat, common"].areas, usual["flat, common"].expected
    inside = np.asarray(usual["cliffs, common"].risk) > 1
    cliff = partial(wp.studies.cliff, areas, inside=inside)
    return usual | {
        "fivefold cliffs, rare": cliff(ratio=5, expected=expected / 10),
        "cliffs, very common": cliff(ratio=2, expected=expected * 10),
        "land masses 1.5, common": common.land_masses(1.5, 100),
        "land masses 3, rare": common.land_masses(3, 10),
        "land masses 3, common": common.land_masses(3, 100),
    }


RULES = {
    "default": {},
    "model alone": model_alone,
    "epsilon": {"rule": "epsilon"},
    "interval": {"rule": "interval"},
    "running mean": running_mean,
    "threshold 0.25": {"threshold": 0.25, "fdr": 0.05, "on": "log_risk"},
}


def main() -> None:
    args = common.arguments(__doc__, replicates=40, data=False)
    results = common.run(args, scenarios(), {"car": common.model("car")}, rules=RULES)
    table = wp.studies.summarize(results, by=["scenario", "rule"])
    for title, score in (
        ("False discovery rate: equal risks, or the wrong side higher", "sign_fdr"),
        ("Maps with anything flagged", "any_flagged"),
        ("Sensitivity", "sensitivity"),
    ):
        show(
            f"{title} (percent, {args.replicates} data sets)",
            (
                {"Scenario": name} | {r: common.cell(table.loc[name, r], score) for r in RULES}
                for name in results["scenario"].unique()
            ),
        )


if __name__ == "__main__":
    main()
