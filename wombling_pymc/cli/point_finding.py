"""What a fit to points found, in plain sentences."""

import numpy as np
import pandas as pd
import shapely

from wombling_pymc._util.messages import counted
from wombling_pymc.cli.points import SurfaceResults
from wombling_pymc.plot._report.finding import rounded

_WINDS = ["east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east"]
_NAMED = 3  # curves


def told(surface: SurfaceResults, subject: str) -> list[str]:
    """Where the surface is highest and lowest, and across which curves it rises."""
    assert surface.places is not None
    if surface.on == "residual":
        subject += ", beyond what the covariates explain,"
    xy = shapely.get_coordinates(surface.places.geometry)
    values = surface.places[surface.on].to_numpy()
    offsets = (xy - xy.mean(axis=0)) / np.ptp(xy, axis=0).max()
    high, low = (
        "middle" if np.hypot(*offset) < 0.15 else _wind(offset)
        for offset in offsets[[values.argmax(), values.argmin()]]
    )
    most, least = (rounded(value, np.ptp(values)) for value in (values.max(), values.min()))
    extremes = (
        f"The estimate of {subject} is highest in the {high} ({most}), and "
        f"lowest in the {low} ({least})."
    )
    if surface.curves is None:
        return [extremes]
    found = surface.curves[surface.curves["boundary"]]
    steepest = found.iloc[np.argsort(-found["average"].abs())[:_NAMED]]
    rises = [_rise(row) for _, row in steepest.iterrows()]
    count = f"It clearly changes across {len(found):,} of {counted(len(surface.curves), 'curve')}."
    return [extremes, " ".join([count, *rises])]


def _wind(direction: np.ndarray) -> str:
    return _WINDS[round(np.arctan2(direction[1], direction[0]) / (np.pi / 4)) % 8]


def _rise(row: pd.Series) -> str:
    """A curve's sign is that of the side on its right."""
    sign = np.sign(row["average"])
    line = max(shapely.get_parts(row["geometry"]), key=shapely.length)
    start, end = shapely.get_coordinates(line)[[0, -1]]
    east, north = end - start
    if line.is_closed:
        way = "outwards" if (sign > 0) == shapely.is_ccw(line) else "inwards"
    elif np.hypot(east, north) < line.length / 4:  # so bent that no one direction is across it
        way = f"to its {'right' if sign > 0 else 'left'}"
    else:
        way = f"towards the {_wind(sign * np.array([north, -east]))}"
    low, high = sorted(sign * row[["low", "high"]])
    return (
        f'Across "{row["curve"]}" it rises {way}, by {rounded(abs(row["average"]))} per '
        f"{row['unit']} (interval {rounded(low)} to {rounded(high)})."
    )
