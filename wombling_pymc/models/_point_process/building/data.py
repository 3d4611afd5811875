"""The data of a point-process model, reduced so that no later step depends on how many cases."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import shapely

from wombling_pymc import layout
from wombling_pymc._util.messages import listing, warn
from wombling_pymc._util.typing import Floats, Operand, Tensor
from wombling_pymc.building import changes
from wombling_pymc.building.priors import PriorOverrides, Priors
from wombling_pymc.distributions.constants import store_constant, store_names, store_order
from wombling_pymc.geography.labels import as_coordinate
from wombling_pymc.points import stored
from wombling_pymc.points._inputs.case_covariates import CaseCovariates, read_case_covariates
from wombling_pymc.points._inputs.integration import Quadrature
from wombling_pymc.points._inputs.pattern import PointPattern
from wombling_pymc.points._inputs.region import Region
from wombling_pymc.points._inputs.terms import IntensityTerms

_PRIOR_REACH = 5.0  # the prior sd of a term's effect on the log rate, over the term's own spread


@dataclass(frozen=True)
class PointProcessData:
    """A map, its cases and the terms of the regression.

    Attributes
    ----------
    points : Quadrature
    design : ndarray
        The spatial design at those points.
    sums : ndarray
        The terms summed over the cases, with the axes (area, mark, term).
    """

    region: Region
    pattern: PointPattern
    terms: IntensityTerms
    points: Quadrature
    design: Floats
    sums: Floats
    mark: str | None

    @property
    def n_marks(self) -> int:
        """The number of marks; 1 for an unmarked pattern."""
        return self.pattern.shape[1]

    @cached_property
    def counts(self) -> Floats:
        """The cases by area and mark."""
        return self.pattern.counts

    @cached_property
    def expected(self) -> Floats:
        """The counts if each mark had one rate everywhere."""
        people = self.region.population
        return np.outer(people / people.sum(), self.counts.sum(axis=0))

    @cached_property
    def prior_sd(self) -> Floats:
        """The default prior sd of each coefficient, after the intercept."""
        terms = self.terms
        mean = self.design.mean(axis=0)
        sd = self.design.std(axis=0)
        sd[0] = 1.0
        spreads = np.array(
            [1.0] + [covariate.spread for covariate in terms.of_cases for _ in covariate.labels]
        )
        scale = _PRIOR_REACH / (sd[terms.column] * spreads[terms.feature])
        # A case covariate's coefficient is its effect where those that it interacts with are 0.
        offsets = np.bincount(terms.feature, (terms.column > 0) * np.abs(mean / sd)[terms.column])
        return (scale * (1 + (terms.column == 0) * offsets[terms.feature]))[1:]

    @property
    def coefficient_labels(self) -> list[str]:
        """The terms after the intercept, mark by mark, named as in the areal models."""
        if self.n_marks == 1:
            return self.terms.labels[1:]
        marks = self.pattern.marks or []
        return [f"{mark}: {label}" for mark in marks for label in self.terms.labels[1:]]

    def by_mark(self, name: str, values: Operand, *dims: str, kind: Any = pm.Deterministic) -> None:
        """Record values whose last axis is the mark, without that axis for an unmarked pattern."""
        if self.pattern.marks is None:
            kind(name, values[..., 0], dims=dims or None)
        else:
            kind(name, values, dims=(*dims, layout.OUTCOME))

    @contextmanager
    def model(
        self, name: str, priors: PriorOverrides, kernel: str | None = None
    ) -> Iterator[tuple[pm.Model, Priors]]:
        """A model to fill in, which holds what `posterior` will need of the data."""
        region = self.region
        points = self.points
        sources = {name: s if isinstance(s, str) else None for name, s in region.sources.items()}
        description = stored.Description(
            region.plane,
            self.terms,
            region.population_column,
            self.mark,
            sources,
            self.pattern.fingerprint,
            kernel,
        )
        coords: dict[str, Any] = {
            layout.AREA: as_coordinate(region.areas.ids),
            layout.COVARIATE: self.coefficient_labels,
            layout.OUTCOME: self.pattern.marks,
            layout.OTHER_OUTCOME: self.pattern.marks,
            stored.POINT: np.arange(len(points.area)),
            stored.COLUMN: self.terms.labels[: self.design.shape[1]],
            stored.AXIS: ["x", "y"],
            stored.DESCRIPTION: [description.to_json()],
        }
        centres, centre_design = region.at_centres()
        used = {
            name: labels for name, labels in coords.items() if labels is not None and len(labels)
        }
        with pm.Model(coords=used, model=None) as model:
            store_names(name, "point_process")
            store_order(layout.AREA, layout.OUTCOME, layout.COVARIATE, stored.POINT, stored.COLUMN)
            store_constant(stored.DESCRIBED, [1], dims=(stored.DESCRIPTION,))
            store_constant(stored.POPULATION, region.population, dims=(layout.AREA,))
            store_constant(stored.SIZE, shapely.area(region.shapes), dims=(layout.AREA,))
            store_constant(stored.CENTRE_XY, centres, dims=(layout.AREA, stored.AXIS))
            store_constant(stored.CENTRE_DESIGN, centre_design, dims=(layout.AREA, stored.COLUMN))
            store_constant(stored.POINT_XY, points.xy, dims=(stored.POINT, stored.AXIS))
            store_constant(stored.POINT_AREA, points.area, dims=(stored.POINT,))
            store_constant(stored.POINT_DESIGN, self.design, dims=(stored.POINT, stored.COLUMN))
            for key, values in [
                (layout.EXPOSURE, self.expected),
                (layout.HAS_DATA, 1 * (self.expected > 0)),
                (layout.LOW, self.counts),
                (layout.HIGH, self.counts),
            ]:
                self.by_mark(key, values, layout.AREA, kind=store_constant)
            chosen = Priors(priors)
            yield model, chosen
        chosen.check_all_used()
        changes.seal(model)
        changes.note_reported(model)


def prepare(
    region: Region,
    pattern: PointPattern,
    points: Quadrature,
    mark: str | None,
    case_covariates: CaseCovariates,
    interactions: Sequence[tuple[str, str]],
) -> PointProcessData:
    """Evaluate the terms at the cases and the integration points."""
    terms = IntensityTerms(
        region.labels, read_case_covariates(case_covariates, pattern.table), list(interactions)
    )
    if any(covariate.name == mark for covariate in terms.of_cases):
        raise ValueError(f'"{mark}" is the mark, so it cannot also be a case covariate.')
    design = region.design(points.xy, points.area)
    _require_independence(design[points.people > 0], terms)
    features = terms.features(pattern.table)
    _warn_of_empty_categories(terms, pattern, features)
    values = region.design(pattern.xy, pattern.area)[:, terms.column] * features[:, terms.feature]
    return PointProcessData(region, pattern, terms, points, design, pattern.totals(values), mark)


def unstored_array(name: str, values: Any) -> Tensor:
    """An array that the model computes with, but that is not worth storing in every fit."""
    values = np.ascontiguousarray(values)
    return pytensor.shared(values, name=name, shape=values.shape, borrow=True)


def _require_independence(design: Floats, terms: IntensityTerms) -> None:
    unit = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    pivots = np.abs(np.diag(np.linalg.qr(unit, mode="r")))
    if len(redundant := np.flatnonzero(pivots < 1e-9)):
        raise ValueError(
            f'Where people live, "{terms.labels[redundant[0]]}" is constant or follows from the '
            "covariates before it. Leave it out."
        )


def _warn_of_empty_categories(
    terms: IntensityTerms, pattern: PointPattern, features: Floats
) -> None:
    totals = pattern.totals(features).sum(axis=0)
    empty = [
        f"{covariate.name} = {category}"
        + (f" with the mark {pattern.marks[k]}" if pattern.marks else "")
        for covariate, run in terms.blocks
        for k, row in enumerate(totals)
        for category, count in zip(
            getattr(covariate, "levels", []), [row[0] - row[run].sum(), *row[run]], strict=False
        )
        if count == 0
    ]
    if empty:
        warn(f"No case has {listing(empty)}, so the prior decides its rate. Consider merging it.")
