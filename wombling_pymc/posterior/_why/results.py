"""The table that a test against placebos returns."""

from typing import Any

import numpy as np
import pandas as pd

from wombling_pymc._fit.panels import Panels
from wombling_pymc._util.typing import Floats

PLACEBOS = 999
"""A p-value near 0.05 then has a Monte Carlo error of 0.007."""


def p_value(score: float, placebos: Floats) -> dict[str, Any]:
    """One-sided, with what `plot.placebo` draws."""
    as_large = np.count_nonzero(placebos >= score - 1e-12)
    return {"p_value": (as_large + 1) / (len(placebos) + 1), "scores": [score, *placebos.tolist()]}


def answers(rows: dict[int, dict[str, Any]], panels: Panels, score: str, null: str) -> pd.DataFrame:
    """From the row of each panel that has one. `score` and `null` are words for the plot."""
    if not rows:
        raise ValueError("Too few of these borders have data on both sides.")
    table = pd.DataFrame(list(rows.values()), panels.index[list(rows)] if panels.axes else None)
    scores = dict(zip(map(str, table.index), table.pop("scores"), strict=True))
    table.attrs = {"score": score, "null": null, "scores": scores}
    return table
