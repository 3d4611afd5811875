"""The time that a fit may take."""

import math
import time
from collections.abc import Callable
from numbers import Real
from typing import Any

from wombling_pymc._util.messages import warn
from wombling_pymc._util.typing import Fit
from wombling_pymc.sampling.verdict import ConvergenceWarning


class Deadline:
    """`max_seconds` from now, or never."""

    def __init__(self, max_seconds: float | None) -> None:
        if max_seconds is not None and not (isinstance(max_seconds, Real) and max_seconds > 0):
            raise ValueError(f"max_seconds must be a positive number, not {max_seconds!r}.")
        self._seconds = math.inf if max_seconds is None else max_seconds
        self._end = time.monotonic() + self._seconds

    @property
    def left(self) -> float:
        """In seconds."""
        return self._end - time.monotonic()

    def missed(self) -> TimeoutError:
        """The error for a run that has no draws."""
        return TimeoutError(
            f"The {self._seconds:g} seconds of max_seconds= ran out before there were any draws. "
            "Give more. Whatever had to be compiled is kept for the next fit."
        )

    def guarding(self, show: Callable[..., None]) -> Callable[..., None]:
        """For a method whose draws mean nothing until all are made: stop at its next report."""

        def guarded(**changes: Any) -> None:
            if self.left <= 0:
                raise self.missed()
            show(**changes)

        return guarded

    def warn_if_cut_short(self, idata: Fit, planned: int, wants_more: bool) -> None:
        """`planned` counts the draws of all chains. A run that `wants_more` would have gone on."""
        sizes = idata["posterior"].sizes
        if self.left <= 0 and (count := sizes["chain"] * sizes["draw"]) < planned:
            warn(
                f"The {self._seconds:g} seconds of max_seconds= ran out after {count:,} of "
                f"{planned:,} draws, so the results are rougher than usual.",
                ConvergenceWarning,
            )
        elif wants_more and self.left < 2 * idata["posterior"].attrs["sampling_time"]:
            warn(
                f"The {self._seconds:g} seconds of max_seconds= left no time for the longer run "
                "that this fit needs. Give more.",
                ConvergenceWarning,
            )
