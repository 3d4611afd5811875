"""How to read the fits of the models with one field."""

from wombling_pymc import layout
from wombling_pymc._fit.conditionals import Conditional, Effects
from wombling_pymc._fit.spec import ModelSpec, usual_settings_with


def intrinsic(effects: Effects, name: str = layout.FIELD) -> Conditional:
    """Of an intrinsic field with the parameter ``precision``."""
    precision = effects.each("precision")
    return effects.with_levels(effects.intrinsic(name, precision), name, precision)


def _leroux(effects: Effects) -> Conditional:
    return effects.leroux(layout.FIELD, effects.each("precision"))


def _bym2(effects: Effects) -> Conditional:
    """Both effects of an area move."""
    variance = effects.each("sd") ** 2
    rho = effects.each("rho")
    precision = 1 / (variance * rho)
    smooth = effects.intrinsic("structured", precision)
    smooth = effects.with_levels(smooth, "structured", precision)
    total = smooth.variance + variance * (1 - rho)
    deviation = smooth.deviation + effects.field("unstructured")
    return Conditional(deviation, total, smooth.constrained_share * smooth.variance / total)


CAR = ModelSpec("car", intrinsic)
IID = ModelSpec("iid", intrinsic)
LEROUX = ModelSpec("leroux", _leroux)
# Smaller steps get into the corners where rho is near 0 or 1.
BYM2 = ModelSpec("bym2", _bym2, settings=usual_settings_with(target_accept=0.9))
