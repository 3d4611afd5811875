"""Coordinates in which the posterior of a field in space and time is close to standard normal.

The field of each period is its mean over the map, the trend, plus a pattern that sums to zero.
Their priors are independent. The trend is whitened first, and then the pattern, given the trend.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from wombling_pymc._compiler.kernel import index
from wombling_pymc._linalg.bands import Bands
from wombling_pymc._linalg.frame import WhiteningBasis
from wombling_pymc._linalg.structure import FREE, PrecisionStructure
from wombling_pymc._util.typing import Bools, Floats, Tensor
from wombling_pymc.geography.graph import Graph, chain

_RHO = 0.8
"""A typical dependence in space, and in time. It affects speed alone."""


class SerialFrame:
    """It has the methods of `WhiteningBasis`, for rows that run over all periods.

    A row of modes has those of the pattern, period after period, and then those of the trend.

    Attributes
    ----------
    lift : ndarray
        What a trend of 1 adds to each mode of the pattern, as the data see it.
    """

    def __init__(
        self,
        graph: Graph,
        gaps: Floats,
        centred: Bools,
        centre: Floats,
        information: Floats,
        weight: Floats,
    ) -> None:
        """For a field that sums to zero over the `centred` periods.

        `centre` and `information` are laid out as (outcome, cell). `weight` is the information
        relative to the field's precision, for each cell.
        """
        periods = len(centred)
        rows = centre.reshape(-1, graph.n)
        weight = weight.reshape(periods, graph.n)
        in_space = PrecisionStructure.leroux(graph, zero_sum=True)
        typical = weight[centred].mean(axis=0)
        self.pattern = WhiteningBasis(in_space, _RHO, rows, typical, varies=True)
        groups = np.where(centred, 0, FREE)
        in_time = PrecisionStructure(chain(1 / gaps), np.zeros(periods), np.ones(periods), groups)
        means = rows.mean(axis=1).reshape(-1, periods)
        self.trend = WhiteningBasis(in_time, _RHO, means, weight.mean(axis=1) / (1 - _RHO))
        information = information.reshape(-1, graph.n)
        modal = np.maximum(self.pattern.in_modes(information), 1e-100)
        self.lift = self.pattern.project(information) / modal

    @property
    def centre(self) -> Floats:
        """(outcome, cell)."""
        rows = self.pattern.centre + self.trend.centre.reshape(-1, 1)
        return rows.reshape(len(self.trend.centre), -1)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the modes."""
        return len(self.trend.centre), self.pattern.centre.size // len(self.trend.centre) - 1

    def project(self, cells: Floats) -> Floats:
        """`to_modes` for numbers."""
        return self._joined(cells, self.pattern.basis.project, self.trend.basis.project)

    def in_modes(self, weights: Floats) -> Floats:
        """The information that these weights give of each mode."""
        return self._joined(weights, self.pattern.in_modes, self.trend.in_modes)

    def _joined(self, cells: Floats, of_pattern: Any, of_trend: Any) -> Floats:
        if not len(cells):
            return np.zeros((0, self.shape[1]))
        rows = cells.reshape(-1, self._n)
        sums = rows.sum(axis=1).reshape(len(cells), -1)
        return np.hstack([of_pattern(rows).reshape(len(cells), -1), of_trend(sums)])

    def to_modes(self, cells: Tensor) -> Tensor:
        """The slope in each mode, given that in each cell."""
        outcomes, size = cells.type.shape
        rows = cells.reshape((outcomes * size // self._n, self._n))
        sums = rows.sum(axis=1).reshape((outcomes, size // self._n))
        return self._concatenated(
            self.pattern.basis.to_modes(rows), self.trend.basis.to_modes(sums)
        )

    def unwhiten(
        self, white: Tensor, prior: Bands, information: Tensor, score: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The field, with a row for each outcome and period, and the log Jacobian."""
        assert prior.trend is not None
        of_pattern, of_trend = zip(*map(self._split, (white, information, score)), strict=True)
        trend, log_jacobian = self.trend.unwhiten(of_trend[0], prior.trend, *of_trend[1:])
        given = self._given(trend, *of_pattern[1:])
        pattern, more = self.pattern.unwhiten(of_pattern[0], prior, *given)
        # A trend of 1 in one period is a vector of the length sqrt(n).
        volume = self.trend.pulls[0].size * np.log(self._n) / 2
        return pattern + trend.reshape((-1, 1)), log_jacobian + more + volume

    def whiten(self, rows: Tensor, prior: Bands, information: Tensor, score: Tensor) -> Tensor:
        """The inverse of `unwhiten`."""
        assert prior.trend is not None
        of_pattern, of_trend = zip(*map(self._split, (information, score)), strict=True)
        means = rows.mean(axis=1, keepdims=True)
        trend = means.reshape(self.trend.centre.shape)
        return self._concatenated(
            self.pattern.whiten(rows - means, prior, *self._given(trend, *of_pattern)),
            self.trend.whiten(trend, prior.trend, *of_trend),
        )

    @property
    def _n(self) -> int:
        return self.pattern.centre.shape[1]

    def _given(self, trend: Tensor, information: Tensor, score: Tensor) -> tuple[Tensor, Tensor]:
        """The pattern's information and score, once the trend has taken its part of the data."""
        taken = information * self.lift * (trend - self.trend.centre).reshape((-1, 1))
        return information, score - taken

    def _split(self, modes: Tensor) -> tuple[Tensor, Tensor]:
        """By positions that are data, and not by slices, so that no other map is compiled anew."""
        places = np.arange(np.prod(self.shape)).reshape(self.shape)
        of_pattern, of_trend = np.hsplit(places, [self.lift.size // len(places)])
        flat = modes.ravel()
        return (
            flat[index(of_pattern.ravel())].reshape(self.lift.shape),
            flat[index(of_trend.ravel())].reshape(of_trend.shape),
        )

    def _concatenated(self, of_pattern: Tensor, of_trend: Tensor) -> Tensor:
        return pt.concatenate([of_pattern.reshape((of_trend.type.shape[0], -1)), of_trend], axis=1)
