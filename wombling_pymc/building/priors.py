"""Default priors, and how a user's own replace them."""

from collections.abc import Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pymc.exceptions import ShapeError
from pymc.logprob.abstract import MeasurableOp
from pymc.logprob.transforms import Transform

from wombling_pymc import layout
from wombling_pymc._linalg.quadratic import Invert
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions import Wishart
from wombling_pymc.distributions.base import with_known_shape
from wombling_pymc.distributions.labelled import in_order
from wombling_pymc.distributions.started import starting_at

PriorOverrides: TypeAlias = Mapping[str, Any] | None
"""Priors by name: a ``.dist()``, a fixed value, or a function of ``name`` and ``dims``."""

POSITIVE = (np.finfo(float).tiny, np.inf)
NOT_NEGATIVE = (0.0, np.inf)
FRACTION = (0.0, np.nextafter(1.0, 0.0))


class Priors:
    """Creates each parameter of the current model from the user's prior, or else the default.

    Parameters are `transformed` for NUTS, unless the model has a step that moves them all.
    `created` lists those that are random, but for any that a user's function has made. `firm_sd` is
    the scale of the prior that is suggested for an sd, in a prior predictive check.
    """

    def __init__(self, chosen: PriorOverrides, transformed: bool = True) -> None:
        if not isinstance(chosen, Mapping | None):
            raise TypeError('priors must be a dict, such as {"sd": pm.HalfNormal.dist(1)}.')
        self.transformed = transformed
        self.firm_sd = 0.5
        self.created = list[Tensor]()
        self._chosen = dict(chosen or {})
        self._allowed = set[str]()
        self._vague = dict[str, str]()  # priors that cannot be drawn from, and what would do

    def has(self, name: str) -> bool:
        """Whether the user has given this prior."""
        return name in self._chosen

    def allow(self, name: str) -> None:
        """Accept a prior for a parameter that this variant of the model may not create."""
        self._allowed.add(name)

    def chosen(self, name: str, default: Any) -> Any:
        """The prior as it was given, or else the default."""
        self.allow(name)
        return self._chosen.get(name, default)

    def variable(
        self,
        name: str,
        default: Tensor | None,
        dims: tuple[str, ...] = (),
        *,
        within: tuple[float, float] = (-np.inf, np.inf),
        start: ArrayLike | None = None,
        transform: Transform | None = None,
        stored_as: str | None = None,
        is_vague: bool = False,
    ) -> Tensor:
        """A parameter. `start` and `transform` help the sampler, where the prior's range allows.

        A default that `is_vague` gives no draws, as a flat prior does not.
        """
        model = pm.modelcontext(None)
        prior = self.chosen(name, default)
        shape = tuple(len(model.coords[dim]) for dim in dims)
        label = stored_as or name
        if callable(prior) and not isinstance(prior, type | pt.TensorVariable):
            return _built(name, prior(label, dims=dims or None), label, dims, shape)
        if not isinstance(prior, pt.TensorVariable):
            fixed = pt.as_tensor(_fixed(name, in_order(prior, *dims), shape, within))
            pm.Deterministic(label, fixed, dims=dims or None)
            return fixed
        rv = _resized(name, prior, shape, is_matrix=layout.OTHER_OUTCOME in dims)
        unbounded = _default_transform(rv.owner.op, rv) is None
        if unbounded and within[0] >= 0:
            raise ValueError(
                f'The prior for "{name}" allows negative values. Use one that does not, such as '
                "pm.HalfNormal.dist(1) for an sd or pm.Beta.dist(1, 1) for a share."
            )
        options: dict[str, Transform | None] = {}
        if not self.transformed:
            options["default_transform"] = None
        elif transform and unbounded:
            options["default_transform"] = transform
        why_vague = None
        if isinstance(rv.owner.op, pm.Flat) or (is_vague and prior is default):
            why_vague = partial(_advice, self._vague)
        start = np.zeros(shape) if start is None and why_vague else start
        is_ours = prior is default and name != layout.INTERCEPT  # whose default `observe` takes
        if start is not None and _allows(rv, np.reshape(start, shape), is_ours):
            rv = starting_at(rv, np.reshape(start, shape), why_vague)
        self.created.append(model.register_rv(rv, label, dims=dims or None, **options))
        return self.created[-1]

    def suggest(self, name: str, distribution: str, *parameters: ArrayLike) -> None:
        """Name a prior that gives believable draws, for a parameter whose default does not."""
        if not self.has(name):
            rounded = [np.vectorize(lambda x: float(f"{x:.2g}"))(p).squeeze() for p in parameters]
            self._vague[name] = (
                f"{distribution}.dist({', '.join(str(p.tolist()) for p in rounded)})"
            )

    def precision(
        self,
        prefix: str,
        dims: tuple[str, ...],
        start: Floats,
        unit: ArrayLike = 1.0,
        sd: Tensor | None = None,
    ) -> Tensor:
        """A precision ~ Gamma(0.01, 0.01), or the one that follows from a prior on its sd.

        `sd` is a default prior for the latter.
        """
        name = f"{prefix}precision"
        sd_name = f"{prefix}sd"
        if self.has(name) and self.has(sd_name):
            raise ValueError(f'Give a prior for "{name}" or for "{sd_name}", not for both.')
        if hasattr(getattr(self._chosen.get(name), "tag", None), "is_for_sd"):
            raise ValueError(f'pc_sd is a prior for an sd. Give it as "{sd_name}", not "{name}".')
        if name in pm.modelcontext(None).named_vars:
            raise ValueError(f'This model has a "{name}" already. Give a prefix, such as "other_".')
        self._allowed |= {name, sd_name}
        if not self.has(name):
            self.suggest(sd_name, "pm.HalfNormal", np.multiply(self.firm_sd, unit))
        if self.has(sd_name) or (sd is not None and not self.has(name)):
            sd = self.variable(sd_name, sd, dims, within=POSITIVE, start=start**-0.5)
            return pm.Deterministic(name, 1 / sd**2, dims=dims or None)
        default = pm.Gamma.dist(0.01, 0.01 * np.square(unit))
        precision = self.variable(name, default, dims, within=POSITIVE, start=start, is_vague=True)
        sd = pm.Deterministic(sd_name, 1 / pt.sqrt(precision), dims=dims or None)
        return precision if isinstance(precision, pt.TensorConstant) else sd**-2  # for pm.do

    def precision_matrix(self, unit: Floats, start: Floats | None = None) -> Tensor:
        """Lambda ~ Wishart(p, 5 I), with the covariance, sds and correlations that follow."""
        dims = (layout.OUTCOME, layout.OTHER_OUTCOME)
        self.suggest("precision", "wp.distributions.Wishart", len(unit) + 5, np.diag(1 / unit**2))
        default = Wishart.dist(len(unit), np.diag(5 / unit**2))
        precision = self.variable("precision", default, dims, start=start)
        if isinstance(precision, pt.TensorConstant) and not _is_definite(precision.data):
            raise ValueError('A fixed "precision" must be a symmetric positive definite matrix.')
        covariance = pm.Deterministic(layout.COVARIANCE, Invert()(precision)[1], dims=dims)
        pm.Deterministic("sd", pt.sqrt((covariance * np.eye(len(unit))).sum(axis=1)), dims=dims[0])
        return precision

    def check_all_used(self) -> None:
        """Refuse priors that nothing has asked for."""
        if unknown := [name for name in self._chosen if name not in self._allowed]:
            raise ValueError(
                f"This model has no parameter {listing(map(repr, unknown))} that priors= can "
                f"replace. Its priors are: {listing(sorted(self._allowed), most=20)}."
            )


def _advice(vague: Mapping[str, str]) -> str:
    examples = ", ".join(f'"{name}": {prior}' for name, prior in vague.items())
    example = f", such as priors={{{examples}}}" if vague else ""
    return f"This model's priors are too vague to draw from. Give the factory firmer ones{example}."


def _built(
    name: str, built: Tensor, label: str, dims: tuple[str, ...], shape: tuple[int, ...]
) -> Tensor:
    """Check what a user's function has made, and see that the fit will hold it."""
    value = with_known_shape(built)
    if value.type.shape != shape:
        raise ValueError(
            f'The function for "{name}" made the shape {value.type.shape}, but needs {shape}. Pass '
            "its dims on, as in lambda name, dims: pm.Normal(name, dims=dims)."
        )
    named = pm.modelcontext(None).named_vars.get(label)
    if named is None:
        pm.Deterministic(label, value.copy(), dims=dims or None)
    elif named is not built:
        raise ValueError(
            f'The function for "{name}" gives the name "{label}" to something other than what it '
            "returns. The fit would hold that instead, and summaries and LOO be wrong. Give "
            "the inner variable another name."
        )
    return value


def _resized(name: str, prior: Tensor, shape: tuple[int, ...], is_matrix: bool) -> Tensor:
    """A fresh copy of a distribution, so that one object can serve several models."""
    if not (prior.owner and isinstance(prior.owner.op, MeasurableOp)) or prior.name:
        raise TypeError(
            f'The prior for "{name}" must be an unnamed distribution such as pm.Gamma.dist(1, 1), '
            "a number to fix it at, or a function of name and dims."
        )
    mismatch = ValueError(
        f'The prior for "{name}" has the shape {prior.type.shape}, but needs {shape}.'
    )
    support = prior.owner.op.ndim_supp
    if prior.ndim > len(shape) or (is_matrix and support != 2):
        raise mismatch
    try:
        np.broadcast_shapes([size or 1 for size in prior.type.shape], shape)
        rv = change_dist_size(prior, shape[: len(shape) - support])
    except (ValueError, ShapeError):
        raise mismatch from None
    if any(size not in (None, wanted) for size, wanted in zip(rv.type.shape, shape, strict=True)):
        raise mismatch
    return rv


def _fixed(name: str, value: Any, shape: tuple[int, ...], within: tuple[float, float]) -> Floats:
    try:
        values = np.broadcast_to(np.asarray(value, dtype=np.float64), shape).copy()
    except (TypeError, ValueError):
        raise ValueError(
            f'The prior for "{name}" must be a distribution such as pm.Gamma.dist(1, 1), a fixed '
            f"value of the shape {shape}, or a function of name and dims. It is {value!r}."
        ) from None
    if not np.all(np.isfinite(values) & (values >= within[0]) & (values <= within[1])):
        words = {
            POSITIVE: "positive",
            NOT_NEGATIVE: "at least 0",
            FRACTION: "at least 0 and below 1",
        }
        allowed = words.get(
            within, "finite" if np.isinf(within[0]) else "between 0 and 1, and neither"
        )
        raise ValueError(f'"{name}" is fixed at {value!r}, but must be {allowed}.')
    return values


def _is_definite(matrix: Floats) -> bool:
    return bool(np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0)


def _allows(rv: Tensor, value: Floats, is_ours: bool) -> bool:
    """Whether a starting value is certain to lie in a prior's range."""
    transform = _default_transform(rv.owner.op, rv)
    positive = getattr(transform, "name", "") == "log" and bool(np.all(value > 0))
    return is_ours or transform is None or positive
