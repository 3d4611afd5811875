"""Print the realised false discovery rates under hostile truths, on three real maps."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Memory, Parallel, delayed

from benchmarks import tables
from benchmarks.hostile import curves, trials
from benchmarks.hostile.truths import IN_TIME, MAPS, ONE_PERIOD, WITHOUT_CLIFFS
from benchmarks.tables import Row

# What is hardest for the models that are too slow to meet every truth.
_HARDEST = ("fivefold", "outliers", "thousandfold", "suppressed", "flat")
_OF_SEVERAL = ("cities", "fivefold", "suppressed")
_OF_POINTS = ("fivefold", "outliers", "flat")

# The models, their truths, and how many data sets each pair gets on each map.
DESIGN: dict[str, list[tuple[Any, Any, int]]] = {
    "fixed": [
        (["car"], ONE_PERIOD, 8),
        (["miar"], ["cities", "shared"], 10),
        (["iid", "leroux", "proper_car", "bym2"], _HARDEST, 2),
        (["miar", "multi_iid"], ["fivefold", "suppressed"], 2),
        (["multi_iid"], ["cities"], 2),
    ],
    "sampled": [
        (["dissimilarity"], ["twofold", *_HARDEST], 2),
        (["site_edge", "edge_car"], _HARDEST, 2),
        (["gmcar", "shared", "se_miar", "se_shared"], _OF_SEVERAL, 1),
        (["areal_point_process", "predictive_point_process"], _OF_POINTS, 2),
    ],
    "plateau": [(["plateau"], ONE_PERIOD, 4), (["plateau"], WITHOUT_CLIFFS, 10)],
    "time": [(["plateau", "space_time"], IN_TIME, 2)],
    "terms": [
        (["car, groups"], _HARDEST, 2),
        (["miar"], ["cities", "shared"], 3),
        (["space_time"], IN_TIME, 1),
        ([f"space_time, {kind}" for kind in ("none", "I", "II", "III", "IV")], IN_TIME, 1),
        (["dissimilarity", "site_edge"], ["cliffs vanish", "slope grows", "rough stays"], 1),
    ],
    "curves": [(curves.MODELS, curves.SURFACES, 3)],
}


def jobs(part: str, times: int) -> list[tuple[str, str, str, int]]:
    """Each map, truth, model and replicate, once."""
    every = (
        (place, truth, model, replicate)
        for models, truths, replicates in DESIGN[part]
        for model in models
        for truth in truths
        for place in MAPS
        for replicate in range(times * replicates)
    )
    return list(dict.fromkeys(every))


def _percent(shares: pd.Series) -> str:
    return f"{100 * shares.mean():.1f} ({100 * shares.sem():.1f})" if shares.notna().any() else ""


def summary(results: pd.DataFrame, by: list[str]) -> Iterator[Row]:
    """Percent (standard error), over the data sets."""
    for keys, part in results.groupby(by, sort=False):
        flagged = part["flagged"]
        yield dict(zip(map(str.capitalize, by), keys, strict=True)) | {
            "Data sets": len(part),
            "Found": _percent(part["right"] / part["true"].where(part["true"] > 0)),
            "False": _percent((flagged - part["right"]) / flagged.clip(lower=1)),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(DESIGN)}; by default all")
    parser.add_argument("--times", type=int, default=1, help="multiplies the numbers of data sets")
    parser.add_argument("--processes", type=int, default=-1)
    parser.add_argument("--checkpoint", type=Path, help="a folder that keeps each finished trial")
    arguments = parser.parse_args()
    remember = Memory(arguments.checkpoint, verbose=0).cache
    for part in arguments.parts or DESIGN:
        trial = delayed(remember(curves.trial if part == "curves" else trials.trial))
        done = Parallel(arguments.processes)(trial(*job) for job in jobs(part, arguments.times))
        results = pd.DataFrame([row for rows in done for row in rows])
        for by in (["model", "rule"], ["model", "rule", "map"], ["model", "rule", "truth"]):
            tables.show(f"{part}: {summary.__doc__}", summary(results, by))


if __name__ == "__main__":
    main()
