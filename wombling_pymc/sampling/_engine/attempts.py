"""Run the chains of a compiled model in threads, and again for longer if they need it."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from itertools import count
from threading import Event
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wombling_pymc._util.startup import without_collection
from wombling_pymc._util.typing import Fit
from wombling_pymc.sampling._engine.check import check_once
from wombling_pymc.sampling._engine.program import Chain, Key, Program
from wombling_pymc.sampling._engine.results import assemble
from wombling_pymc.sampling.interruption import keep_draws
from wombling_pymc.sampling.settings import MOST_WORK, Job, Settings
from wombling_pymc.sampling.verdict import ConvergenceReport

Statistics: TypeAlias = dict[str, np.ndarray]

STEP_OVERHEAD = 100
"""A leapfrog step costs as much as this many parameters before it has touched any."""


class _Attempt(NamedTuple):
    """Its `chains`, the `arrays` that they filled, and all the leapfrog `steps` behind those."""

    chains: list[Chain]
    arrays: dict[Key, np.ndarray]
    thin: int
    steps: int


@dataclass
class RetryingRun:
    """`show` takes changes to the progress bar. `finished` holds the best draws so far."""

    job: Job
    show: Callable[..., None]
    finished: Fit | None = None
    seconds: float = 0.0

    def until_converged(self, with_jumps: bool) -> ConvergenceReport:
        """The verdict on the last attempt's fit, whose ``sampling_time`` covers all of them."""
        job = self.job
        settings = job.settings
        with without_collection():
            program = Program(job.model, job.chains * settings.draws, job.seed, with_jumps)
            check_once(job.model, program)
        seeds = np.random.SeedSequence(job.seed)
        size = sum(start.size for start in program.starts)
        earlier = None
        try:
            for attempt in count():
                self.show(description="Not converged: sampling longer" if attempt else "Sampling")
                before = self.seconds
                made = self._attempt(program, settings, seeds.spawn(job.chains), earlier)
                if self.finished is None:
                    raise job.deadline.missed()
                lengthened = settings.thin // job.settings.thin
                verdict = ConvergenceReport.on(self.finished, lengthened, job.cores)
                affordable = MOST_WORK / max(made.steps * (size + STEP_OVERHEAD), 1)
                time_left = max(job.deadline.left, 0)
                if program.density is None:  # with no NUTS to tune afresh, the chains go on
                    room = min((job.attempts - 1) * affordable - 1, time_left / self.seconds)
                    longer = settings.further(verdict.shortfall, room)
                    earlier = made
                else:
                    room = min(affordable, time_left / (self.seconds - before))
                    room *= attempt + 1 < job.attempts
                    longer = settings.longer(verdict.shortfall, verdict.divergences > 0, room)
                if longer is None:
                    break
                settings = longer
        except KeyboardInterrupt as interruption:
            keep_draws(interruption, self.finished)
            raise
        return verdict

    def _attempt(
        self,
        program: Program,
        settings: Settings,
        seeds: list[np.random.SeedSequence],
        earlier: _Attempt | None,
    ) -> _Attempt:
        """Sample into `finished`. The `earlier` draws are thinned to make room for the new ones."""
        started = time.perf_counter()
        draws = program.allocate(self.job.chains, settings.draws)
        kept = settings.draws * earlier.thin // settings.thin if earlier else 0
        chains = [
            Chain(program, [array[k, kept:] for array in draws.values()], seed)
            for k, seed in enumerate(seeds)
        ]
        for chain, old in zip(chains, earlier.chains if earlier else (), strict=False):
            chain.go_on_from(old)
        rest = replace(settings, draws=settings.draws - kept, tune=1) if earlier else settings
        statistics, interruption = self._run(chains, rest)
        self.seconds += time.perf_counter() - started
        attrs = {
            "sampling_time": self.seconds,
            "tuning_steps": settings.tune,
            "thin": settings.thin,
            "inference_library": "wombling_pymc" if program.updates else "nutpie",
        }
        # A whole earlier attempt is worth more than a part of this one.
        wanted = (interruption is None and self.job.deadline.left > 0) or self.finished is None
        arrays = _completed(draws, statistics, settings.thin, kept) if wanted else {}
        if arrays and earlier:
            _put_first(arrays, earlier.arrays, kept)
        if arrays:
            self.finished = assemble(self.job.model, arrays, attrs)
        if interruption is not None:
            raise interruption
        # An update's move passes over the map, and costs about as much as a leapfrog step.
        counts = (chain.get(name, 0) for chain in statistics for name in ("n_steps", "moves"))
        steps = int(sum(map(np.sum, counts))) + (earlier.steps if earlier else 0)
        return _Attempt(chains, arrays, settings.thin, steps)

    def _run(
        self, chains: list[Chain], settings: Settings
    ) -> tuple[list[Statistics], KeyboardInterrupt | None]:
        """Each chain's statistics, and the interruption that cut them short, if there was one."""
        total = len(chains) * (settings.draws * settings.thin + settings.tune)
        engine = _engine(chains[0].program)
        stop = Event()
        interruption = None
        # Against a deadline all chains take turns, so that each has draws when it comes.
        threads = len(chains) if self.job.deadline.left < np.inf else self.job.cores
        with ThreadPoolExecutor(threads) as pool:
            running = [
                pool.submit(lambda c: {} if stop.is_set() else engine(c, stop, settings), chain)
                for chain in chains
            ]
            try:
                while True:
                    ended, waiting = wait(running, timeout=0.1, return_when=FIRST_EXCEPTION)
                    self.show(completed=sum(chain.done for chain in chains), total=total)
                    has_failed = any(future.exception() for future in ended)
                    if not waiting or has_failed or self.job.deadline.left <= 0:
                        break
            except KeyboardInterrupt as caught:
                interruption = caught
            finally:
                stop.set()
        # No failure of a chain may hide an interruption.
        statistics = [{} if interruption and run.exception() else run.result() for run in running]
        return statistics, interruption


def _engine(program: Program) -> Callable[[Chain, Event, Settings], Statistics]:
    """The function that runs one chain. Each has private names of its own to import."""
    if program.updates:
        from wombling_pymc.sampling._engine import compound

        return compound.run
    from wombling_pymc.sampling._engine import with_nutpie

    return with_nutpie.run


def _put_first(arrays: dict[Key, np.ndarray], earlier: dict[Key, np.ndarray], kept: int) -> None:
    """Fill the first rows with evenly spaced ones of an earlier attempt."""
    for key, old in earlier.items():
        rows = np.arange(1, kept + 1) * old.shape[1] // kept - 1
        arrays[key][:, :kept] = old[:, rows]


def _completed(
    draws: dict[Key, np.ndarray], statistics: list[Statistics], thin: int, kept: int
) -> dict[Key, Any]:
    """The largest block of chains by draws that was finished, with its statistics.

    The first `kept` rows of each array are left for earlier draws.
    """
    lengths = np.array([len(chain.get("diverging", ())) // thin for chain in statistics])
    length = max(lengths, key=lambda n: n * np.count_nonzero(lengths >= n))
    if not length:
        return {}
    chains = np.flatnonzero(lengths >= length)
    chosen = slice(None) if len(chains) == len(lengths) else chains  # a slice copies nothing
    arrays = {key: array[chosen, : kept + length] for key, array in draws.items()}
    for name in statistics[chains[0]]:
        runs = np.array([statistics[k][name][: length * thin] for k in chains])
        runs = runs.reshape(len(chains), length, thin)
        # A divergence between two kept iterations marks the later one.
        rows = runs.any(axis=2) if name == "diverging" else runs[..., -1]
        arrays["sample_stats", name] = np.pad(rows, [(0, 0), (kept, 0)])
    return arrays
