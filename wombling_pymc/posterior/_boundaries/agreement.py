"""Which boundaries survive a change of prior, graph or model."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc._fit import draws
from wombling_pymc._fit.panels import AXES
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography import Areas
from wombling_pymc.posterior._boundaries.borders import boundaries

_COLUMNS = ("left", "right", *AXES, "flagged_by", "verdict", "higher", "boundary", "geometry")


def agreement(fits: Mapping[str, Fit], areas: Areas, **rule: Any) -> gpd.GeoDataFrame:
    """Say for each border which fits flag it. `plot.boundaries` draws the result.

    Parameters
    ----------
    fits : dict
        Fits of this map by name: with other priors, other neighbours or other models.
    areas : Areas
        The map whose borders are judged.
    **rule
        For `boundaries`, such as ``fdr`` or ``on``. By default each fit has its own model's rule.

    Returns
    -------
    GeoDataFrame
        A row for each border (``outcome``, ``time``), with a column for each fit that is True where
        it flags the border. ``flagged_by`` counts those fits, and ``verdict`` says whether
        they are ``"all fits"``, ``"some fits"`` or ``"none"``.
        ``higher`` is the side that they find higher, and is empty if they differ on that.
        ``boundary`` is True where all fits flag the border, with the same side higher.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=500).draw(1).areas
    >>> fits = {
    ...     name: wp.fit(factory(areas, "cases", "expected"), sampler="laplace", progressbar=False)
    ...     for name, factory in [("iid", wp.models.iid), ("car", wp.models.car)]
    ... }
    >>> list(wp.posterior.agreement(fits, areas).columns[:5])
    ['left', 'right', 'iid', 'car', 'flagged_by']
    """
    draws.require_named(fits)
    if taken := [name for name in fits if name in _COLUMNS]:
        raise ValueError(f"The table has a column {listing(taken)}. Give that fit another name.")
    tables = {}
    for name, fit in fits.items():
        try:
            tables[name] = boundaries(fit, areas, **rule)
        except ValueError as error:
            error.add_note(f'This was the fit "{name}".')
            raise
    first = next(iter(tables.values()))
    result = first.filter(["left", "right", *AXES, first.geometry.name])
    aligned = {name: _like(first, table, name) for name, table in tables.items()}
    flags = pd.DataFrame({name: table["boundary"] for name, table in aligned.items()})
    to_left, to_right = (
        np.any([x["boundary"] & (x["higher"] == first[end]) for x in aligned.values()], axis=0)
        for end in ("left", "right")
    )
    by_all = flags.all(axis=1) & ~(to_left & to_right)
    higher = first["left"].astype(object).where(to_left, first["right"])
    columns = dict(flags.items()) | {
        "flagged_by": flags.sum(axis=1),
        "verdict": np.select([by_all, flags.any(axis=1)], ["all fits", "some fits"], "none"),
        "higher": higher.where(to_left != to_right, None),
        "boundary": by_all,
    }
    for name, column in columns.items():
        result.insert(result.shape[1] - 1, name, column)
    result.attrs = {"fits": list(fits)}
    return result


def _like(first: pd.DataFrame, table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The rows of a table in the order of the first, whose outcomes and periods it must have."""
    wanted, own = (
        pd.MultiIndex.from_frame(x.filter(["left", "right", *AXES])) for x in (first, table)
    )
    if own.names != wanted.names or len(own) != len(wanted) or not own.isin(wanted).all():
        raise ValueError(
            f'The fit "{name}" has other outcomes or periods than the first. Give fits of the same '
            "ones, or pick one outcome with outcome=."
        )
    return table.iloc[own.get_indexer(wanted)].set_index(first.index)
