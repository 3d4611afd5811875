"""Counts on North Carolina's map, simulated from a seed, with the true steps beside them."""

from zlib import crc32

import numpy as np

import wombling_pymc as wp
from benchmarks.hostile.truths import Ground, real_map

WITH_CLIFFS = ("cliffs_10", "cliffs_30", "mixed_30", "half_100")
WITHOUT = ("flat_10", "trend_100", "hills_100", "noise_100")


def simulate(scenario: str, replicate: int) -> wp.Areas:
    """With ``cases``, ``expected``, ``step`` and ``risk``. The name's number is the mean count."""
    kind, mean = scenario.split("_")
    rng = np.random.default_rng([crc32(scenario.encode()), replicate])
    ground = Ground(*real_map("North Carolina"), rng)
    east = ground.areas.table.bounds["minx"].rank(method="first").to_numpy() > 50
    step, rest = {
        "cliffs": lambda: (ground.patches(2, 2, 2), 0),
        "mixed": lambda: (
            ground.patches(0.5, 2, 2.5),
            0.15 * ground.hills() + 0.05 * ground.noise(),
        ),
        "half": lambda: (np.log(1.5) * east, 0),
        "flat": lambda: (0 * east, 0),
        "trend": lambda: (0 * east, 0.3 * ground.slope()),
        "hills": lambda: (0 * east, 0.3 * ground.hills()),
        "noise": lambda: (0 * east, 0.2 * ground.noise()),
    }[kind]()
    expected, risk = int(mean) * ground.size, np.exp(step + rest)
    cases = rng.poisson(expected * risk)
    return ground.areas.with_columns(cases=cases, expected=expected, step=step, risk=risk)
