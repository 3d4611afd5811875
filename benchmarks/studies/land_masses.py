"""Every areal model on flat land masses that differ in risk, where any boundary is false."""

from typing import Any

import wombling_pymc as wp
from benchmarks.studies import common
from benchmarks.tables import show

BOTH = ["cases", "other"]


def methods() -> dict[str, Any]:
    """The models under their default rules, and `car` as GeoBUGS and INLA have it."""
    found = {'car, components="shared"': common.model("car", components="shared")}
    found |= {name: common.model(name) for name in ("car", "bym2", "leroux", "iid", "edge_car")}
    found |= {"dissimilarity": common.model("dissimilarity", metrics="metric")}
    found |= {"site_edge": common.model("site_edge")}
    found |= {"plateau": common.model("plateau")}
    several = ("miar", "multi_iid", "gmcar", "shared", "se_miar", "se_shared")
    found |= {name: common.model(name, BOTH) for name in several}
    return found | {'shared, residuals="car"': common.model("shared", BOTH, residuals="car")}


def main() -> None:
    args = common.arguments(__doc__, replicates=20, data=False, methods=methods())
    scenario = common.land_masses(3, 100, outcomes=BOTH)
    results = common.run(
        args, {"ratio 3": scenario}, {name: methods()[name] for name in args.methods}
    )
    table = wp.studies.summarize(results, by=["method"])
    show(
        f"Maps with anything flagged, and the error in the risks (percent, {args.replicates} sets)",
        (
            {"Model": f"`{name}`"}
            | {"Anything flagged": common.cell(table.loc[name], "any_flagged")}
            | {"Error": common.cell(table.loc[name], "rmse")}
            for name in args.methods
        ),
    )


if __name__ == "__main__":
    main()
