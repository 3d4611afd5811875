"""Decide how to store the draws, and refuse a run that would not fit in memory."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import psutil

DOUBLE_PRECISION_LIMIT = 2**30
"""Draws that would take more bytes than this are stored in single precision."""


def as_stored(
    draw: Mapping[Any, np.ndarray], total_draws: int, limit: int | None = None
) -> dict[Any, np.ndarray]:
    """The arrays of one draw, with the real ones in the precision that there is room for."""
    double = total_draws * sum(array.nbytes for array in draw.values())
    real = np.float64 if double <= (limit or DOUBLE_PRECISION_LIMIT) else np.float32
    stored = {key: x.astype(real) if x.dtype.kind == "f" else x for key, x in draw.items()}
    each = sum(array.nbytes for array in stored.values())
    room = int(0.85 * available())  # summaries need the rest
    if real is np.float32 and each * total_draws > room:
        raise MemoryError(
            f"{total_draws:,} draws of this model need {each * total_draws / 1e9:,.1f} GB, but "
            f"{room / 1e9:,.1f} GB are free. Keep draws times chains below {room // each:,}, or "
            "fit a part of the map."
        )
    return stored


def require_room(model: Any, total_draws: int) -> None:
    """Refuse before any work, by the sizes that the model's variables are known to have."""
    one_draw = {}
    for variable in (*model.free_RVs, *model.deterministics):
        dims = model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
        pairs = zip(variable.type.shape, dims, strict=False)
        shape = [size or len(model.coords.get(dim) or [None]) for size, dim in pairs]
        one_draw[variable] = np.broadcast_to(np.zeros((), variable.dtype), shape)
    as_stored(one_draw, total_draws)


def available() -> int:
    """The bytes that this process can still take, in a container too."""
    free = psutil.virtual_memory().available
    try:
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - psutil.Process().memory_info().rss)
