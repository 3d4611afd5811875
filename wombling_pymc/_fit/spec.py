"""What the rest of the package needs to know of a model."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._families import FAMILIES
from wombling_pymc._fit.conditionals import Conditional, Effects
from wombling_pymc._fit.names import Constants, family_name
from wombling_pymc._fit.observations import Observations
from wombling_pymc._fit.surfaces import SurfaceDraws
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography import Graph

MOST_CELLS = 250_000
"""The areas times outcomes times periods that any model takes. The cost grows about linearly."""

MOST_AREAS_WITH_RANDOM_EDGES = 10_000
"""Each iteration takes a long trajectory, or factorises a sparse matrix many times."""

SamplerSettings: TypeAlias = dict[str, Any]

Mixture: TypeAlias = Callable[[Effects], Iterable[tuple[Floats, Conditional]]]
"""Gives each state of the discrete variables around an area, as its log weight and its prior."""


@dataclass(frozen=True)
class Scale:
    """A value of ``on=``: a variable of the fit, and a function to apply to it.

    A `common` one does not differ between outcomes. `term` gives its part of the linear predictor,
    from a function that gives a variable by name; the risk stands for the whole predictor there.
    `tail_area` gives each border's p value from its fitted value, where the posterior itself
    cannot. On a scale whose differences can be exactly 0, `least` names the stored constant beyond
    which one counts as a cliff.
    """

    variable: str
    transform: Callable[[Any], Any] | None = None
    common: bool = False
    term: Callable[[Callable[[str], Floats]], Floats] | None = None
    tail_area: Callable[[Fit, Floats], Floats | None] | None = None
    least: str | None = None


AREA_SCALES = {
    "relative_risk": Scale(layout.RELATIVE_RISK, term=lambda of: of(layout.RELATIVE_RISK)),
    "log_risk": Scale(layout.RELATIVE_RISK, np.log, term=lambda of: of(layout.RELATIVE_RISK)),
    "residual": Scale(layout.FIELD, term=lambda of: of(layout.FIELD)),
}


class Likelihood(Protocol):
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


def usual_settings(constants: Constants, cells: str = layout.LOW) -> SamplerSettings:
    """What the size of the data and their family ask of the sampler."""
    size = np.size(constants[cells])
    # The worst of many R-hats needs more draws, until memory and time forbid them.
    settings = {"tune": 300, "draws": 1500 if size <= 30_000 else 1000} if size > 300 else {}
    family = FAMILIES.get(str(family_name(constants)))
    return settings | dict(family.settings if family else {})


def usual_settings_with(**changes: Any) -> Callable[[Constants], SamplerSettings]:
    """`usual_settings`, with some that always differ."""
    return lambda constants: usual_settings(constants) | changes


@dataclass(frozen=True)
class ModelSpec:
    """A model as `posterior`, `sampling` and the command line see it. It needs no PyMC.

    Attributes
    ----------
    name : str
        What its fits store.
    conditional : callable or None
        The prior of each cell's effect given all others, for LOO. With None, LOO is plain.
    mixture : callable, optional
        From the prior's graph and the constants, the cuts or labels for LOO to sum over, or None.
    left_out : callable, optional
        In place of `conditional`: a fit's log likelihood for LOO, as (sample, observation).
    place : str
        The dimension that its effects lie along: areas, borders or points.
    scales : dict
        The named values of ``on=``.
    default_scale : str
        The one that boundaries are on, unless the user says otherwise.
    has_cuts : bool
        Whether its variable ``cut`` marks the borders where smoothing stops.
    default_rule : {"fdr", "cut"}
    most_areas : int, optional
        A limit below `MOST_CELLS`.
    settings : callable
        The sampler's settings that differ from the defaults, given the stored constants.
    check : callable, optional
        Warns of what is doubtful in a finished fit.
    events : tuple of str
        Indicators whose probabilities the user reads, and which the diagnostics judge by those.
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
    is_latent_gaussian : bool
        Whether its predictor is a regression plus Gaussian fields on a fixed graph, which is what
        the Laplace approximation needs.
    tables : dict
        Functions of a fit whose tables join the report, by heading.
    auxiliary : str
        A pattern for the names of variables that only serve the sampler, which the report hides.
    """

    name: str
    conditional: Callable[[Effects], Conditional] | None
    mixture: Callable[[Graph, Constants], Mixture | None] | None = None
    left_out: Callable[[Fit], Floats] | None = None
    place: str = layout.AREA
    scales: Mapping[str, Scale] = field(default_factory=AREA_SCALES.copy)
    default_scale: str = layout.RELATIVE_RISK
    has_cuts: bool = False
    default_rule: Literal["fdr", "cut"] = "fdr"
    most_areas: int | None = None
    settings: Callable[[Constants], SamplerSettings] = usual_settings
    check: Callable[[Fit], None] | None = None
    events: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    likelihood: Callable[[Fit], Likelihood] = Observations.from_fit
    log_likelihood: str | None = None
    surface: Callable[[Fit], SurfaceDraws] | None = None
    from_columns: bool = True
    takes_periods: bool = False
    is_latent_gaussian: bool = False
    tables: Mapping[str, Callable[[Fit], pd.DataFrame]] = field(default_factory=dict)
    auxiliary: str = ""

    def require_size(self, n_areas: int, outcomes: int, periods: int = 1) -> None:
        """Refuse a map that would take days."""
        cells = "areas" + " times periods" * (periods > 1)
        larger = f", or use {'car' if periods == 1 else 'space_time'}, which takes {MOST_CELLS:,}"
        each = cells + " times outcomes" * (outcomes > 1)
        for size, limit, what, other in (
            (n_areas * periods, self.most_areas, cells, larger),
            (n_areas * periods * outcomes, MOST_CELLS, each, ""),
        ):
            if limit is not None and size > limit:
                raise ValueError(
                    f"{self.name} takes at most {limit:,} {what}, and this map has {size:,}. Fit a "
                    f"region at a time with areas.subset(...), merge areas into larger ones{other}."
                )
