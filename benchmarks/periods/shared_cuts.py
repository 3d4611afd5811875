"""What `dissimilarity` gains from one set of cuts for several periods or outcomes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import wombling_pymc as wp
from benchmarks import tables
from benchmarks.hostile.trials import SHORT_CHAINS
from benchmarks.hostile.truths import Ground, real_map
from benchmarks.tables import Row

_EXPECTED = 15.0  # so few that one map alone leaves most twofold cliffs in doubt
_NOISE = 0.15  # in the metric, beside a step of 0.69


def _trial(count: int, in_time: bool, seed: int) -> dict[str, tuple[float, float]]:
    """The shares of cliffs found and of finds that are false: together, and map by map."""
    ground = Ground(*real_map("North Carolina"), rng := np.random.default_rng(seed))
    step = ground.patches(2, 2, 2)
    counts = rng.poisson(_EXPECTED * np.exp(step), (count, len(step)))
    columns = {f"y{k}": y for k, y in enumerate(counts)}
    areas = ground.areas.with_columns(e=_EXPECTED, metric=step + _NOISE * ground.noise(), **columns)
    cells = pd.MultiIndex.from_product([range(count), areas.ids], names=["period", "id"])
    by_period = areas.with_periods(pd.DataFrame({"y": counts.ravel()}, cells), "period", "id")
    true = np.tile(np.sign(step[areas.graph.left] - step[areas.graph.right]), count)

    def edges(areas: wp.Areas, outcome: str | list[str], **options: str) -> pd.DataFrame:
        model = wp.models.dissimilarity(areas, outcome, "e", metrics="metric")
        return wp.posterior.boundaries(tables.fit(model, seed, **SHORT_CHAINS), areas, **options)

    def score(table: pd.DataFrame) -> tuple[float, float]:
        flagged = table["boundary"].to_numpy()
        truth = true[: len(table)]
        right = flagged & (np.where(table["higher"] == table["left"], 1, -1) == truth)
        return right.sum() / np.abs(truth).sum(), (flagged & ~right).sum() / max(flagged.sum(), 1)

    together = (by_period, "y") if in_time else (areas, list(columns))
    return {
        "Together, one verdict": score(edges(*together, combine="mean")),
        "Together, map by map": score(edges(*together)),
        "Apart": score(pd.concat([edges(areas, name) for name in columns])),
    }


def shared_cuts(replicates: int) -> Iterator[Row]:
    """Percent (standard error) of twofold cliffs found, and of finds that are false."""
    for label, count, in_time in (("Six periods", 6, True), ("Three outcomes", 3, False)):
        trials = [_trial(count, in_time, seed) for seed in range(replicates)]
        for way in trials[0]:
            scores = 100 * pd.DataFrame(
                [trial[way] for trial in trials], columns=["Found", "False"]
            )
            cells = {name: f"{x.mean():.1f} ({x.sem():.1f})" for name, x in scores.items()}
            yield {"Data": label, "Fitted": way} | cells
