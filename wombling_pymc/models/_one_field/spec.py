"""How to read the fits of the models with one field."""

from wombling_pymc import layout
from wombling_pymc._fit.conditionals import Conditional, Effects, along_places
from wombling_pymc._fit.spec import ModelSpec, usual_settings_with


def intrinsic(effects: Effects, name: str = layout.FIELD) -> Conditional:
    """Of an intrinsic field with the parameter ``precision``."""
    precision = effects.each("precision")
    return effects.with_levels(effects.intrinsic(name, precision), name, precision)


def _leroux(effects: Effects) -> Conditional:
    return effects.leroux(layout.FIELD, effects.each("precision"))


def _proper_car(effects: Effects) -> Conditional:
    field = effects.field(layout.FIELD)
    degree = (effects.graph.degree + (effects.graph.degree == 0))[:, None]
    mean = effects.each("rho") * along_places(effects.graph.adjacency, field) / degree
    return Conditional(field - mean, 1 / (effects.each("precision") * degree))


def _bym2(effects: Effects) -> Conditional:
    """Both effects of an area move."""
    variance = effects.each("sd") ** 2
    rho = effects.each("rho")
    precision = 1 / (variance * rho)
    smooth = effects.intrinsic("structured", precision)
    smooth = effects.with_levels(smooth, "structured", precision)
    return smooth.plus(Conditional(effects.field("unstructured"), variance * (1 - rho)))


CAR = ModelSpec("car", intrinsic, is_latent_gaussian=True)
IID = ModelSpec("iid", intrinsic, is_latent_gaussian=True)
LEROUX = ModelSpec("leroux", _leroux, is_latent_gaussian=True)
# Smaller steps get into the corners where rho is near 0 or 1.
_CAREFUL = usual_settings_with(target_accept=0.9)
PROPER_CAR = ModelSpec("proper_car", _proper_car, settings=_CAREFUL, is_latent_gaussian=True)
BYM2 = ModelSpec("bym2", _bym2, settings=_CAREFUL, is_latent_gaussian=True)
