"""How long to sample, and how much longer when that was not enough."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import pymc as pm

from wombling_pymc._fit.names import constants_in
from wombling_pymc.models._registry import spec_in
from wombling_pymc.sampling.deadline import Deadline

MOST_WORK = 1e9
"""Leapfrog steps times parameters that a further attempt may take: about a minute of one core."""

_CAREFUL_ACCEPTS = (0.95, 0.99)  # the usual remedies for divergences, one after the other
_MARGIN = 1.6  # effective sizes are noisy, so aim well past the need
_MOST_SHORTFALL = 10  # a tiny effective size is too poorly known to scale a run by


@dataclass(frozen=True)
class Settings:
    """What one chain does. It keeps every `thin`-th iteration after the warm-up."""

    draws: int = 1000
    tune: int = 500
    thin: int = 1
    target_accept: float = 0.8

    def __post_init__(self) -> None:
        require_counts(draws=self.draws, tune=self.tune, thin=self.thin)
        if not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")

    @classmethod
    def of(cls, model: pm.Model, **chosen: Any) -> Self:
        """The user's choices, else the model's suggestions, else the defaults."""
        given = {name: value for name, value in chosen.items() if value is not None}
        return cls(**suggested(model) | given)

    def longer(self, shortfall: float, diverged: bool, room: float) -> Self | None:
        """Settings for another attempt, or None if none is needed or it would take too long.

        The last attempt had 1 / `shortfall` of the effective draws it needed, and there is `room`
        for so many times its work.
        """
        higher = [accept for accept in _CAREFUL_ACCEPTS if accept > self.target_accept]
        careful = diverged and bool(higher)
        room = int(room / (2 if careful else 1))
        factor = (
            min(math.ceil(_MARGIN * min(shortfall, _MOST_SHORTFALL)), room) if shortfall > 1 else 1
        )
        if room < 1 or (factor == 1 and not careful):
            return None
        return replace(
            self,
            thin=self.thin * factor,
            tune=self.tune * min(factor, 3),
            target_accept=higher[0] if careful else self.target_accept,
        )

    def further(self, shortfall: float, room: float) -> Self | None:
        """Like `longer`, for chains that go on. `room` is in multiples of their length so far.

        No work is lost, so they at most double before they are judged again.
        """
        if not shortfall > 1:  # it is NaN for a run too short to judge
            return None
        thin = min(math.ceil(self.thin * min(shortfall, 2)), int(self.thin * (1 + room)))
        return replace(self, thin=thin) if thin > self.thin else None


@dataclass(frozen=True)
class Job:
    """What `fit` asks of a sampler. It may make so many `attempts` to converge."""

    model: pm.Model
    settings: Settings
    chains: int
    cores: int
    seed: int
    progressbar: bool
    deadline: Deadline
    attempts: int


def suggested(model: pm.Model) -> dict[str, Any]:
    """What the model's spec asks for. It follows from stored constants, so copies have it too."""
    constants = constants_in(model)
    return spec_in(constants).settings(constants)


def require_counts(**counts: Any) -> None:
    """Refuse anything but positive whole numbers."""
    for name, value in counts.items():
        if not isinstance(value, Integral) or value < 1:
            raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}.")
