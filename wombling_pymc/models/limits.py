"""The largest map that each model takes."""

from wombling_pymc.geography import Areas

FIXED_GRAPH = 250_000
"""Areas times outcomes. Time and memory grow about linearly."""

ONE_METRIC = 100_000
"""The determinants of the nested graphs cost an update of a sparse factor each, once."""

RANDOM_EDGES = 10_000
"""Each iteration takes a long trajectory, or factorises a sparse matrix many times."""

MOST_LINKS = 5_000_000


def require_size(name: str, areas: Areas, outcomes: int, limit: int) -> None:
    """Refuse a map that would take days, before any work is done."""
    size = len(areas) * (outcomes if limit == FIXED_GRAPH else 1)
    if size > limit:
        what = "areas times outcomes" if limit == FIXED_GRAPH and outcomes > 1 else "areas"
        other = "" if limit == FIXED_GRAPH else f", or use car, which takes {FIXED_GRAPH:,}"
        raise ValueError(
            f"{name} takes at most {limit:,} {what}, and this map has {size:,}. Fit a region at a "
            f"time with areas.subset(...), merge areas into larger ones{other}."
        )
    if areas.graph.n_edges > MOST_LINKS:
        raise ValueError(
            f"The weights join {areas.graph.n_edges:,} pairs of areas, and at most {MOST_LINKS:,} "
            "can be smoothed over. Use weights between neighbours only."
        )
