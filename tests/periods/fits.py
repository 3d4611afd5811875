"""A fit by period that is assembled from arrays."""

import numpy as np
import pandas as pd

import wombling_pymc as wp
from tests.synthetic_fits import make_fit
from wombling_pymc._util import compat

YEARS = [2001, 2002, 2003, 2004]  # the last is a forecast
CELLS = pd.MultiIndex.from_product([range(16), YEARS], names=["id", "year"])
AREAS = wp.datasets.grid(4, 4).with_periods(
    pd.DataFrame({"cases": np.arange(64.0) % 7 + 1, "e": np.linspace(3, 5, 64)}, CELLS),
    "year",
    "id",
)


def log_risks():
    """The whole map drifts. In the first outcome area 0 draws away, and area 15 falls into line."""
    means = np.zeros((16, 2, 4)) + np.array([0, 0.3, 0.6, 0.9])
    means[0, 0] += [0.2, 0.5, 0.8, 3.0]
    means[15, 0] -= [0.7, 0.4, 0.1, 0.1]
    means[6, 0] += [0.5, 0.0, -0.5, -0.5]  # it trades places with its neighbours
    return np.random.default_rng(0).normal(means, 0.03, (2, 500, 16, 2, 4))


def fit_by_period(periods=YEARS):
    dims = ("area", "outcome", "time")
    has_data = np.broadcast_to([1, 1, 1, 0], (16, 2, 4))
    fit = make_fit(
        AREAS, relative_risk=(dims, np.exp(log_risks())), constants={"has_data": (dims, has_data)}
    )
    groups = compat.groups(fit).items()
    return compat.make_fit({name: group.assign_coords(time=periods) for name, group in groups})
