import numpy as np
import pymc as pm
import pytest

import wombling_pymc as wp
from tests.joint import drifts
from tests.monte_carlo import critical_value
from wombling_pymc.steps._loose_areas import update as step
from wombling_pymc.steps.edges import EdgeFlips

pytestmark = pytest.mark.samples

REPLICATES = 400
AREAS = wp.datasets.grid(2, 3).with_columns(
    a=[3, 5, 2, 6, 4, 4], b=[4, 2, 7, 3, 5, 3], expected=[3.5, 4.5, 4.0, 5.0, 3.0, 4.2]
)
LEVEL, PRECISION = {"intercept": pm.Normal.dist(0, 0.3)}, pm.Gamma.dist(8, 0.5)
SHARED = {"shared_precision": PRECISION, "specific_precision": PRECISION}
MODELS = {
    "site_edge": ("a", {"precision": PRECISION}),
    "IndSE": (["a", "b"], {"precision": PRECISION}),
    "se_miar": (["a", "b"], {"precision": wp.distributions.Wishart.dist(12, 1.5 * np.eye(2))}),
    "se_shared": (["a", "b"], {**SHARED, "loadings": pm.Normal.dist(1, 0.3)}),
}


def summaries(draw):
    field, cut = draw["field"].reshape(6, -1), draw["cut"].reshape(7, -1)
    gaps = np.abs(field[AREAS.graph.left] - field[AREAS.graph.right])
    precision = draw["precision"] if "precision" in draw else draw["shared_precision"]
    crossed = [(gaps * cut).mean(), (gaps * (1 - cut)).mean(), (cut[:-1] * cut[1:]).mean()]
    return np.array(
        [cut.mean(), *crossed, np.log(precision.flat[0]), draw["intercept"].mean() ** 2]
    )


def z_scores(name):
    outcome, priors = MODELS[name]
    factory = getattr(wp.models, name, wp.models.site_edge)
    model = factory(AREAS, outcome, "expected", priors=LEVEL | priors, nu=0.3, rho=0.9)
    return np.abs(drifts(model, summaries, REPLICATES, rounds=15))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.exhaustive] * (x != "se_miar")) for x in MODELS],
)
def test_the_sampler_keeps_the_joint_distribution_but_not_without_the_determinant(
    name, monkeypatch
):
    monkeypatch.setattr(step, "_PINNED", np.inf)  # `drifts` marks the counts with large numbers
    limit = critical_value(6, REPLICATES)
    assert z_scores(name).max() < limit

    draw = EdgeFlips.draw

    def without_determinant(self, cut, edges, noisy, power, *rest):
        draw(self, cut, edges, noisy, 1e-9, *rest)

    monkeypatch.setattr(EdgeFlips, "draw", without_determinant)
    assert z_scores(name)[0] > limit
