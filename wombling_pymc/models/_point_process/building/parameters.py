"""The regression's coefficients and the residual's precision, with their priors."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform

from wombling_pymc import layout
from wombling_pymc._util.typing import Floats, Operand, Tensor
from wombling_pymc.building.priors import Priors
from wombling_pymc.distributions.started import starting_at
from wombling_pymc.models._point_process.building.data import PointProcessData


def whitened(name: str, shape: tuple[int, ...]) -> Tensor:
    """Coordinates for the sampler. The prior of what they stand for is added as a Potential."""
    advice = (
        "PyMC cannot draw from a point process or from its priors. Use wp.points.simulate for "
        "cases under values that you choose, and wp.posterior.simulate_cases after a fit."
    )
    return pm.modelcontext(None).register_rv(
        starting_at(pm.Flat.dist(shape=shape), np.zeros(shape), lambda: advice), name
    )


def residual_precision(problem: PointProcessData, priors: Priors, start: Floats) -> Tensor:
    """A matrix between the marks, or one number if there are not several."""
    if problem.n_marks > 1:
        return priors.precision_matrix(np.ones(problem.n_marks))
    return priors.precision("", (), start[0])


def regression(problem: PointProcessData, priors: Priors, centre: Operand, root: Floats) -> Tensor:
    """The intercept and coefficients, theta, with the axes (mark, term).

    What is sampled is z in ``centre + root @ z``. The Jacobian of that is constant.
    """
    white = whitened("theta_whitened", root.shape[:2])
    theta = centre + (root * white[:, None, :]).sum(axis=-1)
    problem.by_mark(layout.INTERCEPT, theta[:, 0])
    means = problem.points.people @ problem.design / problem.points.people.sum()
    at_means = (theta[:, : len(means)] * means).sum(axis=1)
    _add_prior(priors, layout.INTERCEPT, at_means, problem.n_marks, None)
    sd = np.tile(problem.prior_sd, problem.n_marks)
    if len(sd):
        slopes = pm.Deterministic(layout.COEFFICIENTS, theta[:, 1:].ravel(), dims=layout.COVARIATE)
        _add_prior(priors, layout.COEFFICIENTS, slopes, len(sd), pm.Normal.dist(0, sd))
    return theta


def _add_prior(priors: Priors, name: str, values: Tensor, n: int, default: Tensor | None) -> None:
    if (prior := priors.chosen(name, default)) is None:
        return
    op = prior.owner.op if isinstance(prior, pt.TensorVariable) and prior.owner else None
    if not isinstance(op, pm.Continuous) or prior.name or _default_transform(op, prior):
        raise ValueError(
            f'In a point-process model the prior for "{name}" must be an unnamed distribution on '
            "the whole real line, such as pm.Normal.dist(0, 1)."
        )
    if prior.type.shape not in [(), (1,), (n,)]:
        raise ValueError(f'The prior for "{name}" has the shape {prior.type.shape}, not ({n},).')
    pm.Potential(f"{name}_prior", pm.logp(prior, values))
