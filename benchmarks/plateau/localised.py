"""CARBayes's S.CARlocalised, through Rscript."""

import numpy as np

import wombling_pymc as wp
from benchmarks.speed import carbayes
from wombling_pymc._util.typing import Floats


def run(areas: wp.Areas, seed: int) -> tuple[Floats, Floats]:
    """Each border's probability of parting two labels, and each area's mean log risk."""
    call = {"function": "S.CARlocalised", "options": ", G = 5", "hyperparameters": "unclass(s$Z)"}
    columns = {"y": "cases", "e": "expected"}
    (draws,) = carbayes.run(areas, columns, seed, iterations=10_000, thin=5, **call).draws
    risks, labels = np.split(draws, 2, axis=1)
    differ = labels[:, areas.graph.left] != labels[:, areas.graph.right]
    return differ.mean(axis=0), np.log(risks).mean(axis=0)
