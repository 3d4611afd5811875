"""Approximate a model's posterior, and draw from that."""

import time
from collections.abc import Callable, Iterator
from math import ceil

import numpy as np

from wombling_pymc import layout
from wombling_pymc._util.clustering import groups
from wombling_pymc._util.typing import Fit, Floats, Ints
from wombling_pymc.sampling._engine.results import assemble
from wombling_pymc.sampling._laplace.accuracy import Accuracy
from wombling_pymc.sampling._laplace.draws import Chunk, Recorder
from wombling_pymc.sampling._laplace.evidence import Evidence
from wombling_pymc.sampling._laplace.hyperparameters import workers
from wombling_pymc.sampling._laplace.latent import LatentModel
from wombling_pymc.sampling.settings import Job

DRAWS = 4000
"""A probability then has a Monte Carlo error of at most 0.008."""

_SPREAD = 0.12
"""Of the hyperparameters that share a Gaussian: a log precision's, which moves an sd by 6%."""

_MOST_GROUPS = 64
_CHUNK = 800_000  # numbers drawn at a time; with fewer BLAS idles, and more would cost memory


def sample(job: Job, count: int, show: Callable[..., None]) -> Fit:
    """One chain of independent draws. It keeps any reasons to doubt them."""
    started = time.perf_counter()
    latent = LatentModel(job.model)
    rng = np.random.default_rng(job.seed)
    accuracy = Accuracy(latent)
    with workers(job.cores) as pool:
        evidence = Evidence(latent, pool, show)
        explored = evidence.explore(count, rng)
        show(description="Drawing", total=count)
        recorder = Recorder(latent, explored)
        alike = groups(explored.theta, _SPREAD, _MOST_GROUPS)
        # Each group holds a factor, so only as many are taken at a time as there are cores.
        for first in range(0, len(alike), job.cores):
            some = alike[first : first + job.cores]
            chunks = _chunks(evidence, explored.theta, some, accuracy, rng)
            for done in pool.map(recorder.record, chunks):
                show(advance=done)
    attrs = {"sampling_time": time.perf_counter() - started, "inference_library": "wombling_pymc"}
    attrs |= {"sampler": "laplace", layout.DOUBTS: "\n".join(accuracy.doubts(explored.error))}
    idata = assemble(job.model, recorder.arrays, attrs)
    idata["constant_data"][layout.APPROXIMATE] = np.int8(1)
    return idata


def _chunks(
    evidence: Evidence, theta: Floats, some: list[Ints], signs: Accuracy, rng: np.random.Generator
) -> Iterator[Chunk]:
    """Find the Gaussian of each of `some` groups, and divide its draws into chunks."""
    size = max(_CHUNK // max(evidence.latent.latent.n_sparse, len(evidence.latent.data)), 1)
    centres = np.array([theta[rows].mean(axis=0) for rows in some])
    for rows, centre, moments in zip(some, centres, evidence.moments(centres), strict=True):
        signs.add(moments, len(rows) / len(theta))
        for part in np.array_split(rows, ceil(len(rows) / size)):
            yield Chunk(part, centre, moments, *rng.spawn(1))
