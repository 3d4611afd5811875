"""The option ``components=``: whether the land masses of a map may differ in their level."""

from typing import Literal, TypeAlias

from wombling_pymc._util.typing import Floats

Components: TypeAlias = Literal["separate", "shared"]

LEVEL_SD = 1.0
"""Two land masses then differ up to 16-fold in risk with probability 0.95. Any data outweigh that,
and a land mass without data still has a proper posterior."""


def level_sd(components: str, unit: Floats) -> Floats | None:
    """The prior sd of each outcome's levels, or None if all components have the same."""
    if components not in ("separate", "shared"):
        raise ValueError(f'components must be "separate" or "shared", not {components!r}.')
    return LEVEL_SD * unit if components == "separate" else None
