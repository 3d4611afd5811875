"""Run the chains of a compiled model in threads, and again for longer if they need it."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np
import pymc as pm

from wombling_pymc._startup import without_collection
from wombling_pymc._typing import Fit
from wombling_pymc.sampling.program import Chain, Program
from wombling_pymc.sampling.results import assemble
from wombling_pymc.sampling.settings import Settings
from wombling_pymc.sampling.verdict import Verdict


@dataclass(frozen=True)
class Attempts:
    """`engine` runs one chain, and `show` takes changes to the progress bar."""

    model: pm.Model
    engine: Callable[[Chain, Event, Settings], dict[str, Any]]
    chains: int
    cores: int
    seed: int
    show: Callable[..., None]

    def until_converged(self, settings: Settings, attempts: int) -> tuple[Fit, Verdict]:
        """The last attempt's fit. Its ``sampling_time`` covers all of them."""
        with without_collection():
            program = Program.of(self.model, self.chains * settings.draws, self.seed)
        draws, seeds = (
            program.allocate(self.chains, settings.draws),
            np.random.SeedSequence(self.seed),
        )
        size, seconds = sum(start.size for start in program.starts), 0.0
        usual_thin = settings.thin
        for attempt in range(attempts):
            self.show(description="Not converged: sampling longer" if attempt else "Sampling")
            started = time.perf_counter()
            chains = [
                Chain(program, [array[k] for array in draws.values()], seed)
                for k, seed in enumerate(seeds.spawn(self.chains))
            ]
            statistics = self._sample(chains, settings)
            seconds += time.perf_counter() - started
            attrs: dict[str, Any] = {
                "sampling_time": seconds,
                "tuning_steps": settings.tune,
                "thin": settings.thin,
            }
            attrs["inference_library"] = "wombling_pymc" if program.updates else "nutpie"
            idata = assemble(self.model, draws | _kept(statistics, settings.thin), attrs)
            verdict = Verdict.on(idata, settings.thin // usual_thin, self.cores)
            work = statistics["n_steps"].sum() * (size + 100)  # a step has a cost of its own
            if not (longer := settings.longer(verdict.shortfall, verdict.divergences > 0, work)):
                break
            settings = longer
        return idata, verdict

    def _sample(self, chains: list[Chain], settings: Settings) -> dict[str, np.ndarray]:
        total, stop = len(chains) * (settings.draws * settings.thin + settings.tune), Event()
        with ThreadPoolExecutor(self.cores) as pool:
            running = [pool.submit(self.engine, chain, stop, settings) for chain in chains]
            try:
                while wait(running, timeout=0.1).not_done:
                    self.show(completed=sum(chain.done for chain in chains), total=total)
            finally:
                stop.set()
        results = [future.result() for future in running]
        self.show(completed=total, total=total)
        return {name: np.array([result[name] for result in results]) for name in results[0]}


def _kept(statistics: dict[str, np.ndarray], thin: int) -> dict[tuple[str, str], np.ndarray]:
    """The statistics of the kept iterations. A divergence in between marks the next one."""
    kept = {name: values[:, thin - 1 :: thin] for name, values in statistics.items()}
    kept["diverging"] = statistics["diverging"].reshape(*kept["diverging"].shape, thin).any(axis=2)
    return {("sample_stats", name): values for name, values in kept.items()}
