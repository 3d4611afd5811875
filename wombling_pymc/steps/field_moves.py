"""What the moves share that change a field between the trajectories of NUTS."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from wombling_pymc._compiler.interpreter import Interpreted
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions.observed import intercept_of


def free_intercept(model: pm.Model, *settings: Tensor) -> Tensor | None:
    """The intercept, if it can take up a change in the mean of a field that sums to zero.

    It must be a free variable, on which none of the field's `settings` depends.
    """
    intercept = intercept_of(model)
    return (
        intercept if intercept in model.free_RVs and intercept not in ancestors(settings) else None
    )


def in_support(values: Sequence[Floats]) -> bool:
    """Whether a proposal can be taken. Beyond the bounds of a prior, its transform gives NaN."""
    return all(np.isfinite(value).all() for value in values)


class Rewhitening:
    """Turns new values of some variables into the values that NUTS holds.

    A field is sampled relative to what comes before it, so its values change although it stays.

    Attributes
    ----------
    changed : list of tensor
        The variables whose values change.
    inputs : list of tensor
        What those depend on besides the variables that are moved.
    function : Interpreted
        From the values of those that are moved, and then of the `inputs`, to the changed values.
    """

    def __init__(self, model: pm.Model, moved: Sequence[Tensor]) -> None:
        values = {}
        for rv in model.free_RVs:
            transform = model.rvs_to_transforms[rv]
            value = rv if transform is None else transform.forward(rv, *rv.owner.inputs)
            if not set(moved).isdisjoint(ancestors([value], model.free_RVs)):
                values[rv] = value
        used = set(ancestors(list(values.values()), model.free_RVs))
        self.changed = list(values)
        self.inputs = [rv for rv in model.free_RVs if rv in used and rv not in moved]
        self.function = Interpreted([*moved, *self.inputs], list(values.values()))
