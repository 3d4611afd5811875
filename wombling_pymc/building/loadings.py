"""How one field enters several outcomes."""

from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc._util.messages import listing
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Bools, Floats, Tensor
from wombling_pymc.building.model import Components, ModelOfTerms
from wombling_pymc.building.priors import POSITIVE
from wombling_pymc.building.terms import Term

_LOG_LOADING_SD = 0.41  # with 95% the two outcomes' gradients are within a factor of 5
_LEAST_LOADING = 0.2  # to start from. They are divided by one of them, which must not vanish.


class Loadings:
    """What a shared field is multiplied by in each outcome. Call it on a field to get a `Term`.

    The fit holds the free ones as ``loadings``, and all as ``all_loadings``.

    Parameters
    ----------
    m : ArealModel
    reference, constraint
        As for `models.shared`.

    Attributes
    ----------
    values : tensor
        One for each outcome.
    unit : float
        That of the outcome in whose units the shared field is: the reference, or else the first.
    """

    def __init__(
        self,
        m: ModelOfTerms,
        reference: str | None = None,
        constraint: Literal["reference", "product"] = "reference",
    ) -> None:
        check_choice("constraint", constraint, ("reference", "product"))
        names = m.data.several(m.name).names
        if reference is not None and reference not in names:
            raise ValueError(f"reference must be one of {listing(names)}, not {reference!r}.")
        fixed = np.array(names) == (reference or names[-1])
        is_product = constraint == "product"
        unit = m.data.unit
        self._m = m
        self.unit = unit[0 if is_product else np.argmax(fixed)]
        self._scale = np.exp(np.log(unit).mean()) if is_product else self.unit
        typical, self._start = _first_guess(m, fixed, is_product)

        m.model.add_coord("free_outcome", np.array(names)[~fixed].tolist())
        options: dict[str, Any] = {"dims": ("free_outcome",), "start": typical[~fixed]}
        usual = unit[~fixed] / self._scale
        if is_product:
            prior = pm.LogNormal.dist(np.log(usual), _LOG_LOADING_SD)
            free = m.priors.variable("loadings", prior, within=POSITIVE, **options)
            last = pt.exp(-pt.log(free).sum())
        else:
            m.priors.suggest("loadings", "pm.Normal", usual, usual)
            free = m.priors.variable("loadings", pm.Normal.dist(0, 10 * usual), **options)
            last = 1
        values = last * fixed + (np.eye(len(fixed))[:, ~fixed] * free).sum(axis=1)
        self.values = pm.Deterministic("all_loadings", values, dims=m.outcome_dims)

    def __call__(self, field: Tensor) -> Term:
        return Term(field, loadings=self.values)

    def precision(self, prefix: str, sd: Tensor | None = None) -> Tensor:
        """As `ArealModel.precision`, for a shared field."""
        start = np.array(self._start / self._m.next_share())
        return self._m.priors.precision(prefix, (), start, self._scale, sd)

    def level_sd(self, components: Components = "separate") -> float | None:
        """As `ArealModel.level_sd`, for a shared field."""
        each = self._m.level_sd(components)
        return None if each is None else float(each[0] / self._m.unit[0] * self.unit)


def _first_guess(m: ModelOfTerms, fixed: Bools, is_product: bool) -> tuple[Floats, float]:
    """Loadings and the field's precision, from the pilot fit of the best known outcome."""
    pilot = m.pilot
    unit = m.data.unit
    weights = pilot.weight / pilot.noise[:, None]
    best = np.argmax((weights * pilot.field**2).sum(axis=1))
    field = pilot.field[best]
    centred = pilot.target - np.array([[beta[0]] for beta in pilot.coefficients])
    usual = unit / unit[best]
    prior_precision = 4 / usual**2
    slopes = ((weights * centred) @ field + prior_precision * usual) / (
        weights @ field**2 + prior_precision
    )
    slopes[best] = 1.0
    slopes = np.copysign(np.maximum(np.abs(slopes), _LEAST_LOADING * usual), slopes)
    slopes = np.abs(slopes) if is_product else slopes
    scale = np.exp(np.log(slopes).mean()) if is_product else slopes[fixed][0]
    return slopes / scale, pilot.precision[best] / scale**2
