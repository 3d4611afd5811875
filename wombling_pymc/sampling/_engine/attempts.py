"""Run the chains of a compiled model in threads, and again for longer if they need it."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from threading import Event
from typing import Any, TypeAlias

import numpy as np
import pymc as pm

from wombling_pymc._util.startup import without_collection
from wombling_pymc._util.typing import Fit
from wombling_pymc.sampling._engine.check import check_once
from wombling_pymc.sampling._engine.program import Chain, Key, Program
from wombling_pymc.sampling._engine.results import assemble
from wombling_pymc.sampling.deadline import Deadline
from wombling_pymc.sampling.errors import keep_draws
from wombling_pymc.sampling.settings import MOST_WORK, Settings
from wombling_pymc.sampling.verdict import ConvergenceReport

Statistics: TypeAlias = dict[str, np.ndarray]

STEP_OVERHEAD = 100
"""A leapfrog step costs as much as this many parameters before it has touched any."""


@dataclass
class RetryingRun:
    """`show` takes changes to the progress bar. `finished` holds the best draws so far."""

    model: pm.Model
    chains: int
    cores: int
    seed: int
    show: Callable[..., None]
    deadline: Deadline
    finished: Fit | None = None
    seconds: float = 0.0

    def until_converged(
        self, settings: Settings, attempts: int, with_jumps: bool
    ) -> ConvergenceReport:
        """The verdict on the last attempt's fit, whose ``sampling_time`` covers all of them."""
        with without_collection():
            program = Program.of(self.model, self.chains * settings.draws, self.seed, with_jumps)
            check_once(self.model, program)
        seeds = np.random.SeedSequence(self.seed)
        size = sum(start.size for start in program.starts)
        usual_thin = settings.thin
        try:
            for attempt in range(attempts):
                self.show(description="Not converged: sampling longer" if attempt else "Sampling")
                before = self.seconds
                steps = self._attempt(program, settings, seeds.spawn(self.chains))
                if self.finished is None:
                    raise self.deadline.missed()
                verdict = ConvergenceReport.on(
                    self.finished, settings.thin // usual_thin, self.cores
                )
                work = steps * (size + STEP_OVERHEAD)
                room = min(MOST_WORK / max(work, 1), self.deadline.left / (self.seconds - before))
                longer = settings.longer(verdict.shortfall, verdict.divergences > 0, room)
                if longer is None:
                    break
                settings = longer
        except KeyboardInterrupt as interruption:
            keep_draws(interruption, self.finished)
            raise
        return verdict

    def _attempt(
        self, program: Program, settings: Settings, seeds: list[np.random.SeedSequence]
    ) -> int:
        """Sample into `finished`, and return the number of leapfrog steps."""
        started = time.perf_counter()
        draws = program.allocate(self.chains, settings.draws)
        chains = [
            Chain(program, [array[k] for array in draws.values()], seed)
            for k, seed in enumerate(seeds)
        ]
        statistics, interruption = self._run(chains, settings)
        self.seconds += time.perf_counter() - started
        attrs = {
            "sampling_time": self.seconds,
            "tuning_steps": settings.tune,
            "thin": settings.thin,
            "inference_library": "wombling_pymc" if program.updates else "nutpie",
        }
        # A whole earlier attempt is worth more than a part of this one.
        wanted = (interruption is None and self.deadline.left > 0) or self.finished is None
        if wanted and (arrays := _completed(draws, statistics, settings.thin)):
            self.finished = assemble(self.model, arrays, attrs)
        if interruption is not None:
            raise interruption
        # An update's move passes over the map, and costs about as much as a leapfrog step.
        counts = (chain.get(name, 0) for chain in statistics for name in ("n_steps", "moves"))
        return int(sum(map(np.sum, counts)))

    def _run(
        self, chains: list[Chain], settings: Settings
    ) -> tuple[list[Statistics], KeyboardInterrupt | None]:
        """Each chain's statistics, and the interruption that cut them short, if there was one."""
        total = len(chains) * (settings.draws * settings.thin + settings.tune)
        engine = _engine(chains[0].program)
        stop = Event()
        interruption = None
        # Against a deadline all chains take turns, so that each has draws when it comes.
        with ThreadPoolExecutor(len(chains) if self.deadline.left < np.inf else self.cores) as pool:
            running = [
                pool.submit(lambda c: {} if stop.is_set() else engine(c, stop, settings), chain)
                for chain in chains
            ]
            try:
                while True:
                    ended, waiting = wait(running, timeout=0.1, return_when=FIRST_EXCEPTION)
                    self.show(completed=sum(chain.done for chain in chains), total=total)
                    has_failed = any(future.exception() for future in ended)
                    if not waiting or has_failed or self.deadline.left <= 0:
                        break
            except KeyboardInterrupt as caught:
                interruption = caught
            finally:
                stop.set()
        if interruption is not None:  # no failure of a chain may hide it
            return [
                {} if future.exception() else future.result() for future in running
            ], interruption
        return [future.result() for future in running], None


def _engine(program: Program) -> Callable[[Chain, Event, Settings], Statistics]:
    """The function that runs one chain. Each has private names of its own to import."""
    if program.updates:
        from wombling_pymc.sampling._engine import compound

        return compound.run
    from wombling_pymc.sampling._engine import with_nutpie

    return with_nutpie.run


def _completed(
    draws: dict[Key, np.ndarray], statistics: list[Statistics], thin: int
) -> dict[Key, Any]:
    """The largest block of chains by draws that was finished, with its statistics."""
    lengths = np.array([len(chain.get("diverging", ())) // thin for chain in statistics])
    length = max(lengths, key=lambda n: n * np.count_nonzero(lengths >= n))
    if not length:
        return {}
    chains = np.flatnonzero(lengths >= length)
    chosen = slice(None) if len(chains) == len(lengths) else chains  # a slice copies nothing
    arrays = {key: array[chosen, :length] for key, array in draws.items()}
    for name in statistics[chains[0]]:
        runs = np.array([statistics[k][name][: length * thin] for k in chains])
        runs = runs.reshape(len(chains), length, thin)
        # A divergence between two kept iterations marks the later one.
        arrays["sample_stats", name] = runs.any(axis=2) if name == "diverging" else runs[..., -1]
    return arrays
