"""The other ways in which the borders around each area could be cut, and how likely they are.

An outlying count bears on those cuts as much as on its area's effect, so LOO sums over them.
Arrays have the axes (slot, sample, place, column): a slot is one of an area's borders, and a column
is an outcome with cuts of its own, or all outcomes where they share them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wombling_pymc._fit.expressions import Values
from wombling_pymc._fit.terms import TermRecord
from wombling_pymc._gaussian.fields import CutChange, FieldDraws
from wombling_pymc._linalg.determinant import LogDeterminant
from wombling_pymc._linalg.ldl import SparsityPattern
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography.borders import edge_numbers
from wombling_pymc.geography.graph import Graph, half_edges

SLOTS = 4
"""So many of an area's borders are summed over. Any number is exact, and each doubles the time."""


@dataclass(frozen=True)
class CutPrior:
    """The prior of the random edges of one `term`. `meeting` joins the borders that meet."""

    term: TermRecord
    structure: PrecisionStructure
    meeting: Graph
    rho: float

    @property
    def graph(self) -> Graph:
        """The field's."""
        return self.structure.graph

    def around_areas(self, field: FieldDraws, values: Values) -> Iterator[tuple[Floats, CutChange]]:
        """Each pattern's log prior density over that of the drawn one, with the effects held still.

        Flipping a border multiplies |Q| by 1 + change * resistance, and leaves the resistances
        between the remaining borders changed by rank one.
        """
        rho = self.rho
        nu = self.term.nu or 0.0
        cut = 1 - field.kept[:, :, 0]
        released, power = self._edge_energy(field, cut.shape[2])
        borders, others = slots_of(self.graph)
        meeting = self.meeting.adjacency
        cuts_met = np.stack([meeting @ draw for draw in cut])
        prior = values[self.term.log_odds]
        odds = _by_slot(prior.reshape(*prior.shape[:2], -1) - nu * cuts_met + released, borders)
        # An empty slot flips nothing. It counts each pattern twice, which changes no average.
        flips = (
            _by_slot(1 - 2 * cut, borders) * (others != np.arange(self.graph.n))[:, None, :, None]
        )
        changes = -flips * _by_slot(self.graph.weights[None, :, None], borders)
        pulls = changes[:, :, :, None] * (field.effects - _by_slot(field.effects, others))
        first, second = (ends.ravel() for ends in np.broadcast_arrays(borders[:, None], borders))
        meets = meeting[first, second].reshape(SLOTS, SLOTS, 1, -1, 1)

        def branch(
            k: int, density: Floats, links: CutChange, odds: Floats, resistances: Floats
        ) -> Iterator[tuple[Floats, CutChange]]:
            """Keep slot k, and then flip it. `odds` and `resistances` start at that slot."""
            if k == SLOTS:
                yield density[:, :, None], links
                return
            own, cross, rest = resistances[0, 0], resistances[0, 1:], resistances[1:, 1:]
            yield from branch(k + 1, density, links, odds[1:], rest)
            ratio = 1 + rho * changes[k] * own
            yield from branch(
                k + 1,
                density + flips[k] * odds[0] + power * np.log(ratio),
                CutChange(links.degree + changes[k][:, :, None], links.pull + pulls[k]),
                odds[1:] - nu * flips[k] * meets[k, k + 1 :],
                rest - rho * changes[k] / ratio * cross[:, None] * cross,
            )

        return branch(0, np.zeros(flips.shape[1:]), CutChange(), odds, self._resistances(cut))

    def _edge_energy(self, field: FieldDraws, columns: int) -> tuple[Floats, float]:
        """The energy that each cut releases, and the power of |Q|."""
        graph = self.graph
        steps = field.effects[:, graph.left] - field.effects[:, graph.right]
        squares = (steps * field.between_rows(steps)).sum(axis=2)
        squares = squares if columns > 1 else squares.sum(axis=2, keepdims=True)
        return self.rho * graph.weights[:, None] * squares / 2, steps[0, 0].size / columns / 2

    def _resistances(self, cut: Floats) -> Floats:
        """b' Q^-1 b' for each two slots, b being an area's unit vector less its neighbour's."""
        wider, pattern, own, spokes, rims = self._wider
        rho = self.rho
        weights = np.zeros(wider.n_edges)
        diagonal = np.full(wider.n, 1 - rho)
        between = np.zeros((len(cut), wider.n_edges + 1, cut.shape[2]))
        for draw, column in np.ndindex(len(cut), cut.shape[2]):
            weights[own] = rho * self.graph.weights * (1 - cut[draw, :, column])
            between[draw, :-1, column] = LogDeterminant.run(weights, diagonal, *pattern)[1]
        sums = between[:, spokes[:, None]] + between[:, spokes[None]] - between[:, rims]
        return np.moveaxis(sums / 2, 0, 2)

    @cached_property
    def _wider(self) -> tuple[Graph, SparsityPattern, Ints, Ints, Ints]:
        """A graph that also joins each area's neighbours, and where its kinds of edge lie in it.

        These are the borders, the slots, and the pairs of slots. An area paired with itself, at a
        resistance of 0, lies at -1.
        """
        graph = self.graph
        others = slots_of(self.graph)[1]
        first, second = np.broadcast_arrays(others[:, None], others)
        apart = first != second
        wider = Graph.from_pairs(
            graph.n, np.r_[graph.left, first[apart]], np.r_[graph.right, second[apart]]
        )
        pairs = (graph.left, graph.right), (np.arange(graph.n), others), (first, second)
        own, spokes, rims = (edge_numbers(wider, *pair) for pair in pairs)
        return wider, SparsityPattern.of(wider), own, spokes, rims


def slots_of(graph: Graph) -> tuple[Ints, Ints]:
    """Each (slot, place)'s border and the area beyond it: the place itself in an empty slot."""
    starts, near, far, edges = half_edges(graph)
    slot = np.arange(len(near)) - starts[near]
    used = slot < SLOTS
    others = np.tile(np.arange(graph.n), (SLOTS, 1))
    borders = np.zeros_like(others)
    borders[slot[used], near[used]] = edges[used]
    others[slot[used], near[used]] = far[used]
    return borders, others


def _by_slot(values: Floats, positions: Ints) -> Floats:
    """From the axes (sample, border or place, column), the entry of each slot."""
    return np.moveaxis(values[:, positions], 1, 0)
