"""The areal models on a 4 x 4 grid, with data from their own prior predictive distributions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import wombling_pymc as wp
from wombling_pymc._util.typing import Floats

TITLES = ("Intercept", "sd", "One risk", "Range", "Cuts")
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
DISPERSION = {"dispersion": pm.LogNormal.dist(3, 0.7)}
NOISES = {f"{part}_unstructured_sd": pm.HalfNormal.dist(0.2) for part in ("shared", "specific")}
NOISES["loadings"] = pm.LogNormal.dist(0, 0.3)
KNORR_HELD = {"residuals": "car", "convolution": True, "constraint": "product"}
EDGES = {"rho": 0.9}
IN_WALKS = dict.fromkeys(["trend_sd", "interaction_sd"], pm.HalfNormal.dist(0.2))

# The factory, the outcomes, the priors and the options.
MODELS: dict[str, tuple[str, Any, dict[str, Any], dict[str, Any]]] = {
    "iid": ("iid", "a", ONE, {}),
    "car": ("car", "a", ONE, {}),
    "leroux": ("leroux", "a", ONE, {}),
    "proper_car": ("proper_car", "a", ONE, {}),
    "zero_inflated_poisson": ("car", "a", ONE, {"family": "zero_inflated_poisson"}),
    "zero_inflated_negative_binomial": (
        "car",
        "a",
        ONE | DISPERSION,
        {"family": "zero_inflated_negative_binomial"},
    ),
    "known_errors": ("car", "a", ONE, {"family": "gaussian", "standard_error": "error"}),
    "bym2": ("bym2", "a", {"sd": pm.HalfNormal.dist(0.4)}, {}),
    "groups": ("car", "a", ONE | {"row_sd": pm.HalfNormal.dist(0.3)}, {"groups": "row"}),
    "edge_car": ("edge_car", "a", ONE | {"noise_precision": pm.Gamma.dist(5, 20)}, {}),
    "dissimilarity": ("dissimilarity", "a", ONE, EDGES | {"metrics": "x"}),
    "two_metrics": ("dissimilarity", "a", ONE, EDGES | {"metrics": ["x", "expected"]}),
    "site_edge": ("site_edge", "a", ONE, EDGES),
    "plateau": ("plateau", "a", {}, {}),
    "multi_iid": ("multi_iid", ["a", "b"], WISHART, {}),
    "miar": ("miar", ["a", "b"], WISHART, {}),
    "gmcar": ("gmcar", ["a", "b"], ONE | {"bridge": pm.Normal.dist(0, 0.3)}, {}),
    "shared": ("shared", ["a", "b"], SHARED, {}),
    "shared_convolution": ("shared", ["a", "b"], SHARED | NOISES, KNORR_HELD),
    "se_miar": ("se_miar", ["a", "b"], WISHART, EDGES),
    "se_shared": ("se_shared", ["a", "b"], SHARED, EDGES),
}
IN_PIECES = {f"{name}_in_pieces": MODELS[name] for name in ("car", "bym2", "miar", "plateau")}
IN_TIME = {
    "space_time": ("space_time", "a", ONE, {}),
    "plateau_in_time": ("plateau", "a", {}, {}),
    "correlated_in_time": ("space_time", ["a", "b"], WISHART, {"correlated": True}),
    "type_II": ("space_time", "a", ONE | IN_WALKS, {"interaction": "II"}),
    "type_IV": ("space_time", "a", ONE | IN_WALKS, {"interaction": "IV"}),
    "dissimilarity_in_time": ("dissimilarity", "a", ONE, EDGES | {"metrics": "x"}),
    "site_edge_in_time": ("site_edge", "a", ONE, EDGES),
}
MODELS |= IN_PIECES | IN_TIME
CELLS = pd.MultiIndex.from_product([range(16), [1, 2, 4]], names=["id", "year"])


def grid(name: str) -> wp.Areas:
    """The whole grid, or two land masses and an island."""
    whole = wp.datasets.grid(4, 4)
    piece = np.repeat([0, 1, 2], [4, 11, 1]) * (name in IN_PIECES)
    apart = piece[whole.graph.left] != piece[whole.graph.right]
    return whole.with_edges(remove=whole.edges.loc[apart, ["left", "right"]].to_numpy().tolist())


def quantities(group: Any) -> Floats:
    """The intercept, the first sd, one fitted value, their range, and the cuts or cliffs."""
    fitted = group["relative_risk" if "relative_risk" in group else "log_difference"]
    sd = next(name for name in ("sd", "shared_sd", "structured_sd") if name in group)
    arrays = [group["intercept"], group[sd], fitted]
    flat = [array.to_numpy().reshape(group.sizes["draw"], -1) for array in arrays]
    cuts = [group[name].to_numpy()[0] for name in ("cut", "cliff") if name in group]
    cuts = [array.reshape(len(array), -1).sum(axis=1) for array in cuts]
    return np.column_stack([*(array[:, 0] for array in flat), np.ptp(flat[2], axis=1), *cuts])


def trials(name: str, count: int, rng: np.random.Generator) -> Iterator[tuple[Floats, pm.Model]]:
    """True quantities, each with a model of the data that they gave."""
    factory, outcomes, priors, options = MODELS[name]
    priors = priors | {"intercept": pm.Normal.dist(0, 0.3)}
    columns = {"expected": rng.uniform(5, 15, 16), "x": rng.random(16)}
    areas = grid(name).with_columns(**columns, a=rng.poisson(10, 16), b=rng.poisson(10, 16))
    areas = areas.with_columns(error=columns["expected"] ** -0.5)
    expected = None if "standard_error" in options else "expected"

    def build(areas: wp.Areas) -> pm.Model:
        with wp.trusting("expected"):  # a prior can draw risks that real data would not have
            return getattr(wp.models, factory)(areas, outcomes, expected, priors=priors, **options)

    def with_data(data: Floats) -> wp.Areas:
        if name in IN_TIME:
            by_outcome = data.reshape(16, -1, 3).swapaxes(0, 1).reshape(-1, len(CELLS))
            table = pd.DataFrame(dict(zip("ab", by_outcome, strict=False)), CELLS)
            return areas.with_periods(table, "year", "id")
        return areas.with_columns(**dict(zip("ab", data.reshape(16, -1).T, strict=False)))

    template = build(
        with_data(rng.poisson(10, len(CELLS) * len(outcomes))) if name in IN_TIME else areas
    )
    prior = pm.sample_prior_predictive(
        count, model=template, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    for k, truth in enumerate(quantities(prior["prior"])):
        data = prior["prior_predictive"]["observed"].to_numpy()[0, k]
        if factory == "edge_car":  # its data are the log differences, with the counts as weights
            model = pm.observe(template, {"observed": data})
        else:
            model = build(with_data(data))
        yield truth, model
