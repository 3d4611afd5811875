"""`BorderModel`: a regression of the differences across the borders."""

from typing import Any, Literal

import numpy as np
import pymc as pm

from wombling_pymc import layout
from wombling_pymc._design import designs
from wombling_pymc._design.border_values import border_values
from wombling_pymc._design.outcomes import Columns
from wombling_pymc._fit.borders import LogDifferences
from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.building.areal import ArealModel, require_room
from wombling_pymc.building.data import ArealData
from wombling_pymc.building.model import ModelOfTerms
from wombling_pymc.building.priors import PriorOverrides
from wombling_pymc.distributions.constants import store_constant
from wombling_pymc.geography import Areas


class BorderModel(ArealModel):
    """An `ArealModel` that observes the log of each border's raw difference.

    Its terms lie on the borders. The parameters are those of `models.edge_car`.
    """

    def __init__(
        self,
        areas: Areas,
        outcome: Columns,
        expected: Columns | None = None,
        covariates: Any = (),
        family: str = "poisson",
        priors: PriorOverrides = None,
        combine: Literal["norm", "sum"] = "norm",
    ) -> None:
        if family not in ("poisson", "gaussian"):
            raise ValueError(
                'edge_car compares ratios or measurements, so family must be "poisson" or '
                '"gaussian".'
            )
        check_choice("combine", combine, ("norm", "sum"))
        require_room("edge_car", areas, outcome)
        self.areas = areas
        self._groups = []
        self._raw = ArealData.read(areas, outcome, expected, (), family)
        self._raw.require_followed(False)
        data = _on_borders(areas, self._raw, covariates, combine)
        ModelOfTerms.__init__(self, data, areas.edge_graph, priors, "edge_car")

    def _store_data(self) -> None:
        raw = self._raw
        store_constant(layout.EDGE_OBSERVED, self.data.low[0], self.data.dims)
        store_constant(layout.EDGE_WEIGHT, self.data.exposure[0], self.data.dims)
        if len(raw.names) == 1:
            store_constant(layout.RAW_RATIO, _raw_ratios(raw)[0], (layout.AREA,))
        if len(raw.names) == 1 and raw.family.is_count:
            store_constant(layout.EXPOSURE, raw.exposure[0], (layout.AREA,))

    def _report(self, predictor: Tensor) -> Tensor:
        predictor = self.data.filled(predictor)
        return pm.Deterministic(layout.EDGE_DIFFERENCE, predictor, dims=self.data.dims)


def _raw_ratios(raw: ArealData) -> Floats:
    """Or the measurements, as (outcome, area). NaN where one is missing or censored."""
    return raw.low / np.where(raw.has_data & (raw.low == raw.high), raw.exposure, np.nan)


def _on_borders(areas: Areas, raw: ArealData, covariates: Any, combine: str) -> ArealData:
    """The observations U and their weights: Y_i + Y_j for counts, and else 1."""
    left = areas.contiguity.left
    right = areas.contiguity.right
    ratios = _raw_ratios(raw) / (raw.unit[:, None] if len(raw.names) > 1 else 1)
    gap = np.linalg.norm(ratios[:, left] - ratios[:, right], 2 if combine == "norm" else 1, axis=0)
    usable = gap > 1e-12 * np.abs(ratios[:, left]).max(axis=0)
    design = border_values(areas, covariates, "covariates")
    if usable.sum() < design.shape[1] + 3:
        raise ValueError(
            f"Only {counted(int(usable.sum()), 'border has', 'borders have')} two known, unequal "
            f"ratios of {listing(raw.names)}, which is too few for edge_car. Use car."
        )
    designs.require_independence(design[usable])
    u = np.log(np.where(usable, gap, 1.0))[None]
    cases = raw.low.sum(axis=0)
    weight = usable * (cases[left] + cases[right] if raw.family.is_count else 1.0)
    return ArealData(
        LogDifferences(),
        layout.BORDER,
        [" and ".join(raw.names)],
        False,
        u,
        u,
        weight[None],
        [design],
    )
