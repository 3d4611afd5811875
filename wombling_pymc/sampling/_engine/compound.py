"""Run one chain of a model with updates of its own: those, then NUTS, in turn."""

import math
from collections import defaultdict
from threading import Event
from typing import Any

import numpy as np

from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.sampling._engine.nuts import MAX_DEPTH, transition
from wombling_pymc.sampling._engine.program import Chain
from wombling_pymc.sampling.settings import Settings

_STATISTICS = ("diverging", "energy", "lp", "tree_depth", "n_steps", "acceptance_rate")

_WINDOW_ENDS = (0.025, 0.05, 0.1, 0.2, 0.4, 0.8)
"""Shares of the warm-up. Windows double in length, and the last fifth tunes the step alone."""

# Hoffman & Gelman's constants of dual averaging. Gamma is twice theirs, for smaller swings.
_GAMMA = 0.1
_T0 = 10
_KAPPA = 0.75


def run(chain: Chain, stop: Event, settings: Settings) -> dict[str, Any]:
    """Fill the chain's rows, and return the samplers' statistics for every iteration it ran."""
    walker = _Walker(chain, settings)
    statistics = defaultdict(list)
    for iteration in range(-settings.tune, settings.draws * settings.thin):
        if stop.is_set():
            break
        found = walker.iterate(iteration // settings.thin)
        chain.done += 1
        if iteration >= 0:
            for name, number in found.items():
                statistics[name].append(number)
    return {name: np.array(numbers) for name, numbers in statistics.items()}


class _Walker:
    """The position of a chain, and one iteration from it."""

    def __init__(self, chain: Chain, settings: Settings) -> None:
        self.chain = chain
        self.x = chain.disperse()
        self.table = chain.table.ctypes.data
        self.gradient = np.zeros_like(self.x)
        self.tuner = Tuner(chain.program.is_updated, settings.tune, settings.target_accept)
        self.updates = list(zip(chain.program.updates, chain.positions(self.x), strict=True))

    def iterate(self, row: int) -> dict[str, Any]:
        self.chain.row = max(row, 0)
        found: dict[str, Any] = {"diverging": False}
        for k, (update, position) in enumerate(self.updates):
            if k:  # the one before may have changed what it needs
                position.refresh()
            found |= update(position)
        if len(self.x):
            found |= self._trajectory(row)
        self.chain.write(self.x)
        return found

    def _trajectory(self, row: int) -> dict[str, Any]:
        tuner = self.tuner
        chain = self.chain
        found = {"step_size": tuner.step_size}
        density = (chain.program.density.address, self.table, self.x, self.gradient)
        result = transition(*density, tuner.scales, tuner.step_size, chain.rng)
        if row < 0:
            tuner.learn(self.x, self.gradient, acceptance=result[-1])
        found |= dict(zip(_STATISTICS, result, strict=True))
        return found | {"reached_max_treedepth": found["tree_depth"] == MAX_DEPTH}


class Tuner:
    """Adapts the step size by dual averaging, and the scales in windows that double in length.

    A scale is (variance of the draws / variance of the gradients)^(1/4), as in nutpie. That is
    exact for an independent normal after two draws, so the first windows can be short.

    Where an update moves a coordinate too, the draws spread further than NUTS has to go, and steps
    of that size would diverge. The scale of what `is_updated` is 1 / the sd of its gradients.
    """

    def __init__(self, is_updated: Bools, tune: int, target: float) -> None:
        self.scales = np.ones(len(is_updated))
        self._is_updated = is_updated
        self.step_size = 0.1
        self.target = target
        self._ends = {round(tune * share) for share in _WINDOW_ENDS}
        self._tune = tune
        self._iteration = 0
        self._restart()

    def _restart(self) -> None:
        self._count = 0
        self._shortfall = 0.0
        self._average = 0.0
        self._anchor = math.log(2 * self.step_size)
        self._means, self._squares = np.zeros((2, 2, len(self.scales)))

    def learn(self, x: Floats, gradient: Floats, acceptance: float) -> None:
        """Take in one draw of the warm-up."""
        self._iteration += 1
        self._count += 1
        self._adapt_step_size(acceptance)
        deviation = np.array([x, gradient]) - self._means
        self._means += deviation / self._count
        self._squares += deviation**2 * (1 - 1 / self._count)
        if self._iteration == self._tune:
            self.step_size = math.exp(self._average)
        elif self._iteration in self._ends and self._count >= 5:
            moved = (self._squares > 0).all(axis=0)
            of_draws, of_gradients = self._squares[:, moved] / (self._count - 1)
            of_draws = np.where(self._is_updated[moved], 1 / of_gradients, of_draws)
            self.scales[moved] = (of_draws / of_gradients) ** 0.25
            self.step_size = math.exp(self._average)
            self._restart()

    def _adapt_step_size(self, acceptance: float) -> None:
        """The scheme of Hoffman & Gelman (2014), with smaller swings."""
        count = self._count
        self._shortfall += (self.target - acceptance - self._shortfall) / (count + _T0)
        log_step = min(self._anchor - math.sqrt(count) * self._shortfall / _GAMMA, 1.0)
        self._average += (log_step - self._average) * count**-_KAPPA
        self.step_size = math.exp(log_step)
