"""Maps of risks and boundaries, fit to print."""

from wombling_pymc.plot.maps import boundaries, choropleth, panels

__all__ = [
    "boundaries",
    "choropleth",
    "panels",
]
