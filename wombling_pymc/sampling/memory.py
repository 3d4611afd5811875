"""Decide how to store the draws, and refuse a run that would not fit in memory."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil

DOUBLE_PRECISION_LIMIT = 2**30
"""Draws that would take more bytes than this are stored in single precision."""


def storage_type(draw: Sequence[np.ndarray], total_draws: int, limit: int | None = None) -> str:
    """The dtype for real-valued draws, given the arrays of one draw."""
    double = total_draws * sum(array.nbytes for array in draw)
    if double <= (limit or DOUBLE_PRECISION_LIMIT):
        return "float64"
    each = sum(array.size * (4 if array.dtype.kind == "f" else array.itemsize) for array in draw)
    room = int(0.85 * available())  # summaries need the rest
    if each * total_draws > room:
        raise MemoryError(
            f"{total_draws:,} draws of this model need {each * total_draws / 1e9:,.1f} GB, but "
            f"{room / 1e9:,.1f} GB are free. Keep draws times chains below {room // each:,}, or "
            "fit a part of the map."
        )
    return "float32"


def require_room(model: Any, total_draws: int) -> None:
    """Refuse before any work, by the sizes that the model's variables are known to have."""
    one_draw = []
    for variable in (*model.free_RVs, *model.deterministics):
        dims = model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
        pairs = zip(variable.type.shape, dims, strict=False)
        shape = [size or len(model.coords.get(dim) or [None]) for size, dim in pairs]
        one_draw.append(np.broadcast_to(np.zeros((), variable.dtype), shape))
    storage_type(one_draw, total_draws)


def available() -> int:
    """The bytes that this process can still take, in a container too."""
    free = psutil.virtual_memory().available
    try:
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - psutil.Process().memory_info().rss)
