"""How to read the fits of the models of related outcomes."""

from dataclasses import replace

import numpy as np

from wombling_pymc import layout
from wombling_pymc._families.base import COMPETING_VARIANCES
from wombling_pymc._fit.conditionals import Conditional, Effects, along_places
from wombling_pymc._fit.spec import AREA_SCALES, ModelSpec, Scale, usual_settings_with
from wombling_pymc._util.typing import Floats

SHARED_SCALES = AREA_SCALES | {
    "shared": Scale(
        layout.SHARED, common=True, term=lambda of: of(layout.FIELD) - of(layout.SPECIFIC)
    ),
    "specific": Scale(layout.SPECIFIC, term=lambda of: of(layout.SPECIFIC)),
}


def correlated(effects: Effects, unit: Conditional, between: Floats | None = None) -> Conditional:
    """Of a field whose outcomes have a precision matrix, from its conditional at precision 1."""
    between = effects.array("precision") if between is None else between
    own = np.diagonal(between, axis1=1, axis2=2)[:, None]
    joint = Conditional(unit.deviation @ between / own, unit.variance / own, unit.constrained_share)
    return effects.with_levels(joint, layout.FIELD, own, between)


def _miar(effects: Effects) -> Conditional:
    is_proper = effects.has("rho")
    return correlated(
        effects, (effects.leroux if is_proper else effects.intrinsic)(layout.FIELD, 1)
    )


def independent_residuals(effects: Effects) -> Conditional:
    """Of ``specific``, where that has no spatial pattern."""
    return Conditional(effects.field(layout.SPECIFIC), 1 / effects.each("specific_precision"))


def _theta_is_held(effects: Effects) -> bool:
    """Where each of several components sums to zero, theta cannot move in one area alone."""
    return effects.graph.n_components > 1 and layout.LEVEL_SD not in effects.constants


def _shared(effects: Effects) -> Conditional:
    own = independent_residuals(effects)
    if _theta_is_held(effects):
        return own
    precision = effects.each("shared_precision")
    reference = int(np.argmax((effects.each("all_loadings") == 1).all(axis=(0, 1))))
    name = "shared_structured" if _is_convolution(effects) else layout.SHARED
    theta = effects.intrinsic(name, precision)
    theta = effects.with_levels(theta, name, precision, outcomes=reference)
    if _is_convolution(effects):
        theta = theta.plus(_unstructured(effects, layout.SHARED))
    return loaded(effects, theta, own)


def _shared_car(effects: Effects) -> Conditional:
    """theta and psi are CARs on one graph, so their sum is a multivariate CAR."""
    loadings = effects.each("all_loadings")
    covariance = loadings.swapaxes(1, 2) * loadings / effects.each("shared_precision")
    if effects.has(layout.COVARIANCE):
        covariance = covariance + effects.array(layout.COVARIANCE)
    else:
        covariance = covariance + np.eye(loadings.shape[2]) / effects.each("specific_precision")
    for name in (layout.SHARED, layout.SPECIFIC):
        effects.field(name)  # which refuses one that is held fixed
    between = np.linalg.inv(covariance)
    if not _is_convolution(effects):
        return correlated(effects, effects.intrinsic(layout.FIELD, 1), between)
    smooth = loadings * effects.field("shared_structured") + effects.field("specific_structured")
    smooth = effects.draws[layout.FIELD].copy(data=smooth)
    effects = replace(effects, draws=effects.draws.assign({layout.FIELD: smooth}))
    noise = loaded(effects, *(_unstructured(effects, n) for n in (layout.SHARED, layout.SPECIFIC)))
    return correlated(effects, effects.intrinsic(layout.FIELD, 1), between).plus(noise)


def _is_convolution(effects: Effects) -> bool:
    return effects.has("shared_unstructured_precision")


def _unstructured(effects: Effects, part: str) -> Conditional:
    name = f"{part}_unstructured"
    return Conditional(effects.field(name), 1 / effects.each(f"{name}_precision"))


def loaded(effects: Effects, theta: Conditional, own: Conditional) -> Conditional:
    """Of loading times theta plus `own`. Both move, while the other outcomes' sums stay."""
    loadings = effects.each("all_loadings")
    sums = loadings * theta.deviation + own.deviation
    weights = loadings / own.variance
    curvature = 1 / theta.variance + _of_others(weights * loadings)
    mean = _of_others(weights * sums) / curvature
    return Conditional(
        sums - loadings * mean,
        loadings**2 / curvature + own.variance,
        cut_field=Conditional(theta.deviation - mean, 1 / curvature),
    )


def _gmcar(effects: Effects) -> Conditional:
    """From the gradient and the diagonal of the joint precision of all the fields."""
    w = effects.graph.adjacency
    field = effects.field(layout.FIELD)
    precision, alpha, bridge = map(effects.each, ("precision", "dependence", "bridge"))
    degree = effects.graph.degree + (effects.graph.degree == 0)
    innovations = np.concatenate(
        [effects.field(f"innovation_{k}") for k in range(field.shape[2])], 2
    )
    pulls = precision * (degree[:, None] * innovations - alpha * along_places(w, innovations))
    gradient = pulls.copy()
    diagonal = precision * degree[:, None]
    spread = along_places(w, pulls)
    squares = w.power(2)
    cubes = ((w @ w) * w).sum(axis=1)
    for pair, (k, j) in enumerate(zip(*np.tril_indices(field.shape[2], -1), strict=True)):
        same = bridge[..., 2 * pair]
        next_door = bridge[..., 2 * pair + 1]
        a = alpha[..., k]
        gradient[..., j] -= same * pulls[..., k] + next_door * spread[..., k]
        diagonal[..., j] += precision[..., k] * (
            same**2 * degree
            - 2 * same * next_door * a * squares.sum(axis=1)
            + next_door**2 * (squares @ degree - a * cubes)
        )
    return Conditional(gradient / diagonal, 1 / diagonal)


def _of_others(values: Floats) -> Floats:
    return values.sum(axis=2, keepdims=True) - values


MIAR = ModelSpec("miar", _miar, is_latent_gaussian=True)
MULTI_IID = ModelSpec("multi_iid", _miar, is_latent_gaussian=True)
GMCAR = ModelSpec(
    "gmcar",
    _gmcar,
    settings=usual_settings_with(target_accept=0.9),  # for what whitening leaves of the funnel
    auxiliary=r"bridge_\d+",
)
_COMPETING = usual_settings_with(**COMPETING_VARIANCES)
SHARED = ModelSpec("shared", _shared, scales=SHARED_SCALES, settings=_COMPETING)
SHARED_CAR = ModelSpec("shared_car", _shared_car, scales=SHARED_SCALES, settings=_COMPETING)
