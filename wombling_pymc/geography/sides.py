"""The columns that say which side of each border is the higher, and by what ratio."""

import numpy as np

from wombling_pymc._util.typing import Floats
from wombling_pymc.geography.areas import Areas


def side_columns(
    areas: Areas, difference: Floats, interval: tuple[Floats, Floats], *, are_logs: bool
) -> dict[str, np.ndarray]:
    """From left less right, as (border, panel). Only a difference of logs gives a ratio."""
    flipped = difference < 0
    borders = areas.contiguity
    higher = areas.ids.to_numpy()[np.where(flipped, borders.right[:, None], borders.left[:, None])]
    if (unknown := np.isnan(difference) | (difference == 0)).any():
        higher = np.where(unknown, None, higher.astype(object))
    return {"higher": higher} | sizes_and_ratios(difference, interval, are_logs=are_logs)[1]


def sizes_and_ratios(
    difference: Floats, interval: tuple[Floats, Floats], *, are_logs: bool
) -> tuple[tuple[Floats, ...], dict[str, np.ndarray]]:
    """The higher side less the lower with the ends of its interval, and the columns of ratios."""
    low, high = interval
    flipped = difference < 0
    sizes = (np.abs(difference), np.where(flipped, -high, low), np.where(flipped, -low, high))
    with np.errstate(over="ignore"):
        ratios = [np.exp(size) if are_logs else np.nan * size for size in sizes]
    return sizes, dict(zip(("ratio", "ratio_low", "ratio_high"), ratios, strict=True))


def raw_sides(areas: Areas, values: Floats) -> dict[str, np.ndarray]:
    """From a value for each area and panel, with no interval. NaN marks one that is unknown."""
    are_logs = not np.any(values < 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.log(values) if are_logs else values
        difference = values[areas.contiguity.left] - values[areas.contiguity.right]
    unknown = np.full(difference.shape, np.nan)
    return side_columns(areas, difference, (unknown, unknown), are_logs=are_logs)
