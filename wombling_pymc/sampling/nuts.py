"""One transition of the no-U-turn sampler, on a compiled log density.

nutpie cannot pause between draws for a discrete update, and PyMC's NUTS spends ten times as long
in the interpreter as in these densities. So compound models use this one: the multinomial sampler
of Betancourt (2017), with a diagonal metric, written as a loop.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir

from wombling_pymc._typing import Floats
from wombling_pymc.ops.kernel import compiled, inner

MAX_DEPTH = 10
_DIVERGENT = 1000.0


@numba.extending.intrinsic
def _call(context: Any, function: Any, size: Any, x: Any, slope: Any, out: Any, table: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 5)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.int64(*[numba.int64] * 6), generate


@inner
def _evaluate(function: int, table: int, x: Floats, gradient: Floats, out: Floats) -> float:
    code = _call(function, len(x), x.ctypes.data, gradient.ctypes.data, out.ctypes.data, table)
    return out[0] if code == 0 else -np.inf


@inner
def _copy(target: Floats, source: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inner
def _turns(first: Floats, last: Floats, through: Floats, before: Floats) -> bool:
    """Whether a stretch, whose momenta sum to `through - before`, has turned at either end."""
    along_first = along_last = 0.0
    for i in range(len(first)):
        along_first += first[i] * (through[i] - before[i])
        along_last += last[i] * (through[i] - before[i])
    return along_first <= 0 or along_last <= 0


@compiled
def transition(
    function: int,
    table: int,
    x: Floats,
    gradient: Floats,
    scales: Floats,
    step_size: float,
    rng: np.random.Generator,
) -> tuple[bool, float, float, int, int, float]:
    """Move x, and leave its gradient in `gradient`.

    Returns whether it diverged, the energy, the log density, the tree's depth, the number of steps
    and the mean probability of acceptance. Momenta are kept in units of `scales`.
    """
    n, out = len(x), np.zeros(1)
    log_density = _evaluate(function, table, x, gradient, out)
    ends, candidate = np.zeros((2, 3, n)), np.zeros((2, n))  # position, momentum, gradient
    total, added, zeros = np.zeros(n), np.zeros(n), np.zeros(n)
    # For each size of unfinished subtree: its first momentum, and the sum of the ones before it.
    firsts, befores = np.zeros((MAX_DEPTH + 1, n)), np.zeros((MAX_DEPTH + 1, n))
    start = -log_density
    for i in range(n):
        total[i] = rng.standard_normal()
        start += total[i] ** 2 / 2
    for side in range(2):
        _copy(ends[side, 0], x)
        _copy(ends[side, 1], total)
        _copy(ends[side, 2], gradient)
    energy, log_weight, accepted, steps = start, 0.0, 0.0, 0
    for depth in range(MAX_DEPTH):
        side = int(rng.random() < 0.5)
        position, momentum, slope = ends[side, 0], ends[side, 1], ends[side, 2]
        step = step_size if side else -step_size
        new_weight, new_density, new_energy = -np.inf, 0.0, 0.0
        _copy(added, zeros)
        for leaf in range(1 << depth):
            for i in range(n):
                momentum[i] += step / 2 * scales[i] * slope[i]
                position[i] += step * scales[i] * momentum[i]
            density = _evaluate(function, table, position, slope, out)
            here = -density
            for i in range(n):
                momentum[i] += step / 2 * scales[i] * slope[i]
                here += momentum[i] ** 2 / 2
            steps += 1
            if not here - start < _DIVERGENT:
                return True, energy, log_density, depth, steps, accepted / steps
            accepted += np.exp(min(start - here, 0.0))
            new_weight = np.logaddexp(new_weight, start - here)
            if rng.random() < np.exp(start - here - new_weight):
                new_density, new_energy = density, here
                _copy(candidate[0], position)
                _copy(candidate[1], slope)
            for level in range(1, depth + 1):
                if leaf % (1 << level) == 0:
                    _copy(firsts[level], momentum)
                    _copy(befores[level], added)
            for i in range(n):
                added[i] += momentum[i]
            for level in range(1, depth + 1):
                finished = (leaf + 1) % (1 << level) == 0
                if finished and _turns(firsts[level], momentum, added, befores[level]):
                    return False, energy, log_density, depth, steps, accepted / steps
        if rng.random() < np.exp(new_weight - log_weight):
            log_density, energy = new_density, new_energy
            _copy(x, candidate[0])
            _copy(gradient, candidate[1])
        log_weight = np.logaddexp(log_weight, new_weight)
        for i in range(n):
            total[i] += added[i]
        if _turns(ends[0, 1], ends[1, 1], total, zeros):
            break
    return False, energy, log_density, depth + 1, steps, accepted / steps
