from functools import partial

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import wombling_pymc as wp
from benchmarks.calibration.areal import SHARED
from tests import dense
from tests.monte_carlo import critical_value, log_mean_and_error, quiet_fit
from wombling_pymc._compiler.interpreter import evaluate, starting_values
from wombling_pymc._fit.expressions import Values
from wombling_pymc._fit.observations import Observations
from wombling_pymc._gaussian.conditionals import Conditional
from wombling_pymc._linalg.determinant import unit_variance
from wombling_pymc._util import compat
from wombling_pymc._util.pointwise import loo_terms
from wombling_pymc.posterior._criteria.priors import CellPriors
from wombling_pymc.sampling._engine.results import assemble

GRID = wp.datasets.grid(3, 3).with_columns(
    y=[12, 30, 9, 41, 22, 17, 5, 26, 33],
    z=[8, 3, 9, 4, 6, 7, 2, 8, 5],
    e=[15, 20, 14, 25, 20, 18, 12, 20, 22],
)
PIECES = GRID.with_edges(remove=[(5, 8), (7, 8), (0, 3), (1, 4), (2, 5)])


def joint_covariance(name, v):
    """Of the summed effects (area, outcome), in one draw, with a wide prior on each intercept."""
    graph, inv = GRID.graph, np.linalg.inv
    icar, eye = np.linalg.pinv(dense.intrinsic(graph)), np.eye(9)
    if name == "gmcar":
        a = v["bridge"][0] * eye + v["bridge"][1] * graph.adjacency.toarray()
        first, second = (
            inv(t * dense.proper(graph, r))
            for t, r in zip(v["precision"], v["dependence"], strict=True)
        )
        blocks = np.array([[first, first @ a.T], [a @ first, a @ first @ a.T + second]])
        return blocks.transpose(2, 0, 3, 1).reshape(18, 18)
    base = (
        icar if name == "miar" else dense.zero_sum_covariance(dense.leroux(graph, 0.99, v["cut"]))
    )
    return np.kron(base, inv(v["precision"])) + 1e5 * np.kron(np.ones((9, 9)), np.eye(2))


def one_draw(model):
    """Any values of a model's variables."""
    rng = np.random.default_rng(0)
    point = {
        value: rng.normal(0, 0.5, start.shape)
        if start.dtype == float
        else rng.integers(2, size=start.shape)
        for value, start in zip(
            model.value_vars, starting_values(model, model.free_RVs, 0), strict=True
        )
    }
    shown = [*model.free_RVs, *model.deterministics]
    values = evaluate(model.replace_rvs_by_values(shown), point)
    return {variable.name: np.asarray(value) for variable, value in zip(shown, values, strict=True)}


def conditional(model, values):
    return Conditional.of(*block(model, values))


def block(model, values):
    """Each area's prior given all others, by the record that a fit of these values holds."""
    fit = assemble(model, {("posterior", name): x[None, None] for name, x in values.items()}, {})
    groups = compat.groups(fit)
    draw = Values(groups["posterior"].isel(chain=0), groups["constant_data"])
    return CellPriors.of(Observations.from_fit(fit)).as_drawn(draw)


@pytest.mark.parametrize("name", ["miar", "se_miar", "gmcar"])
def test_conditionals_match_dense_algebra(name):
    values = one_draw(model := getattr(wp.models, name)(GRID, ["y", "z"], "e"))
    found = conditional(model, values)
    precision = np.linalg.inv(joint_covariance(name, values))
    np.testing.assert_allclose(
        np.broadcast_to(found.variance, (1, 9, 2)).ravel(), 1 / np.diag(precision), rtol=1e-4
    )
    np.testing.assert_allclose(
        found.deviation.ravel(), precision @ values["field"].ravel() / np.diag(precision), atol=1e-4
    )
    joint = block(model, values)[0].precision[0, 4, 0]
    np.testing.assert_allclose(joint, precision[8:10, 8:10], rtol=1e-4)


@pytest.mark.parametrize("residuals", ["iid", "car"])
def test_the_shared_conditional_matches_the_models_own_density(residuals):
    model = wp.models.shared(GRID, ["y", "z"], "e", residuals=residuals)
    values = one_draw(model)
    found = conditional(model, values)
    plain = remove_value_transforms(model)
    density = plain.logp(vars=[plain["shared"], plain["specific"]])
    step = np.eye(9)[4] - 1 / 9

    def log_prior(a, t):
        """Move theta by a, and the first outcome's sum by t, in area 4."""
        change = np.outer(
            step if residuals == "car" else np.eye(9)[4], [t, 0] - a * values["all_loadings"]
        )
        moved = values | {
            "shared": values["shared"] + a * step,
            "specific": values["specific"] + change,
        }
        return evaluate(
            [density],
            {plain.rvs_to_values[rv]: np.asarray(moved[rv.name]) for rv in plain.free_RVs},
        )[0]

    points = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1)])
    design = [[1, a, t, -a * a / 2, -a * t, -t * t / 2] for a, t in points]
    _, *slope, aa, at, tt = np.linalg.solve(design, [log_prior(*point) for point in points])
    covariance = np.linalg.inv([[aa, at], [at, tt]])
    assert found.variance[0, 4, 0] == pytest.approx(covariance[1, 1])
    assert found.deviation[0, 4, 0] == pytest.approx(-(covariance @ slope)[1])


@pytest.mark.parametrize("residuals", ["iid", "car", "mcar"])
def test_conditionals_of_the_shared_variants_match_dense_algebra(residuals):
    options = {"residuals": residuals, "convolution": True, "constraint": "product"}
    v = one_draw(model := wp.models.shared(GRID, ["y", "z"], "e", **options))
    found = conditional(model, v)
    assert v["all_loadings"].prod() == pytest.approx(1)
    # Given the neighbours' CAR effects, and this area's other outcome.
    both = np.outer(*[v["all_loadings"]] * 2)
    own = v["covariance"] if residuals == "mcar" else np.diag(v["specific_sd"] ** 2)
    smooth = np.outer(v["shared_structured"], v["all_loadings"])
    conditional_variance = both * v["shared_sd"] ** 2
    noise = both * v["shared_unstructured_sd"] ** 2
    if residuals == "iid":
        noise += own
    else:
        smooth += v["specific_structured"]
        conditional_variance += own
        noise += np.diag(v["specific_unstructured_sd"] ** 2)
    degree = GRID.graph.degree[4]
    precision = np.linalg.inv(conditional_variance / degree + noise)
    away = v["field"][4] - (GRID.graph.adjacency @ smooth)[4] / degree
    np.testing.assert_allclose(found.deviation[0, 4], precision @ away / np.diag(precision))
    np.testing.assert_allclose(found.variance[0, 4], 1 / np.diag(precision))


def test_the_proper_cars_conditional_matches_dense_algebra():
    v = one_draw(model := wp.models.proper_car(GRID, "y", "e"))
    found = conditional(model, v)
    w = GRID.graph.adjacency.toarray()
    precision = v["precision"] * (np.diag(w.sum(axis=1)) - v["rho"] * w)
    np.testing.assert_allclose(found.variance.ravel(), 1 / np.diag(precision))
    np.testing.assert_allclose(found.deviation.ravel(), precision @ v["field"] / np.diag(precision))


@pytest.mark.parametrize("name", ["car", "bym2", "miar", "shared", "shared_car"])
@pytest.mark.parametrize(
    "areas", [PIECES, GRID.with_edges(remove=[(5, 8), (7, 8)])], ids=["two masses", "one mass"]
)
def test_conditionals_with_levels_and_an_island_match_dense_algebra(name, areas):
    options = {"residuals": "car"} if name == "shared_car" else {}
    model = getattr(wp.models, name.removesuffix("_car"))(areas, ["y", "z"], "e", **options)
    v = one_draw(model)
    graph = unit_variance(areas.graph) if name == "bym2" else areas.graph
    found = conditional(model, v)

    icar, levels = np.linalg.pinv(dense.intrinsic(graph)), dense.level_covariance(graph)
    parts = [(levels, np.eye(2))]
    if name == "bym2":
        parts += [(icar, np.diag(v["sd"] ** 2 * v["rho"]))]
        parts += [(np.eye(9), np.diag(v["sd"] ** 2 * (1 - v["rho"])))]
    elif name in ("car", "miar"):
        parts += [(icar, v["covariance"] if name == "miar" else np.diag(v["sd"] ** 2))]
    else:
        loadings = np.outer(v["all_loadings"], v["all_loadings"])
        parts = [(levels, loadings)] if name == "shared" else parts
        parts += [(icar, loadings / v["shared_precision"])]
        parts += [(np.eye(9) if name == "shared" else icar, np.diag(v["specific_sd"] ** 2))]
    precision = np.linalg.inv(
        sum(np.kron(*p) for p in [*parts, (np.ones((9, 9)), 1e6 * np.eye(2))])
    )
    if name in ("car", "miar"):
        variance, deviation = (
            1 / np.diag(precision),
            precision @ v["field"].ravel() / np.diag(precision),
        )
        np.testing.assert_allclose(
            np.broadcast_to(found.variance, (1, 9, 2)).ravel(), variance, 1e-4
        )
        np.testing.assert_allclose(found.deviation.ravel(), deviation, atol=1e-4)
        return
    # With two fields only an area's own parts are integrated out. Averaged over the other parts,
    # the slope of that conditional is the slope of the sum's own density.
    # That slope is linear in the parts, so their conditional means stand for the average.
    slope = precision @ v["field"].ravel()
    means = [(np.kron(*part) @ slope).reshape(9, 2) for part in parts]
    if name == "bym2":
        split = {"structured": means[0] + means[1], "unstructured": means[2]}
    elif name == "shared":
        split = {"shared": (means[0] + means[1])[:, 1], "specific": means[2]}
    else:
        split = {"shared": means[1][:, 1], "specific": means[0] + means[2]}
    found = conditional(model, v | split)
    np.testing.assert_allclose((found.deviation / found.variance).ravel(), slope, atol=1e-4)
    if name == "shared":  # the shared field moves too
        assert (found.variance[..., 1] > 1.001 * v["specific_sd"][1] ** 2).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "areas"),
    [
        ("car", GRID),
        ("car", PIECES),
        ("car, shared", PIECES),
        ("leroux", PIECES),
        ("bym2", PIECES),
        pytest.param("site_edge", GRID, marks=pytest.mark.exhaustive),
    ],
    ids=lambda value: value if isinstance(value, str) else value.graph.n_components,
)
def test_loo_agrees_with_exact_refits(name, areas):
    options = {"components": "shared"} if name == "car, shared" else {}
    factory = partial(getattr(wp.models, name.split(",")[0]), **options)
    priors = {"sd": pm.LogNormal.dist(-1, 0.3)}
    # A Pareto k has a standard error of about 0.11 from 4,000 draws, and of 0.07 from 32,000.
    # That of `leroux` is about 0.5, which takes more draws to tell from 0.7.
    draws = 24_000 if name == "leroux" else 8000
    idata = quiet_fit(factory(areas, "y", "e", priors=priors), draws=draws)
    found, pareto_k = loo_terms(idata["log_likelihood"]["observed"].to_numpy().reshape(-1, 9))
    assert pareto_k.max() < 0.7
    for i, (y, e) in enumerate(areas.table[["y", "e"]].to_numpy()):
        without = areas.with_columns(y=areas.table["y"].mask(areas.ids == i))
        risks = quiet_fit(factory(without, "y", "e", priors=priors), i)["posterior"][
            "relative_risk"
        ]
        exact, error = log_mean_and_error(stats.poisson(e * risks.to_numpy()[..., i]).logpmf(y))
        own_error = log_mean_and_error(-idata["log_likelihood"]["observed"].to_numpy()[..., i])[1]
        assert abs(found[i] - exact) < critical_value(9) * np.hypot(error, own_error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "areas", "outcome", "options"),
    [
        ("iid", GRID, "y", {}),
        (
            "dissimilarity",
            GRID,
            "y",
            {"metrics": "e", "priors": {"sd": pm.LogNormal.dist(-1, 0.3)}},
        ),
        pytest.param("multi_iid", GRID, ["y", "z"], {}, marks=pytest.mark.exhaustive),
        ("miar", PIECES, ["y", "z"], {}),
        pytest.param(
            "shared", PIECES, ["y", "z"], {"priors": SHARED}, marks=pytest.mark.exhaustive
        ),
        ("shared", PIECES, ["y", "z"], {"priors": SHARED, "residuals": "car"}),
        *(
            pytest.param("se_shared", areas, ["y", "z"], options, marks=pytest.mark.exhaustive)
            for areas, options in [
                (GRID, {"priors": SHARED}),
                (PIECES, {"priors": SHARED, "residuals": "car"}),
            ]
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_loo_of_the_other_models_agrees_with_exact_refits(name, areas, outcome, options):
    def fit(y, seed):
        model = getattr(wp.models, name)(areas.with_columns(y=y), outcome, "e", **options)
        return quiet_fit(model, seed, draws=2000)

    def of_y(draws, i):
        return draws.to_numpy().reshape(4, draws.sizes["draw"], 9, -1)[..., i, 0]

    counts, expected = areas.table["y"], areas.table["e"]
    terms = fit(counts, 0)["log_likelihood"]["observed"]
    for i in (0, 4, 7):
        risks = of_y(fit(counts.mask(areas.ids == i), i + 1)["posterior"]["relative_risk"], i)
        exact, error = log_mean_and_error(stats.poisson(expected[i] * risks).logpmf(counts[i]))
        inverse, own_error = log_mean_and_error(-of_y(terms, i))
        assert abs(exact + inverse) < critical_value(3) * np.hypot(error, own_error)
