"""Shared-component models: one spatial factor that all outcomes load on, and what is left."""

from collections.abc import Sequence
from typing import Literal

import pymc as pm

from wombling_pymc.building import (
    ArealModel,
    Columns,
    Components,
    Covariates,
    Loadings,
    PriorOverrides,
)
from wombling_pymc.distributions import MCAR, Independent, IntrinsicCAR
from wombling_pymc.geography import Areas


def shared(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    residuals: Literal["iid", "car", "mcar"] = "iid",
    reference: str | None = None,
    components: Components = "separate",
    convolution: bool = False,
    constraint: Literal["reference", "product"] = "reference",
    groups: Columns = (),
    standard_error: Columns | None = None,
) -> pm.Model:
    """The shared-component model: Ma & Carlin (2007), equations (6), (10) and (11).

        log eta_ik = x_ik' beta_k + delta_k theta_i + psi_ik
        theta ~ CAR(tau_s)
        psi_ik ~ N(0, 1 / tau_k)

    theta is ``shared`` and psi ``specific``. The default priors are N(0, 10^2) for the free delta
    (``loadings``; ``all_loadings`` includes the fixed one), Gamma(0.01, 0.01) for
    ``shared_precision`` and ``specific_precision``, and those of `car` for the rest. `fit` keeps
    2,000 draws a chain.

    Parameters
    ----------
    residuals : {"iid", "car", "mcar"}
        psi is independent (the paper's SHARED-G), an intrinsic CAR for each outcome (SHARED-C), or
        the field of `miar`, with its ``precision``. With that, only the priors tell psi from theta.
    reference : str, optional
        The outcome whose loading is 1, by default the last. Pick one with many cases: the scale
        of theta is only as well known as this outcome's field.
    components : {"separate", "shared"}
        As in `car`. The levels belong to theta or, with CAR residuals, to each outcome's psi.
    convolution : bool
        Add an independent effect to theta, and to psi if that is spatial, as Knorr-Held & Best
        (2001) do. ``shared_unstructured_sd`` and ``specific_unstructured_sd`` are HalfNormal(0.5).
    constraint : {"reference", "product"}
        With "product" the loadings are positive and multiply to 1, so that for two outcomes
        delta_1 = 1 / delta_2. The log of each but the `reference`'s is N(0, 0.41^2).

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.shared(
    ...     areas, ["deaths_1974", "deaths_1979"], ["expected_1974", "expected_1979"]
    ... )
    """
    if residuals not in ("iid", "car", "mcar"):
        raise ValueError(f"`residuals` must be one of 'iid', 'car', 'mcar'; got {residuals!r}.")
    graph = areas.graph
    part = "_structured" if convolution else ""
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="shared") as m:
        delta = Loadings(m, reference, constraint)
        # Levels in both theta and psi could not be told apart.
        levels = delta.level_sd(components) if residuals == "iid" else None
        theta = [IntrinsicCAR(f"shared{part}", graph, delta.precision("shared_"), level_sd=levels)]
        tau = m.precision_matrix() if residuals == "mcar" else m.precision("specific_")
        if residuals == "iid":
            psi = [Independent("specific", len(areas), tau)]
        else:
            spatial = MCAR if residuals == "mcar" else IntrinsicCAR
            psi = [spatial(f"specific{part}", graph, tau, level_sd=m.level_sd(components))]
        if convolution:
            tau = delta.precision("shared_unstructured_", sd=pm.HalfNormal.dist(delta.unit / 2))
            theta.append(Independent("shared_unstructured", len(areas), tau))
            pm.Deterministic("shared", theta[0] + theta[1], dims="area")
        if convolution and residuals != "iid":
            tau = m.precision("specific_unstructured_", sd=pm.HalfNormal.dist(m.unit / 2))
            psi.append(Independent("specific_unstructured", len(areas), tau))
            pm.Deterministic("specific", psi[0] + psi[1], dims=("area", "outcome"))
        return m.observe(*map(delta, theta), *psi)
