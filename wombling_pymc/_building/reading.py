"""Read the predictor and the data back from a factory's model, or from a copy of it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc import layout
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._families import family_named
from wombling_pymc._fit.names import family_name
from wombling_pymc._fit.observations import Observations
from wombling_pymc._util.typing import Ints, Tensor


def predictor_in(model: pm.Model) -> Tensor:
    """The sum that the inverse link turns into the risk."""
    tensor = model[layout.RELATIVE_RISK]
    while tensor.owner.op != pt.add:
        tensor = tensor.owner.inputs[0]
    return tensor


def observations_in(model: pm.Model) -> tuple[Observations, Ints]:
    """The data, with their outcomes as the panels, and the cell of each in the flat predictor."""
    has_data = model[layout.HAS_DATA].data
    cells = np.flatnonzero(has_data)
    names = (layout.LOW, layout.HIGH, layout.EXPOSURE)
    low, high, exposure = (model[name].data.ravel()[cells] for name in names)
    # pm.observe changes a model's observations, but not the constants that describe them.
    values = np.ravel(evaluate([model.rvs_to_values[model[layout.OBSERVED]]])[0])
    low, high = (np.where(high > low, ends, values) for ends in (low, high))
    place = np.unravel_index(cells, has_data.shape)
    outcome = place[1] if layout.OUTCOME in model.coords else np.zeros_like(cells)
    family = family_named(str(family_name(model.coords)))
    return Observations(family, place[0], outcome, low, high, exposure, np.ones(len(cells))), cells
