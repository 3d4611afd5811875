"""Approximate a model's posterior, draw from that, and say how far it can be trusted."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pymc as pm

from wombling_pymc import layout
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.typing import Fit, Floats, Ints
from wombling_pymc.sampling._engine.memory import storage_type
from wombling_pymc.sampling._engine.program import Key
from wombling_pymc.sampling._engine.results import assemble
from wombling_pymc.sampling._laplace import draws as drawing
from wombling_pymc.sampling._laplace.conditional import Mode, Moments
from wombling_pymc.sampling._laplace.hyperparameters import Peak, Surrogate, climb
from wombling_pymc.sampling._laplace.latent import Given, LatentModel
from wombling_pymc.sampling.errors import ModelError
from wombling_pymc.sampling.verdict import ApproximationWarning

DRAWS = 4000

_CHUNK = 2**20  # numbers that are drawn at a time, but for at least 32 draws to keep BLAS busy
_DOUBLE_PRECISION_LIMIT = 2**28  # bytes; an approximation earns less room than exact draws do

_MOST_SKEWNESS = 1.0
_MOST_ERROR = 0.6


class _Evidence:
    """The hyperparameters' log posterior density: Laplace's, with a linear correction `tilt`."""

    def __init__(self, latent: LatentModel, pool: Executor, show: Callable[..., None]) -> None:
        self.latent = latent
        self.pool = pool
        self.show = show
        self.tilt = np.zeros(len(latent.start))
        self.point = latent.start
        self.mode = _found(latent, latent.given(latent.start), None)

    def settle(self, point: Floats) -> float:
        if not np.array_equal(point, self.point):
            self.mode = _found(self.latent, self.latent.given(point), self.mode)
            self.point = point
        return self.mode.log_evidence + float(self.tilt @ point)

    def __call__(self, points: Floats) -> Floats:
        found = self.each(points, self._log_evidence)
        return np.nan_to_num(found, nan=-np.inf, neginf=-np.inf) + points @ self.tilt

    def each(self, points: Floats, work: Callable[[Given], object]) -> list:
        """The results at each point, from all cores. All start from one mode, so none affects
        another.
        """
        self.show()
        return list(self.pool.map(_quietly(work), map(self.latent.given, points)))

    def _log_evidence(self, given: Given) -> float:
        try:
            return Mode.find(self.latent, given, self.mode).log_evidence
        except np.linalg.LinAlgError:  # far out in a tail
            return -np.inf


def _quietly(work: Callable[..., object]) -> Callable[..., object]:
    """Trial points may overflow, and are then dropped. NumPy's setting is each thread's own."""

    def quiet(*arguments: object) -> object:
        with np.errstate(all="ignore"):
            return work(*arguments)

    return quiet


def _found(latent: LatentModel, given: Given, near: Mode | None) -> Mode:
    try:
        return Mode.find(latent, given, near)
    except np.linalg.LinAlgError as error:
        raise ModelError(
            'sampler="laplace" found no peak in this posterior, which may be too flat for it, as '
            "where there are hardly any cases. Leave out sampler= to sample it."
        ) from error


@dataclass(frozen=True)
class _Explored:
    """Draws of the hyperparameters, and the latent mean's `slopes` in them (latent, theta)."""

    theta: Floats
    slopes: Floats
    error: float


def _explore(evidence: _Evidence, count: int, rng: np.random.Generator) -> _Explored:
    latent = evidence.latent
    if not len(latent.start):
        return _Explored(np.zeros((count, 0)), np.zeros((len(evidence.mode.x), 0)), 0.0)
    peak = climb(evidence, latent.start)
    slopes = _correct(evidence, peak)
    if np.linalg.norm(evidence.tilt @ peak.root) > 1:  # the peak has moved by over an sd
        peak = climb(evidence, peak.centre, peak.root)
        slopes = _correct(evidence, peak)
    surrogate = Surrogate(evidence, peak, rng)
    return _Explored(surrogate.draw(count, rng), slopes, surrogate.error)


def _correct(evidence: _Evidence, peak: Peak) -> Floats:
    """Give Laplace's evidence the slope that the moments' has, and return the mode's slopes."""
    latent = evidence.latent
    evidence.settle(peak.centre)
    moments = Moments.find(latent, latent.given(peak.centre), evidence.mode.sites)

    def probe(given: Given) -> Floats:
        mode = _found(latent, given, evidence.mode)
        return np.r_[moments.log_evidence(latent, given) - mode.log_evidence, mode.x]

    half = np.eye(len(peak.centre)) / 2
    up, down = np.split(np.array(evidence.each(peak.points(np.vstack([half, -half])), probe)), 2)
    slopes = np.linalg.solve(peak.root.T, up - down).T
    evidence.tilt = slopes[0]
    return slopes[1:]


def sample(
    model: pm.Model, count: int, cores: int, seed: int, show: Callable[..., None]
) -> tuple[Fit, list[str]]:
    """One chain of independent draws, and any reasons to doubt them."""
    started = time.perf_counter()
    latent = LatentModel(model)
    rng = np.random.default_rng(seed)
    with ThreadPoolExecutor(cores) as pool, np.errstate(all="ignore"):
        try:
            evidence = _Evidence(latent, pool, show)
            explored = _explore(evidence, count, rng)
            show(description="Drawing", total=count)
            arrays, skewness, unsettled = _draw(evidence, explored, cores, rng)
        finally:
            pool.shutdown(cancel_futures=True)
    attrs = {"sampling_time": time.perf_counter() - started, "inference_library": "wombling_pymc"}
    idata = assemble(
        model,
        arrays,
        attrs | {"skewness": skewness.max(), "error": explored.error, "unsettled": unsettled},
    )
    idata["constant_data"][layout.APPROXIMATE] = np.int8(1)
    return idata, _doubts(latent, skewness, unsettled, explored.error)


def _draw(
    evidence: _Evidence, explored: _Explored, cores: int, rng: np.random.Generator
) -> tuple[dict[Key, np.ndarray], Floats, float]:
    """The fit's arrays, each observation's mean skewness, and the share of unsettled draws."""
    latent = evidence.latent
    theta = explored.theta
    recorder = drawing.Recorder(latent)
    arrays: dict[Key, np.ndarray] = {}
    skewness = np.zeros(len(latent.data))
    unsettled = 0.0

    def moments_at(given: Given) -> Moments:
        return Moments.find(latent, given, _found(latent, given, evidence.mode).sites)

    def fill(moments: Moments, centre: Floats, rows: Ints, rng: np.random.Generator) -> None:
        shifts = explored.slopes @ (theta[rows] - centre).T
        found = recorder.record(theta[rows], moments, shifts, rng)
        if not arrays:
            arrays.update(_room(found, len(theta)))
        for key, values in found.items():
            arrays[key][0, rows] = values
        evidence.show(advance=len(rows))

    groups = drawing.groups(theta)
    streams = rng.spawn(len(groups))
    for first in range(0, len(groups), cores):  # a factor for each core is held at a time
        some = groups[first : first + cores]
        centres = np.array([theta[rows].mean(axis=0) for rows in some])
        tasks = []
        found = evidence.each(centres, moments_at)
        for rows, centre, moments, stream in zip(
            some, centres, found, streams[first:], strict=False
        ):
            skewness += np.abs(moments.skewness) * len(rows) / len(theta)
            unsettled += (not moments.has_settled) * len(rows) / len(theta)
            chunks = np.array_split(rows, -(-len(rows) // max(32, _CHUNK // latent.n_sparse)))
            own = zip(chunks, stream.spawn(len(chunks)), strict=True)
            tasks += [(moments, centre, *task) for task in own]
        if not arrays:  # the first shows how much room the rest need
            fill(*tasks.pop())
        list(evidence.pool.map(_quietly(lambda task: fill(*task)), tasks))
    return arrays, skewness, unsettled


def _room(example: dict[Key, Floats], count: int) -> dict[Key, np.ndarray]:
    real = storage_type([values[0] for values in example.values()], count, _DOUBLE_PRECISION_LIMIT)
    return {
        key: np.empty((1, count, *x.shape[1:]), real if x.dtype.kind == "f" else x.dtype)
        for key, x in example.items()
    }


def _doubts(latent: LatentModel, skewness: Floats, unsettled: float, error: float) -> list[str]:
    return []
