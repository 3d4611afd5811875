"""Wording shared by errors and warnings."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class ModelError(ValueError):
    """A fault of the model itself, which no other sampler would get past."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items with commas, and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(number: int, singular: str, plural: str | None = None) -> str:
    """Write ``1 area has`` or ``3 areas have``."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package, which is the one that the user wrote."""
    frame = sys._getframe()
    depth = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        depth = depth + 1
    warnings.warn(message, category, stacklevel=depth)
