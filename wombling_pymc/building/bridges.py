"""The generalised MCAR, which builds a joint distribution one outcome at a time."""

from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc._fit.terms import BRIDGED
from wombling_pymc._linalg.product import times
from wombling_pymc._util.typing import Tensor
from wombling_pymc.building.model import ModelOfTerms
from wombling_pymc.building.terms import Term
from wombling_pymc.distributions import ProperCAR
from wombling_pymc.distributions.whitened_normal import WhitenedNormalRV

_DIM = "bridge_term"
_BRIDGE_SD = 10


class _Bridge(Term):
    _kind: ClassVar[str] = BRIDGED


def bridged(m: ModelOfTerms, precision: Tensor, dependence: Tensor) -> list[Term]:
    """The terms of `models.gmcar`, given each outcome's tau and alpha. It adds ``bridge``."""
    names = m.data.several(m.name).names
    labels = [
        f"{name} | {before}{term}"
        for k, name in enumerate(names)
        for before in names[:k]
        for term in ("", " (neighbours)")
    ]
    m.model.add_coord(_DIM, labels)
    m.priors.allow("bridge")
    m.priors.suggest("bridge", "pm.Normal", 0, 0.3)
    chosen = m.priors.variable("bridge", None, (_DIM,)) if m.priors.has("bridge") else None

    terms: list[Term] = []
    earlier: list[Tensor] = []
    bridges = []
    for k, only in enumerate(np.eye(len(names))):
        mean: Tensor = pt.zeros(())
        if k:
            regressors = pt.concatenate(earlier)
            bridge = (
                _whitened(m, k, regressors) if chosen is None else chosen[k * (k - 1) : k * (k + 1)]
            )
            bridges.append(bridge)
            mean = (bridge[:, None] * regressors).sum(axis=0)
            terms.append(_Bridge(mean, loadings=only))
        innovation = ProperCAR(f"innovation_{k}", m.graph, precision[k], alpha=dependence[k])
        terms.append(Term(innovation, loadings=only))
        phi = (mean + innovation)[None]
        earlier += [phi, times(m.graph.adjacency, phi)]
    if chosen is None:
        pm.Deterministic("bridge", pt.concatenate(bridges), dims=_DIM)
    return terms


def _whitened(m: ModelOfTerms, k: int, regressors: Tensor) -> Tensor:
    """One outcome's bridging parameters, for `regressors` that are (2 k, area).

    How well the data know them depends on the earlier fields, which makes a funnel. So they are
    whitened given those fields.
    """
    pilot = m.pilot
    unit = m.data.unit
    variance = 0.5 / (pilot.precision[k] * (m.graph.degree + (m.graph.degree == 0)))
    weighted = regressors * (pilot.information[k] / (1 + pilot.information[k] * variance))
    residual = pilot.target[k] - m.data.centred[k] @ pilot.coefficients[k]
    sd = np.repeat(_BRIDGE_SD * unit[k] / unit[:k], 2)
    likelihood = (weighted[:, None] * regressors).sum(axis=2), (weighted * residual).sum(axis=1)
    bridge = WhitenedNormalRV.variable("Normal", sd.shape, sd, *likelihood)
    return m.model.register_rv(bridge, f"bridge_{k}")
