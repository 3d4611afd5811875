"""Run one chain of a continuous model with nutpie."""

from dataclasses import fields
from threading import Event
from typing import Any

import numpy as np

from wombling_pymc._startup import deferred
from wombling_pymc.sampling._engine import native
from wombling_pymc.sampling._engine.program import Chain
from wombling_pymc.sampling.settings import Settings

# nutpie needs ArviZ only for results that are not asked of it here, and that import takes seconds.
with deferred("arviz"):
    import nutpie
    from nutpie.compile_pymc import CompiledPyMCModel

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
    tune, iterations = settings.tune, settings.draws * settings.thin
    chain.table[[native.ITERATION, native.THIN]] = -tune, settings.thin
    sampler = nutpie.sample(
        _as_nutpie_model(chain),
        draws=iterations,
        tune=tune,
        chains=1,
        cores=1,
        seed=int(chain.rng.integers(2**62)),
        target_accept=settings.target_accept,
        progress_bar=False,
        return_raw_trace=True,
        blocking=False,
    )
    trace = None
    while trace is None:
        try:
            trace = sampler.abort() if stop.is_set() else sampler.wait(timeout=0.1)
        except TimeoutError:
            pass
        except Exception:
            chain.require_fixed_shapes()
            raise
        chain.done = int(chain.table[native.ITERATION]) + tune
    if stop.is_set() and chain.done <= tune:
        return {}
    (rows,), (statistics,) = trace.get_arrow_trace()
    last = len(rows) - tune if stop.is_set() else iterations
    if not np.array_equal(_column(rows, "row"), np.arange(-tune, last)):
        raise RuntimeError(f"nutpie {nutpie.__version__} did not report each draw once.")
    return {ours: _column(statistics, theirs)[tune:] for ours, theirs in _STATISTICS.items()}


def _column(batch: Any, name: str) -> np.ndarray:
    values = batch.column(name).to_numpy()
    return values.astype(np.int64) if values.dtype.kind == "u" else values


def _as_nutpie_model(chain: Chain) -> CompiledPyMCModel:
    known = {
        "compiled_logp_func": chain.program.density,
        "compiled_expand_func": chain.program.record,
        "initial_point_func": lambda seed: chain.start(),
        "user_data": chain.table,
        "n_expanded": 1,
        "shape_info": (["row"], [slice(0, 1)], [()]),
        "_n_dim": len(chain.centre),
        "_shapes": {"row": ()},
    }
    # The other fields differ between versions, and serve only features that are not used here.
    return CompiledPyMCModel(
        **{field.name: known.get(field.name) for field in fields(CompiledPyMCModel)}
    )
