"""Run one chain of a continuous model with nutpie."""

from threading import Event
from typing import Any

import numpy as np

from wombling_pymc._compiler import native, nutpie_core
from wombling_pymc.sampling._engine.program import Chain
from wombling_pymc.sampling.settings import Settings

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "tree_depth": "depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
}


def run(chain: Chain, stop: Event, settings: Settings) -> dict[str, Any]:
    """Fill the chain's rows, and return the sampler's statistics for every iteration it ran."""
    chain.start()  # raises a clear error here, where nutpie would bury it
    tune = settings.tune
    iterations = settings.draws * settings.thin
    chain.table[[native.ITERATION, native.THIN]] = -tune, settings.thin
    sampler = nutpie_core.Sampler(
        chain.program.density,
        chain.program.record,
        chain.table,
        chain.start,
        len(chain.centre),
        seed=int(chain.rng.integers(2**62)),
        num_tune=tune,
        num_draws=iterations,
        target_accept=settings.target_accept,
    )
    ended = False
    while not (ended or stop.is_set()) and chain.table[native.FAULT] == native.NO_FAULT:
        ended = sampler.wait(0.1)
        chain.done = int(chain.table[native.ITERATION]) + tune
    if not ended:
        sampler.abort()
    chain.require_recorded()
    if not ended and chain.done <= tune:
        return {}
    rows, *statistics = sampler.results(*_STATISTICS.values())
    if not np.array_equal(rows, np.arange(-tune, iterations if ended else len(rows) - tune)):
        raise RuntimeError("nutpie did not report each draw once.")
    return {name: values[tune:] for name, values in zip(_STATISTICS, statistics, strict=True)}
