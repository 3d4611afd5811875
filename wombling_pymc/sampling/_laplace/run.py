"""Approximate a model's posterior, and draw from that."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from math import ceil

import numpy as np

from wombling_pymc import layout
from wombling_pymc._util.clustering import groups
from wombling_pymc._util.typing import Fit, Floats, Ints
from wombling_pymc.sampling._engine.program import Key
from wombling_pymc.sampling._engine.results import assemble
from wombling_pymc.sampling._laplace.accuracy import Accuracy
from wombling_pymc.sampling._laplace.conditional import Moments
from wombling_pymc.sampling._laplace.draws import Recorder
from wombling_pymc.sampling._laplace.evidence import Evidence, Explored
from wombling_pymc.sampling._laplace.hyperparameters import workers
from wombling_pymc.sampling._laplace.latent import LatentModel
from wombling_pymc.sampling.memory import storage_type
from wombling_pymc.sampling.settings import Job

DRAWS = 4000
"""A probability then has a Monte Carlo error of at most 0.008."""

_SPREAD = 0.12
"""Of the hyperparameters that share a Gaussian: a log precision's, which moves an sd by 6%."""

_MOST_GROUPS = 64
_CHUNK = 800_000  # numbers drawn at a time; with fewer BLAS idles, and more would cost memory
_DOUBLE_PRECISION_LIMIT = 2**28  # bytes; an approximation earns less room than exact draws do


@dataclass(frozen=True)
class _SomeDraws:
    """Some draws, and the Gaussian that was found at the `centre` of their hyperparameters."""

    rows: Ints
    centre: Floats
    moments: Moments
    rng: np.random.Generator


def sample(job: Job, count: int, show: Callable[..., None]) -> tuple[Fit, list[str]]:
    """One chain of independent draws, and any reasons to doubt them."""
    started = time.perf_counter()
    latent = LatentModel(job.model)
    rng = np.random.default_rng(job.seed)
    accuracy = Accuracy(latent)
    with workers(job.cores) as pool:
        evidence = Evidence(latent, pool, show)
        explored = evidence.explore(count, rng)
        show(description="Drawing", total=count)
        batches = _batches(evidence, explored.theta, accuracy, job.cores, rng)
        arrays = _draw(Recorder(latent, explored.theta), explored, batches, pool, show)
    attrs = {"sampling_time": time.perf_counter() - started, "inference_library": "wombling_pymc"}
    idata = assemble(job.model, arrays, attrs | {"sampler": "laplace"})
    idata["constant_data"][layout.APPROXIMATE] = np.int8(1)
    return idata, list(accuracy.doubts(explored.error))


def _batches(
    evidence: Evidence, theta: Floats, accuracy: Accuracy, cores: int, rng: np.random.Generator
) -> Iterator[list[_SomeDraws]]:
    """The chunks of as many groups at a time as there are cores, since each holds a factor."""
    size = max(_CHUNK // max(evidence.latent.latent.n_sparse, len(evidence.latent.data)), 1)
    found = groups(theta, _SPREAD, _MOST_GROUPS)

    def chunks(some: list[Ints]) -> Iterator[_SomeDraws]:
        centres = np.array([theta[rows].mean(axis=0) for rows in some])
        for rows, centre, moments in zip(some, centres, evidence.moments(centres), strict=True):
            accuracy.add(moments, len(rows) / len(theta))
            for part in np.array_split(rows, ceil(len(rows) / size)):
                yield _SomeDraws(part, centre, moments, *rng.spawn(1))

    for first in range(0, len(found), cores):
        yield list(chunks(found[first : first + cores]))


def _draw(
    recorder: Recorder,
    explored: Explored,
    batches: Iterator[list[_SomeDraws]],
    pool: Executor,
    show: Callable[..., None],
) -> dict[Key, np.ndarray]:
    arrays: dict[Key, np.ndarray] = {}

    def fill(chunk: _SomeDraws) -> int:
        theta = explored.theta[chunk.rows]
        shifts = explored.slopes @ (theta - chunk.centre).T
        found = recorder.record(chunk.rows, chunk.moments, shifts, chunk.rng)
        if not arrays:
            arrays.update(_room(found, len(explored.theta)))
        for key, values in found.items():
            arrays[key][0, chunk.rows] = values
        return len(theta)

    for batch in batches:
        if not arrays:  # the first chunk shows how much room the rest need
            show(advance=fill(batch.pop()))
        for done in pool.map(fill, batch):
            show(advance=done)
        batch.clear()  # frees its factors before the next are made
    return arrays


def _room(example: dict[Key, Floats], count: int) -> dict[Key, np.ndarray]:
    real = storage_type([values[0] for values in example.values()], count, _DOUBLE_PRECISION_LIMIT)
    return {
        key: np.empty((1, count, *x.shape[1:]), real if x.dtype.kind == "f" else x.dtype)
        for key, x in example.items()
    }
