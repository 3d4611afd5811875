"""Simulation-based calibration (Talts et al. 2018) of every areal model, under proper priors.

Parameters are drawn from the prior and data from them. If `fit` draws from the posterior, the rank
of each true value among the draws is uniform.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from scipy import stats

import wombling_pymc as wp
from benchmarks import tables
from benchmarks.tables import Row
from wombling_pymc._typing import Floats

DRAWS, KEPT = 400, 100
PRECISION = pm.Gamma.dist(5, 0.5)
ONE, WISHART = (
    {"precision": PRECISION},
    {"precision": wp.distributions.Wishart.dist(8, 1.5 * np.eye(2))},
)
SHARED = {
    "shared_precision": PRECISION,
    "specific_precision": pm.Gamma.dist(5, 0.2),
    "loadings": pm.Normal.dist(1, 0.4),
}
EDGES = {"rho": 0.9}

# The factory, the outcomes, the priors and the options.
MODELS: dict[str, tuple[str, Any, dict[str, Any], dict[str, Any]]] = {
    "iid": ("iid", "a", ONE, {}),
    "car": ("car", "a", ONE, {}),
    "leroux": ("leroux", "a", ONE, {}),
    "bym2": ("bym2", "a", {"sd": pm.HalfNormal.dist(0.4)}, {}),
    "edge_car": ("edge_car", "a", ONE | {"noise_precision": pm.Gamma.dist(5, 20)}, {}),
    "dissimilarity": ("dissimilarity", "a", ONE, EDGES | {"metrics": "x"}),
    "two_metrics": ("dissimilarity", "a", ONE, EDGES | {"metrics": ["x", "expected"]}),
    "site_edge": ("site_edge", "a", ONE, EDGES),
    "multi_iid": ("multi_iid", ["a", "b"], WISHART, {}),
    "miar": ("miar", ["a", "b"], WISHART, {}),
    "gmcar": ("gmcar", ["a", "b"], ONE | {"bridge": pm.Normal.dist(0, 0.3)}, {}),
    "shared": ("shared", ["a", "b"], SHARED, {}),
    "se_miar": ("se_miar", ["a", "b"], WISHART, EDGES),
    "se_shared": ("se_shared", ["a", "b"], SHARED, EDGES),
}


def _quantities(group: Any) -> Floats:
    """The intercept, the first sd, one fitted value, their range, and the number of cuts."""
    fitted = group["relative_risk" if "relative_risk" in group else "log_difference"]
    arrays = [group["intercept"], group["sd" if "sd" in group else "shared_sd"], fitted]
    flat = [array.to_numpy().reshape(group.sizes["draw"], -1) for array in arrays]
    cuts = [group["cut"].to_numpy()[0].sum(axis=1)] if "cut" in group else []
    return np.column_stack([*(array[:, 0] for array in flat), np.ptp(flat[2], axis=1), *cuts])


def ranks(name: str, replicates: int) -> Floats:
    """For each replicate and quantity, the true value's rank, spread evenly over (0, 1)."""
    factory, outcomes, priors, options = MODELS[name]
    rng, priors = np.random.default_rng(1), priors | {"intercept": pm.Normal.dist(0, 0.3)}
    columns = {"expected": rng.uniform(5, 15, 16), "x": rng.random(16)}
    areas = wp.datasets.grid(4, 4).with_columns(
        **columns, a=rng.poisson(10, 16), b=rng.poisson(10, 16)
    )

    def build(areas: wp.Areas) -> pm.Model:
        return getattr(wp.models, factory)(areas, outcomes, "expected", priors=priors, **options)

    template = build(areas)
    prior = pm.sample_prior_predictive(
        replicates, model=template, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    found = []
    for k, truth in enumerate(_quantities(prior["prior"])):
        data = prior["prior_predictive"]["observed"].to_numpy()[0, k]
        if factory == "edge_car":  # its data are the log differences, with the counts as weights
            model = pm.observe(template, {"observed": data})
        else:
            model = build(
                areas.with_columns(**dict(zip("ab", data.reshape(16, -1).T, strict=False)))
            )
        model.fit_defaults = getattr(model, "fit_defaults", {}) | {"thin": 1}
        draws = _quantities(tables.fit(model, k, chains=1, draws=DRAWS, tune=150)["posterior"])
        draws = draws[:: DRAWS // KEPT]
        ties = (draws == truth).sum(axis=0) + 1
        found.append(((draws < truth).sum(axis=0) + ties * rng.random(len(truth))) / (KEPT + 1))
    return np.array(found)


def calibration(names: list[str], replicates: int) -> Iterator[Row]:
    """The p value of a Kolmogorov-Smirnov test of uniform ranks, and the coverage of intervals."""
    for name in names:
        found = ranks(name, replicates)
        p_values = [f"{stats.kstest(column, 'uniform').pvalue:.2f}" for column in found.T]
        row = dict(
            zip(["Intercept", "sd", "One risk", "Range", "Cuts"], [*p_values, ""], strict=False)
        )
        yield (
            {"Model": name}
            | row
            | {"90% intervals cover": f"{np.mean(np.abs(found - 0.5) < 0.45):.0%}"}
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"any of {', '.join(MODELS)}; by default all")
    parser.add_argument("--replicates", type=int, default=100)
    arguments = parser.parse_args()
    tables.show(
        str(calibration.__doc__),
        calibration(arguments.models or list(MODELS), arguments.replicates),
    )


if __name__ == "__main__":
    main()
