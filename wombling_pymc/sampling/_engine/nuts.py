"""One transition of the no-U-turn sampler, on a compiled log density.

nutpie cannot pause between draws for a discrete update, and PyMC's NUTS spends ten times as long
in the interpreter as in these densities. So compound models use this one: the multinomial sampler
of Betancourt (2017), with a diagonal metric, written as a loop.
"""

import numpy as np

from wombling_pymc._compiler.arrays import call
from wombling_pymc._compiler.kernel import compiled, jit_helper, jit_no_alloc
from wombling_pymc._linalg.loops import overwrite
from wombling_pymc._util.typing import Floats

MAX_DEPTH = 10

_LEAST_DEPTH = 4
"""Trees below this are not tested for a turn, which keeps the sampler reversible. The many effects
turn after 7 steps, when their sd has hardly moved. With 15 it gets four times the ESS."""

_DIVERGENT = 1000.0
_FIRST, _LAST, _SUM = 0, 1, 2


@jit_helper
def _evaluate(function: int, table: int, x: Floats, gradient: Floats, out: Floats) -> float:
    code = call(function, len(x), x.ctypes.data, gradient.ctypes.data, out.ctypes.data, table)
    return out[0] if code == 0 else -np.inf


@jit_no_alloc
def _turns(one: Floats, other: Floats) -> bool:
    """Whether two adjacent stretches of a trajectory, joined, have turned back.

    A stretch holds its first momentum, its last and their sum. Besides the whole, each stretch is
    tested with the nearest point of the other. Without that, a trajectory in a nearly normal
    posterior can circle many times between the points that are tested.
    """
    a = b = c = d = e = f = 0.0
    for i in range(one.shape[1]):
        whole = one[_SUM, i] + other[_SUM, i]
        early, late = one[_SUM, i] + other[_FIRST, i], one[_LAST, i] + other[_SUM, i]
        a, b = a + whole * one[_FIRST, i], b + whole * other[_LAST, i]
        c, d = c + early * one[_FIRST, i], d + early * other[_FIRST, i]
        e, f = e + late * one[_LAST, i], f + late * other[_LAST, i]
    return min(a, b, c, d, e, f) <= 0


@jit_no_alloc
def _append(one: Floats, other: Floats) -> None:
    """Make `one` the stretch that joins the two."""
    for i in range(one.shape[1]):
        one[_LAST, i] = other[_LAST, i]
        one[_SUM, i] += other[_SUM, i]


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
    n = len(x)
    out = np.zeros(1)
    log_density = _evaluate(function, table, x, gradient, out)
    ends, candidate = np.zeros((2, 3, n)), np.zeros((2, n))  # position, momentum, gradient
    # The whole trajectory, and a stack of the subtrees that wait for their other half.
    whole = np.zeros((3, n))
    stack = np.zeros((MAX_DEPTH + 1, 3, n))
    start = -log_density
    for i in range(n):
        whole[_SUM, i] = rng.standard_normal()
        start += whole[_SUM, i] ** 2 / 2
    for side in range(2):
        overwrite(ends[side, 0], x)
        overwrite(ends[side, 1], whole[_SUM])
        overwrite(ends[side, 2], gradient)
    energy = start
    log_weight = 0.0
    accepted = 0.0
    steps = 0
    for depth in range(MAX_DEPTH):
        side = int(rng.random() < 0.5)
        position, momentum, slope = ends[side, 0], ends[side, 1], ends[side, 2]
        step = step_size if side else -step_size
        new_weight = -np.inf
        new_density = 0.0
        new_energy = 0.0
        top = 0
        overwrite(whole[_FIRST], ends[1 - side, 1])
        overwrite(whole[_LAST], momentum)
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
                overwrite(candidate[0], position)
                overwrite(candidate[1], slope)
            for part in range(3):
                overwrite(stack[top, part], momentum)
            # Each trailing 1 in the leaf's number completes a subtree.
            height = 0
            while (leaf >> height) & 1:
                height += 1
                if height >= _LEAST_DEPTH and _turns(stack[top - 1], stack[top]):
                    return False, energy, log_density, depth, steps, accepted / steps
                _append(stack[top - 1], stack[top])
                top -= 1
            top += 1
        if rng.random() < np.exp(new_weight - log_weight):
            log_density, energy = new_density, new_energy
            overwrite(x, candidate[0])
            overwrite(gradient, candidate[1])
        log_weight = np.logaddexp(log_weight, new_weight)
        if depth + 1 >= _LEAST_DEPTH and _turns(whole, stack[0]):
            break
        _append(whole, stack[0])
    return False, energy, log_density, depth + 1, steps, accepted / steps
