"""Refuse a map that would take days, before any work is done."""

MOST_CELLS = 250_000
"""The areas times outcomes times periods that any model takes. The cost grows about linearly."""

MOST_AREAS_WITH_RANDOM_EDGES = 10_000
"""Each iteration takes a long trajectory, or factorises a sparse matrix many times."""


def require_size(
    model: str, n_areas: int, outcomes: int, periods: int = 1, most_areas: int | None = None
) -> None:
    """`most_areas` is the limit of one of its parts, and `model` is for the message."""
    cells = "areas" + " times periods" * (periods > 1)
    larger = f", or use {'car' if periods == 1 else 'space_time'}, which takes {MOST_CELLS:,}"
    each = cells + " times outcomes" * (outcomes > 1)
    for size, limit, what, other in (
        (n_areas * periods, most_areas, cells, larger),
        (n_areas * periods * outcomes, MOST_CELLS, each, ""),
    ):
        if limit is not None and size > limit:
            raise ValueError(
                f"{model} takes at most {limit:,} {what}, and this map has {size:,}. Fit it in "
                f"smaller parts with wp.fit_in_parts (--parts){other}."
            )
