"""A random walk at uneven times, as a sum of courses with independent coefficients."""

import numpy as np

from wombling_pymc._util.typing import Bools, Floats


def walk_courses(times: Floats, seen: Bools, order: int) -> Floats:
    """As (time, course): the walk with steps of unit variance, less what a walk leaves open.

    That is its mean over the `seen` times, and for the second order its slope over them, which is
    the last course. Over those times the courses are orthogonal. So a walk of them needs no
    constraint, and a forecast changes nothing in the times before it.
    """
    gaps = np.diff(times)
    if order == 1:
        steps = np.diag(np.sqrt(gaps))
    else:  # the slope is itself a walk, from the middle of one gap to that of the next
        turns = np.sqrt((gaps[:-1] + gaps[1:]) / 2)
        steps = gaps[:, None] * np.tri(len(gaps), len(turns), -1) * turns
    walk = np.vstack([np.zeros(steps.shape[1]), steps.cumsum(axis=0)])
    left_open = np.vander(times - times[seen].mean(), order, increasing=True)
    walk -= left_open @ np.linalg.lstsq(left_open[seen], walk[seen])[0]
    return np.hstack([walk @ np.linalg.svd(walk[seen])[2].T, left_open[:, 1:]])
