"""What the rest of the package needs to know of a model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._families import FAMILIES
from wombling_pymc._families.base import COMPETING_VARIANCES
from wombling_pymc._fit.expressions import Expression
from wombling_pymc._fit.names import Constants, family_name
from wombling_pymc._fit.observations import Observations
from wombling_pymc._fit.surfaces import SurfaceDraws
from wombling_pymc._fit.terms import BRIDGED, recorded_terms
from wombling_pymc._util.typing import Fit, Floats

SamplerSettings: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Scale:
    """A value of ``on=``: a variable of the fit, and a function to apply to it.

    If it `is_term`, it adds to the linear predictor, times any `loadings`, and so the observations
    can speak on it. The risk stands for the whole predictor there.
    `tail_area` gives each border's p value from its fitted value, where the posterior itself
    cannot. On a scale whose differences can be exactly 0, `least` names the stored constant beyond
    which one counts as a cliff.
    """

    variable: str
    transform: Callable[[Any], Any] | None = None
    is_term: bool = False
    loadings: Expression = None
    tail_area: Callable[[Fit, Floats], Floats | None] | None = None
    least: str | None = None


AREA_SCALES = {
    "relative_risk": Scale(layout.RELATIVE_RISK, is_term=True),
    "log_risk": Scale(layout.RELATIVE_RISK, np.log, is_term=True),
    "residual": Scale(layout.ALL_FIELDS, is_term=True),
}


class FittedData(Protocol):
    """The data of a fit, as DIC, WAIC and `compare` need them."""

    @property
    def kind(self) -> str:
        """What was observed, in words."""

    def pointwise(self) -> Iterator[Floats]:
        """The log likelihood as (sample, observation), a few observations at a time."""

    def mean_and_plug_in(self) -> tuple[float, float]:
        """The posterior mean of the log likelihood, and its value at the mean predictor."""

    def table(self) -> pd.DataFrame:
        """A labelled row for each observation, which is the same in any fit of the same data."""


def usual_settings(constants: Constants) -> SamplerSettings:
    """What the size of the data, their family and the terms ask of the sampler."""
    size = np.size(constants.get(layout.LOW, constants.get(layout.EDGE_OBSERVED, 0)))
    # The worst of many R-hats needs more draws, until memory and time forbid them.
    settings = {"tune": 300, "draws": 1500 if size <= 30_000 else 1000} if size > 300 else {}
    family = FAMILIES.get(str(family_name(constants)))
    settings |= dict(family.settings if family else {})
    terms = recorded_terms(constants) or []
    if any(term.cut is not None for term in terms):
        # A metric's cuts gain no effective draws from a longer warm-up.
        return settings | ({"tune": 300} if layout.ALPHA_BOUND in constants else {})
    if any(term.loadings is not None for term in terms):
        return settings | COMPETING_VARIANCES
    # Smaller steps get into the corners where a dependence or one field's share is near 0 or 1.
    has_corners = len(terms) > 1 or any(term.kind in ("proper", BRIDGED) for term in terms)
    return settings | ({"target_accept": 0.9} if has_corners else {})


@dataclass(frozen=True)
class ModelSpec:
    """How a model's results are shown, beyond what its terms say. It needs no PyMC.

    Attributes
    ----------
    name : str
        What its fits store.
    mark : str
        A constant that only models of this kind store, by which they are known.
    left_out : callable, optional
        For a model without terms: a fit's log likelihood for LOO, as (sample, observation).
    replicates : callable, optional
        For such a model: the replicated data that go with that, given a fit and a seed.
    place : str
        The dimension that its effects lie along: areas, borders or points.
    scales : dict
        The named values of ``on=``.
    default_scale : str
        The one that boundaries are on, unless the user says otherwise.
    has_cuts : bool
        Whether its variable ``cut`` marks the borders where smoothing stops.
    default_rule : {"fdr", "cut"}
    settings : callable
        The sampler's settings that differ from the defaults, given the stored constants.
    check : callable, optional
        Warns of what is doubtful in a finished fit.
    events : tuple of str
        Indicators whose probabilities give the verdicts, and which `fit` judges by those.
    nuisance : tuple of str
        Variables that matter only through those events and the risks. `fit` does not wait for them.
    unidentified : tuple of str
        Variables that mean nothing alone, as labels do. The diagnostics and the report omit them.
    likelihood : callable
        Reads the data from a fit.
    log_likelihood : str, optional
        The variable that holds the pointwise log likelihood, if no observed variable does.
    surface : callable, optional
        Reads the draws of its smooth surface from a fit.
    from_columns : bool
        Whether its factory takes an outcome's column, and so suits the command line.
    takes_periods : bool
        Whether that column may vary by period.
    tables : dict
        Functions of a fit whose tables join the report, by heading.
    auxiliary : str
        A pattern for the names of variables that only serve the sampler, which the report hides.
    """

    name: str
    mark: str = ""
    left_out: Callable[[Fit], Floats] | None = None
    replicates: Callable[[Fit, int | None], Floats] | None = None
    place: str = layout.AREA
    scales: Mapping[str, Scale] = field(default_factory=AREA_SCALES.copy)
    default_scale: str = layout.RELATIVE_RISK
    has_cuts: bool = False
    default_rule: Literal["fdr", "cut"] = "fdr"
    settings: Callable[[Constants], SamplerSettings] = usual_settings
    check: Callable[[Fit], None] | None = None
    events: tuple[str, ...] = ()
    nuisance: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    likelihood: Callable[[Fit], FittedData] = Observations.from_fit
    log_likelihood: str | None = None
    surface: Callable[[Fit], SurfaceDraws] | None = None
    from_columns: bool = True
    takes_periods: bool = False
    tables: Mapping[str, Callable[[Fit], pd.DataFrame]] = field(default_factory=dict)
    auxiliary: str = r".*_modes.*|bridge_\d+"
