"""Refuse a map that a model cannot take, before any work is done."""

import numpy as np

from wombling_pymc._fit.spec import ModelSpec
from wombling_pymc.geography import Areas

MOST_LINKS = 5_000_000

CUT_RHO = 0.99
"""The default spatial dependence of a field whose edges can be cut, from Lee & Mitchell (2012)."""


def require_size(spec: ModelSpec, areas: Areas, outcomes: int, periods: int = 1) -> None:
    """Refuse a map that would take days."""
    spec.require_size(len(areas), outcomes, periods)
    if areas.graph.n_edges > MOST_LINKS:
        raise ValueError(
            f"The weights join {areas.graph.n_edges:,} pairs of areas, and at most {MOST_LINKS:,} "
            "can be smoothed over. Use weights between neighbours only."
        )


def require_cuttable(name: str, areas: Areas, rho: float) -> None:
    """Refuse a map or a spatial dependence under which edges cannot be random."""
    graph = areas.graph
    borders = areas.contiguity
    if not np.array_equal([graph.left, graph.right], [borders.left, borders.right]):
        raise ValueError(
            f"{name} cuts borders, so its weights must join all neighbours and no other pair. "
            f"This map's weights join {graph.n_edges:,} pairs, which are not its "
            f"{borders.n_edges:,} borders. Change the borders themselves with areas.with_edges."
        )
    if not 0 < rho < 1:
        raise ValueError(
            f"rho must lie strictly between 0 and 1, not {rho!r}. At 1 the posterior is improper "
            "as soon as an area without cases is cut off."
        )
