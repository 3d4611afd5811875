"""Tell each field of a model where its posterior lies, given the parameters before it.

Centred fields suit large counts and non-centred ones small counts, and a map usually has both. So
each field is sampled in coordinates that whiten a Gaussian approximation to its conditional
posterior, and that follow the hyperparameters. The approximation changes no density.

Fields are taken in turn. Each is given the terms before it, and has those after it integrated out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from scipy import sparse

from wombling_pymc._gaussian.pilot import PilotFit
from wombling_pymc._linalg.frame import WhiteningBasis
from wombling_pymc._linalg.product import times
from wombling_pymc._linalg.quadratic import Invert
from wombling_pymc._linalg.serial_frame import SerialFrame
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Operand, Tensor
from wombling_pymc.building.regression import Regression
from wombling_pymc.building.terms import PlacedTerm
from wombling_pymc.distributions.field import has_cut, inputs_of
from wombling_pymc.distributions.field_transforms import sample_whitened
from wombling_pymc.distributions.ising import IsingRV
from wombling_pymc.distributions.started import at_start

# Guesses that affect speed alone.
_TYPICAL_RHO = 0.75  # a proper CAR shows little dependence unless it is high
_OTHER_SHARE = 0.3  # of the pilot's variance, in any field but the main one
_NOISE_SHARE = 0.12  # of it, in independent effects that are integrated out


def main_of(terms: list[PlacedTerm]) -> PlacedTerm | None:
    """The field that the pilot fit stands for: the first with an effect in each cell."""
    return next((term for term in terms if term.op and term.spread is None), None)


def typical_structure(term: PlacedTerm) -> tuple[PrecisionStructure, float]:
    """A field's structure, with each edge weakened by its chance of a cut; and its rho."""
    assert term.op is not None
    given = inputs_of(term.field)
    kept: Any = 1.0
    if term.op.mixture is not None:
        kept = term.op.mixture.kept
    elif hasattr(given.cut.tag, "dissimilarity"):
        kept = given.cut.tag.dissimilarity.prior.kept
    elif isinstance(ising := getattr(given.cut.owner, "op", None), IsingRV):
        kept = 1 - ising.share_cut(at_start(given.cut.owner.inputs[-1]))
    elif has_cut(given):
        kept = 1 - 0.9 * at_start(given.cut).reshape(term.op.structure.graph.n_edges, -1).mean(
            axis=1
        )
    structure = term.op.structure
    rho = float(np.mean(given.rho.data)) if isinstance(given.rho, Constant) else _TYPICAL_RHO
    return structure.with_weights(kept * structure.graph.weights), rho


@dataclass(frozen=True)
class Modes:
    """From arrays (outcome, cell) to the modes of a field, which run course after course."""

    frame: WhiteningBasis | SerialFrame
    spread: sparse.csr_array | None

    def of(self, cells: Floats) -> Floats:
        """The slope in each mode, given that in each cell."""
        return self._apply(
            self.frame.project, cells if self.spread is None else cells @ self.spread
        )

    def weights(self, cells: Floats) -> Floats:
        """The information in each mode, given that in each cell."""
        return self._apply(self.frame.in_modes, on_nodes(cells, self.spread))

    def of_tensor(self, cells: Tensor) -> Tensor:
        """`of` for tensors."""
        nodes = cells if self.spread is None else times(self.spread.T, cells)
        outcomes, size = nodes.type.shape
        if size == (width := self.frame.centre.shape[1]):
            return self.frame.to_modes(nodes)
        return self.frame.to_modes(nodes.reshape((-1, width))).reshape((outcomes, -1))

    def _apply(self, function: Callable[[Floats], Floats], nodes: Floats) -> Floats:
        width = self.frame.centre.shape[1]
        size = nodes.shape[1] // width * self.frame.shape[1]
        return function(nodes.reshape(-1, width)).reshape(len(nodes), size)


def on_nodes(information: Floats, spread: sparse.csr_array | None) -> Floats:
    """What the cells say of each effect, if the others are known."""
    return information if spread is None else information @ spread.power(2)


@dataclass(frozen=True)
class Whitening:
    """What the data say of the next field.

    Attributes
    ----------
    noise, extra : tensor or None
        The model's own values of what the pilot has under these names, where they are random.
    earlier : tensor or None
        The sum of the terms before the field, as (outcome, cell).
    """

    pilot: PilotFit
    regression: Regression
    noise: Tensor | None = None
    extra: Tensor | None = None
    earlier: Tensor | None = None

    def apply(self, terms: list[PlacedTerm], to_rows: Callable[[Tensor], Tensor]) -> None:
        """Whiten all fields. Those with few effects go first, since the data say most of them."""
        terms = sorted(terms, key=lambda term: term.spread is None)
        main = main_of(terms)
        for k, term in enumerate(terms):
            if term.op is None or any(term.field is other.field for other in terms[:k]):
                continue

            def is_apart(tensor: Tensor, field: Tensor = term.field) -> bool:
                return field not in ancestors([tensor])

            later = [
                other
                for other in terms[k + 1 :]
                if other.op and other.spread is None and other.loadings is None
                if is_apart(inputs_of(other.field).precision)
            ]
            values = [to_rows(other.value) for other in terms[:k] if is_apart(other.value)]
            given = replace(self, earlier=sum(values[1:], values[0]) if values else None)
            smooth = []
            for other in later:
                assert other.op is not None
                if other.op.structure.is_independent or term.spread is not None:
                    given = given._beside(_variances(other))
                elif other.op.structure.graph is term.op.structure.graph and not term.op.timeline:
                    smooth.append(_variances(other))
            if term.loadings is None or is_apart(term.loadings):
                given.whiten(term, term is main, smooth)

    def _beside(self, variance: Tensor) -> Self:
        """Independent effects of this variance come later, and take up some of the data."""
        pilot = self.pilot.with_extra(_NOISE_SHARE / self.pilot.precision)
        return replace(
            self, pilot=pilot, extra=variance + (0 if self.extra is None else self.extra)
        )

    def whiten(self, term: PlacedTerm, is_main: bool, smooth: list[Tensor]) -> None:
        """Fields on the same graph with the conditional variances `smooth` come later."""
        assert term.op is not None
        structure, rho = typical_structure(term)
        frame = self._frame(term, structure, rho, is_main)
        modes = Modes(frame, term.spread)
        centre = frame.centre.reshape(term.op.sizes[1], -1) if is_main else np.zeros((1, 1))
        information, score = self._in_modes(modes, centre, term.loadings)
        for variance in smooth:
            assert isinstance(frame, WhiteningBasis)
            left = 1 / (1 + information * variance[:, None] / frame.diagonals[0].clip(1e-12))
            information, score = left * information, left * score
        if term.loadings is not None:
            loadings = term.loadings[:, None]
            information = (loadings**2 * information).sum(axis=0, keepdims=True)
            score = (loadings * score).sum(axis=0, keepdims=True)
        if information.type.shape != frame.shape:
            information, score = information.reshape(frame.shape), score.reshape(frame.shape)
        if structure.n_levels:  # their prior acts like a faint observation of 0 in every area
            precisions = structure.level_precisions
            information += frame.in_modes(precisions)
            score -= frame.project(precisions * frame.centre)
        sample_whitened(term.field, frame, information, score)

    def _frame(
        self, term: PlacedTerm, structure: PrecisionStructure, rho: float, is_main: bool
    ) -> WhiteningBasis | SerialFrame:
        assert term.op is not None
        pilot = self.pilot
        information = on_nodes(pilot.information, term.spread)
        precision = pilot.precision[:, None] / (1 if is_main else _OTHER_SHARE)
        centre = pilot.field if is_main else np.zeros(information.shape)
        if term.loadings is not None:  # the outcome that shows the field best stands for it
            loadings = at_start(term.loadings)[:, None]
            loadings = loadings if loadings.any() else loadings + 1
            best = np.argmax(
                (pilot.information * pilot.field**2 + 1e-9).sum(axis=1) * (loadings[:, 0] != 0)
            )
            information = (loadings**2 * information).sum(axis=0, keepdims=True)
            precision = precision[[best]] * loadings[best] ** 2
            centre = centre[[best]] / loadings[best]
        n = structure.graph.n
        if timeline := term.op.centred and term.op.timeline:
            gaps, centred = np.array(timeline.gaps), np.array(timeline.centred)
            weight = _middle(information / precision)
            return SerialFrame(structure.graph, gaps, centred, centre, information, weight)
        each_row = precision.repeat(information.shape[1] // n)[:, None]
        relative = (information.reshape(-1, n) + structure.level_precisions) / each_row
        varies = self.noise is not None
        return WhiteningBasis(
            structure, rho, centre.reshape(-1, n), _middle(relative), varies=varies
        )

    def _in_modes(
        self, modes: Modes, centre: Floats, loadings: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """By outcome, the information in each mode, and the likelihood's slope at `centre`."""
        pilot = self.pilot
        regression = self.regression
        typical = pilot.information
        modal = modes.weights(typical)
        offset = pilot.target if loadings is not None else pilot.target - centre
        if self.noise is None and self.extra is None and self.earlier is None:
            # Everything but the coefficients is constant, so the projection is done once, here.
            covariates = regression.covariates * (regression.owners.T @ typical)
            fitted = regression.combine(modes.of(typical), modes.of(covariates))
            score = modes.of(typical * offset) - fitted
            if loadings is not None:
                score -= loadings[:, None] * modes.of(typical * centre)
            return pt.as_tensor(modal), score
        noise: Operand = (pilot.noise if self.noise is None else self.noise)[:, None]
        extra: Operand = pilot.extra if self.extra is None else pt.atleast_1d(self.extra)
        residual = offset - regression.predictor - (0 if self.earlier is None else self.earlier)
        residual -= 0 if loadings is None else loadings[:, None] * centre
        pulls = pilot.weight / (noise + pilot.weight * extra[:, None]) * residual
        score = modes.of_tensor(pt.specify_shape(pulls, typical.shape))
        # A mode's information changes as that of an area with the weight typical of the mode does.
        weight = modes.weights(typical * pilot.weight) / np.maximum(modal, 1e-100)
        scaled = modal * (pilot.noise[:, None] + weight * pilot.extra[:, None])
        return pt.as_tensor(scaled / (noise + weight * extra[:, None])), score


def _variances(term: PlacedTerm) -> Tensor:
    """Of each outcome's effects, for a unit of Q."""
    assert term.op is not None
    precision = term.op.each(inputs_of(term.field).precision)
    if precision.ndim == 1:
        return pt.reciprocal(precision)
    return (Invert()(precision)[1] * np.eye(term.op.sizes[1])).sum(axis=1)


def _middle(relative: Floats) -> Floats:
    """One weight for each area that suits all rows: between their mean and their least."""
    return np.sqrt(relative).mean(axis=0) ** 2
