"""What must not change a result: the order of the rows, the ids, units and the CRS."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pymc.model.transform.conditioning import remove_value_transforms

import wombling_pymc as wp
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._util import compat

pytestmark = pytest.mark.samples

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=5)

# Two land masses and an island, in metres near the middle of UTM zone 17.
RNG = np.random.default_rng(0)
FRAME = wp.datasets.grid(4, 6).table.drop(index=[2, 8, 14, 20, 16, 17, 22])
FRAME = FRAME.set_crs(None, allow_override=True)
FRAME.geometry = FRAME.scale(*[4e3 / FRAME.total_bounds[3]] * 2, origin=(0, 0)).translate(5e5, 4e6)
N = len(FRAME)
FRAME = FRAME.set_crs(32617).assign(
    key=np.arange(N),
    a=RNG.poisson(20, N),
    b=RNG.poisson(20, N),
    e=RNG.uniform(15, 25, N),
    x=RNG.normal(size=N),
)

MODELS = {
    "car": {"outcome": "a"},
    "bym2": {"outcome": "a"},
    "leroux": {"outcome": "a"},
    "dissimilarity": {"outcome": "a", "metrics": "x"},
    "site_edge": {"outcome": "a"},
    "edge_car": {"outcome": "a"},
    "miar": {"outcome": ["a", "b"]},
    "shared": {"outcome": ["a", "b"], "residuals": "car"},
}

orders = st.permutations(range(N))
labels = st.one_of(
    st.lists(st.integers(-(10**9), 10**9), min_size=N, max_size=N, unique=True),
    st.lists(
        st.text("abc\u00e9\u6771", min_size=1, max_size=6), min_size=N, max_size=N, unique=True
    ),
)
systems = st.sampled_from([4326, 3857, 2264, 5070])  # degrees, Mercator, feet and equal area
factors = st.floats(-4, 4).map(lambda power: 10.0**power)


def border_keys(areas):
    ends = areas.table["key"].to_numpy()[[areas.graph.left, areas.graph.right]]
    return ends.min(axis=0) * N + ends.max(axis=0)


def log_density(areas, model, seed, scales=None):
    """At a point that gives each area and border the same values, wherever its row stands."""
    plain = remove_value_transforms(model)
    keys = {"area": areas.table["key"].to_numpy(), "border": border_keys(areas)}
    point = {}
    for number, rv in enumerate(model.free_RVs):
        rng = np.random.default_rng([seed, number])
        dim = (model.named_vars_to_dims.get(rv.name) or [None])[0]
        if dim in keys:
            value = rng.normal(0, 0.3, (N * N, *rv.type.shape[1:]))[keys[dim]]
            if rv.name == "cut":
                value = value > 0.2
            else:
                value = rv.owner.op.structure.centre(value.reshape(len(value), -1))
        else:
            value = rng.uniform(0.2, 0.8, rv.type.shape) * (np.eye(2) if rv.ndim == 2 else 1)
        value = np.reshape(value, rv.type.shape) * (scales or {}).get(rv.name, 1)
        point[plain.rvs_to_values[plain[rv.name]]] = np.asarray(value, rv.dtype)
    return float(evaluate([plain.logp()], point)[0])


def test_the_map_has_two_land_masses_and_an_island():
    assert sorted(np.bincount(wp.Areas(FRAME).graph.components)) == [1, 8, 8]


@pytest.mark.parametrize("name", MODELS)
@seeded
@given(order=orders, ids=labels, crs=systems)
def test_the_posterior_ignores_order_ids_and_crs(name, order, ids, crs):
    def density(frame):
        areas = wp.Areas(frame)
        model = getattr(wp.models, name)(areas, expected="e", covariates=["x"], **MODELS[name])
        return log_density(areas, model, seed=0)

    other = FRAME.iloc[order].set_axis(ids).to_crs(crs)
    assert np.isfinite(density(FRAME))
    assert density(other) == pytest.approx(density(FRAME), rel=1e-9)


@pytest.mark.parametrize("name", ["car", "leroux", "dissimilarity", "miar"])
@seeded
@given(factor=factors, unit=factors, origin=st.floats(-100, 100))
def test_the_posterior_ignores_the_units_of_outcome_and_covariate(name, factor, unit, origin):
    def odds(frame, scales):
        """Of two points, which no constant Jacobian changes."""
        areas = wp.Areas(frame)
        options = MODELS[name] | {"covariates": ["x"], "family": "gaussian"}
        model = getattr(wp.models, name)(areas, **options)
        return log_density(areas, model, 0, scales) - log_density(areas, model, 1, scales)

    other = FRAME.assign(a=factor * FRAME["a"], b=factor * FRAME["b"])
    other["x"] = unit * (FRAME["x"] + origin)
    scales = dict.fromkeys(["level", "field", "sd"], factor) | {"coefficients": factor / unit}
    scales |= dict.fromkeys(["precision", "noise_precision"], factor**-2)
    assert odds(other, scales) == pytest.approx(odds(FRAME, {}), rel=1e-7)


RISKS = np.exp(RNG.normal(RNG.normal(0, 0.5, N), 0.1, (2, 200, N)))


def from_draws(areas):
    """A fit in the rows' first order, labelled by the present ids."""
    ids = areas.ids[np.argsort(areas.table["key"])]
    draws = xr.Dataset({"relative_risk": (("chain", "draw", "area"), RISKS)}, {"area": list(ids)})
    return wp.posterior.boundaries(compat.make_fit({"posterior": draws}), areas)


METHODS = {
    "boundaries": from_draws,
    "raw": lambda areas: wp.posterior.raw_boundaries(areas, "a", "e"),
    "bic": lambda areas: wp.bic.rank_edges(areas, "a", expected="e", progressbar=False),
}


@pytest.mark.parametrize("method", METHODS)
@seeded
@given(order=orders, ids=labels, crs=systems)
def test_tables_of_borders_ignore_order_ids_and_crs(method, order, ids, crs):
    def table(frame):
        edges = METHODS[method](wp.Areas(frame))
        ends = np.sort([frame.loc[edges[end], "key"] for end in ("left", "right")], axis=0)
        return pd.DataFrame(edges[["blv", "boundary"]]).set_axis(N * ends[0] + ends[1]).sort_index()

    other = FRAME.iloc[order].set_axis(ids).to_crs(crs)
    pd.testing.assert_frame_equal(table(other), table(FRAME), rtol=1e-5, atol=1e-6)
