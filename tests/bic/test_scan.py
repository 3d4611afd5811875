import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy import optimize, sparse, stats

import wombling_pymc as wp
from wombling_pymc.bic import resolvent

pytestmark = pytest.mark.samples

FORMS = [(model, normalize) for model in ("sar", "car") for normalize in (False, True)]


def precision(weights, rho, model, normalize):
    degree = weights.sum(axis=1)
    diagonal = np.where(degree > 0, degree, 1) if normalize else np.ones(len(weights))
    if model == "car":
        return np.diag(diagonal) - rho * weights
    filtered = np.eye(len(weights)) - rho * weights / diagonal[:, None]
    return filtered.T @ filtered


def plain_fit(weights, design, y, model, normalize):
    """Dense maximum likelihood over the whole range of rho that these weights allow."""

    def at(rho):
        q = precision(weights, rho, model, normalize)
        beta = np.linalg.solve(design.T @ q @ design, design.T @ q @ y)
        variance = (y - design @ beta) @ q @ (y - design @ beta) / len(y)
        deviance = len(y) * (np.log(2 * np.pi * variance) + 1) - np.linalg.slogdet(q)[1]
        return deviance, beta, variance

    scaled = weights / np.diag(precision(weights, 0, "car", normalize))[:, None]
    spectrum = np.linalg.eigvals(scaled).real
    grid = np.linspace(1 / spectrum.min(), 1 / spectrum.max(), 42)
    best = np.argmin([at(rho)[0] for rho in grid[1:-1]])
    rho = optimize.minimize_scalar(
        lambda rho: at(rho)[0], bounds=grid[[best, best + 2]], options={"xatol": 1e-13}
    ).x
    return rho, *at(rho)


def awkward_map(rho, weighted=False, seed=0):
    """A clique, a triangulated strip, a leaf, a lone pair and an island, with text ids."""
    rng, n = np.random.default_rng(seed), 24
    pairs = [(i, j) for i in range(5) for j in range(i)] + [(21, 22), (19, 20)]
    pairs += [(i, i + 1) for i in range(4, 19)] + [(i, i + 2) for i in range(6, 16, 2)]
    weights = np.zeros((n, n))
    weights[tuple(np.transpose(pairs))] = rng.uniform(0.3, 2, len(pairs)) if weighted else 1
    weights += weights.T
    spectrum = np.linalg.eigvalsh(weights)
    strength = rho / abs(spectrum[-1 if rho > 0 else 0])
    x = rng.normal(size=n)
    y = 3 + x + np.linalg.solve(np.eye(n) - strength * weights, rng.normal(size=n))
    table = {"id": [f"a{k}" for k in rng.permutation(n)], "x": x, "y": y}
    frame = gpd.GeoDataFrame(table, geometry=[shapely.box(k, 0, k + 1, 1) for k in range(n)])
    return wp.Areas(frame, id="id", neighbors=weights), weights, np.column_stack([x**0, x]), y


@pytest.fixture(params=["spectrum", "window and spectrum", "window and factors"])
def _method(request, monkeypatch):
    """Treat a small map as a large one, with either way of leaving the window."""
    if request.param != "spectrum":
        monkeypatch.setattr(resolvent, "DENSE_LIMIT", 0)
    if request.param == "window and factors":
        monkeypatch.setattr(resolvent, "_FACTORS_PER_CELL", np.inf)


@pytest.mark.usefixtures("_method")
@pytest.mark.parametrize(("model", "normalize"), FORMS)
@pytest.mark.parametrize(("rho", "weighted"), [(0.3, False), (0.97, False), (-0.97, True)])
def test_every_border_matches_a_plain_refit(model, normalize, rho, weighted):
    areas, weights, design, y = awkward_map(rho, weighted)
    ranked = wp.bic.rank_edges(areas, "y", ["x"], model, normalize=normalize, progressbar=False)
    assert len(ranked) == np.count_nonzero(weights) // 2
    for row in ranked.itertuples():
        i, j = areas.ids.get_indexer([row.left, row.right])
        cut = weights.copy()
        cut[i, j] = cut[j, i] = 0
        best, deviance, *_ = plain_fit(cut, design, y, model, normalize)
        assert row.bic == pytest.approx(deviance + 4 * np.log(24), abs=1e-6)
        assert row.rho == pytest.approx(best, abs=1e-4)


def test_rho_may_pass_the_bound_of_the_full_map():
    areas, weights, *_ = awkward_map(0.97)
    ranked = wp.bic.rank_edges(areas, "y", ["x"], "car", progressbar=False)
    assert ranked["rho"].max() > 1 / np.linalg.eigvalsh(weights)[-1]


@pytest.mark.parametrize(("model", "normalize"), FORMS)
def test_fit_without_borders_is_the_normal_maximum(model, normalize):
    areas, weights, design, y = awkward_map(0.6)
    pairs = [(areas.ids[20], areas.ids[19]), (areas.ids[0], areas.ids[1])]
    found = wp.bic.fit(areas, "y", ["x"], model, normalize=normalize, without=pairs)
    weights[[19, 20, 0, 1], [20, 19, 1, 0]] = 0
    rho, _, beta, variance = plain_fit(weights, design, y, model, normalize)
    np.testing.assert_allclose(found.parameters["estimate"], [*beta, variance, rho], atol=1e-6)
    covariance = variance * np.linalg.inv(precision(weights, rho, model, normalize))
    density = stats.multivariate_normal(design @ beta, covariance).logpdf(y)
    assert found.log_likelihood == pytest.approx(density, abs=1e-8)
    np.testing.assert_allclose(found.residuals[areas.ids], y - design @ beta, atol=1e-6)


def test_intervals_cover_the_truth():
    areas, rng, repeats = wp.datasets.grid(14, 14), np.random.default_rng(1), 150
    spread = np.linalg.inv(np.eye(196) - 0.15 * areas.graph.adjacency.toarray())
    covered = np.zeros(4)
    for _ in range(repeats):
        areas.table["x"] = rng.normal(size=196)
        areas.table["y"] = 1 + 2 * areas.table["x"] + spread @ rng.normal(0, 0.5, 196)
        found = wp.bic.fit(areas, "y", ["x"], level=0.8).parameters
        covered += (found["low"] < [1, 2, 0.25, 0.15]) & (found["high"] > [1, 2, 0.25, 0.15])
    np.testing.assert_allclose(covered / repeats, 0.8, atol=3.5 * np.sqrt(0.16 / repeats))


def test_table_is_ranked_and_agrees_with_single_fits(tmp_path):
    areas, *_ = awkward_map(0.8)
    ranked = wp.bic.rank_edges(areas, "y", top=3)
    assert ranked["bic"].is_monotonic_increasing
    assert ranked["boundary"].tolist() == [rank <= 3 for rank in ranked["rank"]]
    odds = np.exp(-ranked["bic"] / 2)
    np.testing.assert_allclose(ranked["probability"], odds / odds.sum())
    assert ranked["bic"].iloc[0] == pytest.approx(wp.bic.fit(areas, "y", without=ranked[:1]).bic)
    assert ranked.geometry.sort_index().equals(areas.edges.geometry)
    ranked.to_parquet(tmp_path / "ranked.parquet")
    assert ranked.attrs["base"]["bic"] == wp.bic.fit(areas, "y").bic


def test_units_of_the_columns_do_not_matter():
    areas, *_ = awkward_map(0.8)
    before = wp.bic.rank_edges(areas, "y", ["x"], progressbar=False)
    areas.table["x"] = 1e9 + 1e6 * areas.table["x"]
    areas.table["y"] = 1e-6 * areas.table["y"] + 1
    after = wp.bic.rank_edges(areas, "y", ["x"], progressbar=False)
    np.testing.assert_allclose(after["improvement"], before["improvement"], atol=1e-6)


def test_counts_become_log_ratios_with_half_a_case_for_none():
    areas, *_ = awkward_map(0.5)
    areas.table["cases"], areas.table["expected"] = np.arange(24), 7.0
    areas.table["ratio"] = np.log(100 * np.r_[0.5, 1:24] / 7)
    with pytest.warns(UserWarning, match=f"1 area has no cases.*{areas.ids[0]}"):
        found = wp.bic.fit(areas, "cases", expected="expected")
    assert found.bic == pytest.approx(wp.bic.fit(areas, "ratio").bic)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: wp.bic.rank_edges(a, "y", model="sem"), '"sar" or "car"'),
        (lambda a: wp.bic.rank_edges(a, "y", top=0.2), "whole number"),
        (lambda a: wp.bic.rank_edges(a, "x", ["x"]), "give it exactly"),
        (lambda a: wp.bic.fit(a, "y", without=a.edges), "0 borders"),
        (lambda a: wp.bic.fit(a, "y", without=[("a1", "zz")]), "a1-zz"),
        (lambda a: wp.bic.fit(a, "y", level=95), "between 0 and 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(awkward_map(0.5)[0])


def test_a_map_past_the_limit_is_refused():
    n = wp.bic.MAX_AREAS + 1
    left = np.arange(n)
    frame = gpd.GeoDataFrame({"y": left}, geometry=shapely.box(left, 0, left + 1, 1))
    areas = wp.Areas(frame, neighbors=sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1))
    with pytest.raises(ValueError, match="10,001 areas"):
        wp.bic.rank_edges(areas, "y")


@pytest.mark.parametrize(("model", "normalize"), FORMS)
def test_the_sparse_method_gives_what_the_dense_one_does(monkeypatch, model, normalize):
    areas = wp.studies.cliff(wp.datasets.grid(15, 16), ratio=2).draw(1).areas
    options = {"model": model, "expected": "expected", "normalize": normalize}
    found = []
    for limit in (len(areas), 0):
        monkeypatch.setattr(resolvent, "DENSE_LIMIT", limit)
        ranked = wp.bic.rank_edges(areas, "cases", **options, progressbar=False)
        found.append((ranked.sort_index()["bic"], wp.bic.fit(areas, "cases", **options).parameters))
    for dense, large in zip(*found, strict=True):
        np.testing.assert_allclose(large, dense, rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.usefixtures("_method")
@pytest.mark.parametrize("model", ["sar", "car"])
def test_a_new_island_can_move_rho_to_a_second_maximum(model):
    rng, strip = np.random.default_rng(0), wp.datasets.grid(1, 12)
    for _ in range(25):
        y = rng.normal(size=12) + 8 * np.eye(12)[0]
        areas = strip.with_weights(rng.lognormal(0, 1, 11)).with_columns(y=y)
        ranked = wp.bic.rank_edges(areas, "y", model=model, normalize=True, progressbar=False)
        for end in (0, 10):
            refit = wp.bic.fit(areas, "y", model=model, normalize=True, without=ranked.loc[[end]])
            assert ranked["bic"][end] == pytest.approx(refit.bic, abs=1e-5)


@pytest.mark.parametrize("model", ["sar", "car"])
def test_removing_a_border_without_weight_changes_nothing(model):
    grid = wp.datasets.grid(4, 4).with_columns(y=np.random.default_rng(0).normal(size=16))
    weights = 5 * grid.graph.adjacency.toarray()
    weights[0, 1] = weights[1, 0] = 0
    areas, options = grid.with_weights(weights), {"model": model, "normalize": True}
    ranked = wp.bic.rank_edges(areas, "y", progressbar=False, **options)
    assert ranked["improvement"][0] == pytest.approx(0, abs=1e-7)
    refit = wp.bic.fit(areas, "y", without=ranked.loc[[0]], **options)
    assert refit.bic == pytest.approx(ranked["bic"][0])
