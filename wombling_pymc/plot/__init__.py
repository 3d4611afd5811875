"""Maps of risks and boundaries, fit to print."""

from wombling_pymc.plot.charts import neighbors, ranking, shrinkage
from wombling_pymc.plot.history import border_history
from wombling_pymc.plot.maps import boundaries, choropleth, panels
from wombling_pymc.plot.model_checks import checks
from wombling_pymc.plot.placebos import placebo
from wombling_pymc.plot.reporting import report
from wombling_pymc.plot.surfaces import curves, surface

__all__ = [
    "border_history",
    "boundaries",
    "checks",
    "choropleth",
    "curves",
    "neighbors",
    "panels",
    "placebo",
    "ranking",
    "report",
    "shrinkage",
    "surface",
]
