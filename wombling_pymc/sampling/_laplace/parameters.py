"""Sort a model's variables into fields, a regression and hyperparameters, and evaluate them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from wombling_pymc import layout
from wombling_pymc._compiler.interpreter import Batched, evaluate, starting_values
from wombling_pymc._gaussian.sparse_prior import SparsePrior, sparse_prior
from wombling_pymc._util.messages import ModelError, listing
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.building import changes
from wombling_pymc.distributions.field import FieldRV, inputs_of
from wombling_pymc.distributions.observed import intercept_of, parts_of
from wombling_pymc.distributions.started import normal_parameters
from wombling_pymc.steps.updates import has_update

MOST_HYPERPARAMETERS = 15
"""As many as `miar` has for five outcomes. The work grows with their square."""


class NotServedError(ModelError):
    """The model lacks the structure that these methods rest on."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f'sampler="laplace" cannot fit this model: {reason}. Leave out sampler= to sample it.'
        )


def require_served(model: pm.Model) -> dict[Tensor, SparsePrior]:
    """The fields' priors, if the model is a regression plus Gaussian fields on fixed graphs."""
    if layout.CHECKSUM not in model.named_vars or layout.OBSERVED not in model.named_vars:
        raise NotServedError("it was not built with ArealModel, so its terms are not known")
    observed = [rv for rv in model.observed_RVs if rv.name != layout.OBSERVED]
    if added := [term.name for term in (*model.potentials, *observed)]:
        raise NotServedError(f"it has been given the term {listing(added)}")
    if changes.is_changed(model):
        raise NotServedError("its random effects, or what depends on them, have been changed")
    if stepped := [rv.name for rv in model.free_RVs if has_update(rv)]:
        raise NotServedError(f"it has {listing(stepped)}, which needs a step of its own")
    if (parts := parts_of(model)) is None:  # the field of measurements at points is integrated out
        return {}
    priors = {}
    for rv in model.free_RVs:
        if (prior := sparse_prior(rv.owner.op, *rv.owner.inputs)) is not None:
            priors[rv] = prior
        elif isinstance(rv.owner.op, FieldRV):
            raise NotServedError(f'the edges of "{rv.name}" can be cut')
    if bent := [rv.name for rv in priors if rv.name not in parts.incidences]:
        raise NotServedError(
            f"{listing(bent)} is not simply added, as a term of its own in observe"
        )
    if not priors:
        raise NotServedError("it has no Gaussian field")
    return priors


def _unpack(flat: Floats, like: Mapping[Tensor, Floats]) -> dict[Tensor, Floats]:
    """Split the last axis among some variables, each in the shape of its example."""
    ends = np.cumsum([example.size for example in like.values()], dtype=int)
    parts = zip(like, np.split(flat, ends, axis=-1), strict=False)
    return {key: part.reshape(flat.shape[:-1] + like[key].shape) for key, part in parts}


class Parameters:
    """The `predictor` is the sum of the `fields`, of design @ effects, and of an offset.

    The effects are the intercepts and coefficients, as far as their priors are flat or normal. All
    other variables are hyperparameters. A vector of those is on PyMC's unconstrained scale.
    """

    def __init__(
        self, model: pm.Model, fields: Sequence[Tensor], predictor: Tensor, designs: list[Floats]
    ) -> None:
        """Each outcome's design has a column of ones, and then its centred covariates."""
        self.model = model
        self.predictor = predictor
        intercepts = np.column_stack([design[:, 0] for design in designs])
        slopes = np.hstack([design[:, 1:] for design in designs])
        regression = {
            intercept_of(model): intercepts,
            model.named_vars.get(layout.COEFFICIENTS): slopes,
        }
        self.linear = [rv for rv in regression if rv in model.free_RVs and normal_parameters(rv)]
        self.hyper = [rv for rv in model.free_RVs if rv not in [*fields, *self.linear]]
        self._zeros = {rv: np.zeros(self._shape_of(rv)) for rv in [*fields, *self.linear]}
        starts = starting_values(model, self.hyper, 0)
        self.start = np.concatenate([np.zeros(0), *map(np.ravel, starts)])
        self._require_few_and_smooth()

        self._starts = {
            model.rvs_to_values[rv]: x for rv, x in zip(self.hyper, starts, strict=True)
        }
        self._natural = model.replace_rvs_by_values(self.hyper)
        self._log_prior = model.logp(self.hyper) if self.hyper else pt.zeros(())
        columns = np.hstack([slopes[:, :0], *(regression[rv] for rv in self.linear)])
        self.scales = np.sqrt((columns**2).mean(axis=0))  # so that units cost no precision
        self.design = columns / self.scales
        self._stored = [*model.free_RVs, *model.deterministics]
        self._to_natural = Batched(list(self._starts), self._natural)
        self._to_stored = Batched(model.free_RVs, self._stored)

    def _shape_of(self, rv: Tensor) -> tuple[int, ...]:
        """Of a variable, by its type or else its dims."""
        if None not in rv.type.shape:
            return rv.type.shape
        dims = self.model.named_vars_to_dims.get(rv.name) or ()
        return tuple(len(self.model.coords[dim]) for dim in dims)

    def at(self, theta: Floats) -> tuple[float, dict[Tensor, Any]]:
        """The log prior, and each variable's value, with the fields and effects at 0."""
        values = _unpack(theta, self._starts)
        log_prior, *natural = evaluate([self._log_prior, *self._natural], values)
        return float(log_prior), dict(zip(self.hyper, natural, strict=True)) | self._zeros

    def draws(
        self, theta: Floats, effects: Floats, fields: Mapping[Tensor, Floats]
    ) -> dict[tuple[str, str], Floats]:
        """All that a fit's posterior stores, by group and name. Each array has the draws first."""
        natural = self._to_natural(_unpack(theta, self._starts), len(theta))
        known = dict(zip(self.hyper, natural, strict=True))
        known |= _unpack(effects / self.scales, {rv: self._zeros[rv] for rv in self.linear})
        values = self._to_stored({**known, **fields}, len(theta))
        return {("posterior", v.name): x for v, x in zip(self._stored, values, strict=True)}

    def effects_prior(self, known: Mapping[Tensor, Any]) -> tuple[Floats, Floats]:
        """The effects' means and precisions, given the values that `at` has found."""
        found: list[Any] = [np.zeros((2, 0))]
        for rv in self.linear:
            pair = evaluate(normal_parameters(rv) or (), known)
            found.append([np.ravel(x + self._zeros[rv]) for x in pair])
        mean, sd = np.hstack(found) * self.scales
        return mean, sd**-2.0

    def _require_few_and_smooth(self) -> None:
        if discrete := [rv.name for rv in self.hyper if not rv.dtype.startswith("float")]:
            raise NotServedError(f"{listing(discrete)} is discrete")
        if len(self.start) > MOST_HYPERPARAMETERS:
            raise NotServedError(
                f"it has {len(self.start)} hyperparameters "
                f"({listing(rv.name for rv in self.hyper)}), and at most {MOST_HYPERPARAMETERS} "
                "can be explored. Coefficients count too, unless their prior is flat or normal"
            )
        inputs = [x for rv in (*self.hyper, *self.linear) for x in rv.owner.inputs]
        fields = [rv for rv in self._zeros if isinstance(rv.owner.op, FieldRV)]
        inputs += [x for rv in fields for x in inputs_of(rv)[2:6]]
        if used := [rv.name for rv in self._zeros.keys() & set(ancestors(inputs))]:
            raise NotServedError(f"another variable depends on {listing(sorted(used))}")
