"""`ArealModel`: a regression on a map, to which a model adds its terms."""

from typing import Any

from wombling_pymc import layout
from wombling_pymc._design.cells import varies
from wombling_pymc._design.outcomes import Columns, column_names
from wombling_pymc._fit import limits
from wombling_pymc.building.data import ArealData, Covariates
from wombling_pymc.building.groups import group_effects
from wombling_pymc.building.model import ModelOfTerms
from wombling_pymc.building.priors import PriorOverrides
from wombling_pymc.building.terms import Term
from wombling_pymc.distributions import AR1
from wombling_pymc.distributions.constants import store_graph, store_order
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import as_coordinate

_MOST_LINKS = 5_000_000


class ArealModel(ModelOfTerms):
    """A model of the areas' outcomes, in which you write only the random effects.

        link(mean of Y) = intercept + x' coefficients + the terms that you `observe`

    Use it as you would ``pm.Model``, in a ``with`` block. The result is a plain ``pm.Model`` with
    all that a factory's has. It has the dimensions ``area`` and ``border``; ``outcome`` if that is
    a list; and ``time`` if the outcome varies by period.

    Parameters
    ----------
    areas, outcome, expected, covariates, family, priors, groups, standard_error
        As for `models.car`. `priors` replaces those of the regression and the family, and any that
        you create with the methods below.
    name : str
        What its fits call it.

    Attributes
    ----------
    areas : Areas
    unit, centre : float or ndarray
        For each outcome, the scale and the middle of its linear predictor. They are 1 and 0 for
        counts, and the sd and the mean of measurements.
    outcome_dims : tuple of str
        The dims of a parameter that each outcome has.

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> with wp.ArealModel(areas, "deaths_1979", "expected_1979") as m:
    ...     sd = pm.HalfNormal("sd", 1)
    ...     model = m.observe(wp.distributions.IntrinsicCAR("field", areas.graph, sd**-2))
    >>> [rv.name for rv in model.free_RVs]
    ['sd', 'field', 'intercept']
    """

    def __init__(
        self,
        areas: Areas,
        outcome: Columns,
        expected: Columns | None = None,
        covariates: Covariates = (),
        family: str = "poisson",
        priors: PriorOverrides = None,
        *,
        groups: Columns = (),
        standard_error: Columns | None = None,
        name: str = "own",
    ) -> None:
        require_room(name, areas, outcome)
        self.areas = areas
        self._groups = column_names(groups, "groups") if groups else []
        data = ArealData.read(areas, outcome, expected, covariates, family, standard_error)
        super().__init__(data, areas.graph, priors, name)

    def time(self, dims: tuple[str, ...] | None = None) -> AR1 | None:
        """For ``time=`` of a field: an AR(1) with a uniform ``rho_time``, if the data have periods.

        Outcomes that are correlated share one, with ``dims=()``.
        """
        return AR1(self.fraction("rho_time", dims=dims)) if self.data.periods else None

    def _own_terms(self) -> list[Term]:
        return [group_effects(self, name) for name in self._groups]

    def _coords(self) -> dict[str, Any]:
        return {layout.AREA: as_coordinate(self.areas.ids)} | super()._coords()

    def _store_map(self) -> None:
        """The borders, so that a fit is complete without its model."""
        store_graph(layout.BORDER, self.areas.contiguity, weighted=False)
        store_order(layout.AREA, layout.BORDER, layout.OUTCOME, layout.TIME)


def require_room(name: str, areas: Areas, outcome: Columns) -> None:
    """Refuse a map that is too large, before its columns are read."""
    if not isinstance(areas, Areas):
        raise TypeError(f"Expected Areas, not {type(areas).__name__}: use Areas(frame, id=...).")
    outcomes = column_names(outcome, "outcome")
    periods = len(areas.periods) if areas.periods is not None and varies(areas, outcomes) else 1
    limits.require_size(name, len(areas), len(outcomes), periods)
    if areas.graph.n_edges > _MOST_LINKS:
        raise ValueError(
            f"The weights join {areas.graph.n_edges:,} pairs of areas, and at most {_MOST_LINKS:,} "
            "can be smoothed over. Use weights between neighbours only."
        )
