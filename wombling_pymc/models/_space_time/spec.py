"""How to read the fits of the space-time model."""

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit.conditionals import Conditional, Effects, along_places
from wombling_pymc._fit.spec import ModelSpec
from wombling_pymc.models._space_time.autoregression import Autoregression


def _conditional(effects: Effects) -> Conditional:
    """One cell's effect moves, given its neighbours in space and in time."""
    field = effects.field(layout.FIELD)
    samples, n, _ = field.shape
    gaps = np.asarray(effects.constants[layout.GAP])[1:]
    rho_time = effects.array("rho_time")
    rho_time = rho_time.reshape(len(rho_time), 1, -1)
    process = Autoregression.of(np, rho_time, gaps, bool(effects.constants[layout.STATIONARY]))
    diagonal, below = (band.reshape(len(band), 1, -1) for band in process.bands)
    rho = effects.each("rho")

    in_space = rho * along_places(effects.graph.laplacian, field) + (1 - rho) * field
    pull = diagonal * in_space + below * np.roll(in_space, 1, axis=2)
    pull += np.roll(below * in_space, -1, axis=2)
    stiffness = diagonal * (rho * effects.graph.degree[:, None] + 1 - rho)

    # The intercept has taken the field's mean, so a shift of the whole field is integrated out.
    sums = field.sum(axis=1, keepdims=True).reshape(samples, 1, -1, len(gaps) + 1)
    share = process.row_sums / (n * process.total[..., None])
    shift = share * (process.row_sums * sums).sum(axis=-1, keepdims=True)
    pull -= (1 - rho) * shift.reshape(samples, 1, -1)
    stiffness = stiffness - (1 - rho) * (share * process.row_sums).reshape(len(share), 1, -1)
    return Conditional(pull / stiffness, 1 / (effects.each("precision") * stiffness))


SPACE_TIME = ModelSpec("space_time", _conditional, takes_periods=True, is_latent_gaussian=True)
