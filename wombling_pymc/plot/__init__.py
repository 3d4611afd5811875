"""Maps of risks and boundaries, fit to print."""

from wombling_pymc.plot.maps import boundaries, choropleth, panels
from wombling_pymc.plot.surfaces import curves, surface

__all__ = [
    "boundaries",
    "choropleth",
    "curves",
    "panels",
    "surface",
]
