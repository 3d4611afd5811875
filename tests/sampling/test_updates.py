"""Several updates in one model."""

import numpy as np
import pymc as pm
import pytest

import wombling_pymc as wp
from tests.monte_carlo import assert_mean, quiet_fit

pytestmark = pytest.mark.samples


def test_an_update_does_not_see_a_move_that_the_one_before_it_refused():
    """The datum refuses nearly every label but 0, and any other would make cuts likely."""
    areas = wp.datasets.grid(2, 2)
    with pm.Model() as model:
        total = wp.distributions.Potts("label", areas.contiguity, labels=2, strength=0.5).sum()
        pm.Normal("y", total, 0.1, observed=0.0)
        wp.distributions.Ising("cut", areas.edge_graph, log_odds=3.0 * total)
    posterior = quiet_fit(model, draws=1000, chains=2)["posterior"]
    assert not posterior["label"].any()
    assert_mean(posterior["cut"].values, np.full(4, 0.5))
