"""One iteration for a plateau model: a run of moves, which the model's own density then judges.

The moves see the likelihood and the priors through tables, and know of no term that a user has
added. They are reversible, so a Metropolis test on the difference makes the result exact. In an
unchanged model that test nearly always passes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wombling_pymc._fit.observations import FamilyParameters
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.models._plateau.approximation import Linearisation
from wombling_pymc.models._plateau.moves import chain
from wombling_pymc.models._plateau.moves.state import HEIGHTS, Layout, Likelihood, Prior, State
from wombling_pymc.steps.updates import Position

MOVES = 20
"""To an iteration. With fewer, the time goes to the interpreter and to recording the draws."""

_FAMILY_STEPS = 4
"""Steps of a family's own parameters, which take about four times as long as the moves."""

_SETTLING = 15
"""Iterations, in which even a start far off comes to rest."""

_HELD_BACK = 0.2
"""Of the fields' starting sds, which leaves them too stiff to take up a cliff."""

_PILOT_RUNS = (10, 20, 70)
"""The iterations of a pilot chain, after each run of which the likelihood is linearised anew."""


class Place(NamedTuple):
    """Where the entries of a variable lie in one array of a `State`."""

    array: str
    positions: Ints


@dataclass(frozen=True)
class PlateauUpdate:
    """It needs the model's log density, each variable of `places`, and the family's parameters.

    Attributes
    ----------
    moved : list of str
        Its variables. Those without a place set the family's parameters, and are positive.
    start : list of ndarray
        What it needs, at the model's initial point.
    """

    layout: Layout
    prior: Prior
    rough: Linearisation
    places: Mapping[str, Place]
    moved: Sequence[str]
    start: Sequence[np.ndarray]

    def __call__(self, position: Position) -> dict[str, float]:
        before = position.copy_values()
        true = float(position.needed[0])
        old = self._read(position.needed)
        data = self._likelihood(position.needed)

        state = _copy(old)
        assumed = chain.run(state, self.layout, data, self.prior, MOVES, position.rng)
        self._write(state, position)
        accepted = position.metropolis(position.needed[0] - true - assumed, before)
        if not accepted:
            state = old
        relabelled = np.count_nonzero(state.label != old.label) / len(old.label)

        named = zip(self.moved, position.values, strict=True)
        if of_family := [value for name, value in named if name not in self.places]:
            for _ in range(_FAMILY_STEPS):
                state, data = self._move_family(of_family, state, data, position)
        moves = MOVES * (5 if of_family else 1)
        return {"accepted": float(accepted), "relabel_rate": relabelled, "moves": moves}

    def _move_family(
        self, values: list[np.ndarray], old: State, data: Likelihood, position: Position
    ) -> tuple[State, Likelihood]:
        """Such a parameter competes with the fields, so they and their sds move with it."""
        rng = position.rng
        true = float(position.needed[0])
        o = int(rng.integers(len(old.effects)))
        least = len(old.label) ** -0.5
        sds = old.sd.shape[1]
        sizes = least * (2 / least) ** rng.random(sds + len(values))
        steps = sizes * rng.standard_normal(len(sizes))
        steps[:sds] *= self.prior.free_sd[o]
        before = position.copy_values()
        for value, step in zip(values, steps[sds:], strict=True):
            value.reshape(-1)[o] *= np.exp(step)
        position.refresh()
        target, weight = self._linearisation.normal(self._own(position.needed))
        other = data._replace(target=target, weight=weight)

        state = _copy(old)
        sd = old.sd[o] * np.exp(steps[:sds])
        jacobian = steps.sum() + chain.carry(state, self.layout, data, other, self.prior, o, sd)
        self._write(state, position)
        if position.metropolis(position.needed[0] - true + jacobian, before):
            return state, other
        return old, data

    def disperse(self, position: Position) -> None:
        """Start from a random grouping of the areas that uses half the labels or more.

        Heights merge readily. But on a large map a new one far from the rest is born more slowly,
        so a chain that began with one label could take hundreds of iterations to find it.
        """
        position.refresh()
        rng = position.rng
        first = self._read(position.needed)
        data = self._likelihood(position.needed)
        centre = self._linearisation.centre
        count = int(rng.integers(self.layout.n_labels // 2, self.layout.n_labels)) + 1
        state = self._grouped(first, centre, count, rng)
        if len(state.label) > state.smooth.shape[1]:
            # Fields that many periods support never give a patch back, so the labels choose first.
            state.sd[:, :HEIGHTS][self.prior.free_sd[:, :HEIGHTS]] *= _HELD_BACK
            held = self.prior._replace(free_sd=np.zeros_like(self.prior.free_sd))
            replace(self, prior=held)._settle(state, data, rng)
        self._settle(state, data, rng)
        self._write(state, position)
        if not np.isfinite(position.needed[0]):  # it lies outside a prior of the user's
            self._write(self._grouped(first, centre, 1, rng), position)

    def _grouped(self, old: State, centre: Floats, count: int, rng: np.random.Generator) -> State:
        """Cut the cells into groups by their risk. The smooth field takes what that leaves."""
        state = _copy(old)
        unexplained = centre - state.effects[:, self.layout.n_labels :] @ self.layout.columns
        if self.prior.free_labels and count > 1:
            risk = unexplained[rng.integers(len(centre))]
            if self.layout.area[-1] < len(risk) - 1 and rng.random() < 0.5:
                risk = self._area_means(risk)[self.layout.area]  # zones that never change
            # Evenly over the range of the risks, so that a few outlying areas can be a group.
            ends = np.linspace(risk.min(), risk.max(), count + 1)[1:-1]
            state.label[:] = np.digitize(risk, ends + rng.uniform(-0.5, 0.5) * np.ptp(risk) / count)
            for k in np.unique(state.label) if self.prior.free_effects[0, 0] else ():
                state.effects[:, k] = unexplained[:, state.label == k].mean(axis=1)
        lasting = slice(len(centre))
        state.smooth[lasting] = self._area_means(unexplained - state.effects[:, state.label])
        state.smooth[lasting] -= state.noise[lasting]
        return self._with_predictor(state)

    def _area_means(self, cells: Floats) -> Floats:
        return cells.reshape(*cells.shape[:-1], -1, len(self.layout.diagonal)).mean(axis=-2)

    def _settle(self, state: State, data: Likelihood, rng: np.random.Generator) -> None:
        """Bring the fields and their sds into line, under the normal approximation alone.

        The first moves can throw a risk far into a heavy tail of the remainder, and leave it there.
        """
        normal = data._replace(remainder=np.zeros_like(data.remainder))
        chain.run(state, self.layout, normal, self.prior, _SETTLING * MOVES, rng)

    @cached_property
    def _linearisation(self) -> Linearisation:
        """From a pilot chain with a seed of its own, so that it is the same for every chain."""
        rng = np.random.default_rng(0)
        near = self.rough
        state = self._grouped(self._read(self.start), near.centre, self.layout.n_labels, rng)
        for length in _PILOT_RUNS:
            data = near.tabulate(self._own(self.start))
            self._settle(state, data, rng)
            draws = np.zeros((length, *near.centre.shape))
            for draw in draws:
                chain.run(state, self.layout, data, self.prior, MOVES, rng)
                draw[:] = state.predictor
            near = near.around(draws)
        return near

    @cached_property
    def _fixed_likelihood(self) -> Likelihood:
        return self._linearisation.tabulate({})

    def _likelihood(self, needed: Sequence[np.ndarray]) -> Likelihood:
        own = self._own(needed)
        return self._linearisation.tabulate(own) if own else self._fixed_likelihood

    def _own(self, needed: Sequence[np.ndarray]) -> FamilyParameters:
        names = self.rough.data.family.parameters
        return dict(zip(names, needed[1 + len(self.places) :], strict=True))

    def _read(self, needed: Sequence[np.ndarray]) -> State:
        p, cells = self.rough.centre.shape
        n = len(self.layout.diagonal)
        fields = p * len(self.layout.courses)
        state = State(
            label=np.zeros(cells, np.int64),
            strength=np.zeros(1),
            effects=np.zeros(self.prior.mean.shape),
            smooth=np.zeros((fields, n)),
            noise=np.zeros((fields, n)),
            fluctuation=np.zeros((p, cells)),
            sd=np.zeros(self.prior.free_sd.shape),
            q_values=np.zeros((fields, len(self.layout.q_columns))),
            predictor=np.zeros((p, cells)),
        )
        state.sd[:, HEIGHTS] = 1  # unless the model has one
        for place, value in zip(self.places.values(), needed[1:], strict=False):
            getattr(state, place.array).put(place.positions, value)
        return self._with_predictor(state)

    def _with_predictor(self, state: State) -> State:
        regression = state.effects[:, self.layout.n_labels :] @ self.layout.columns
        courses = self.layout.courses[:, None]
        of_areas = (state.smooth + state.noise)[:, self.layout.area]
        of_areas = of_areas.reshape(len(courses), *state.predictor.shape)
        fields = (courses * of_areas).sum(axis=0) + state.fluctuation
        state.predictor[:] = regression + state.effects[:, state.label] + fields
        return state

    def _write(self, state: State, position: Position) -> None:
        for name, value in zip(self.moved, position.values, strict=True):
            if place := self.places.get(name):
                value[...] = getattr(state, place.array).take(place.positions)
        position.refresh()


def _copy(state: State) -> State:
    arrays: list[np.ndarray] = [array.copy() for array in state]
    return State(*arrays)
