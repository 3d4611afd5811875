"""Fit an autoregression to a map, and rank the borders by the fit without each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri, softmax

from wombling_pymc._cells import doubts
from wombling_pymc._design import columns, designs
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.options import check_fractions
from wombling_pymc._util.progress import progress_bar
from wombling_pymc._util.trust import refuse
from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.bic.likelihood import EdgeRemovals, ProfileLikelihood
from wombling_pymc.geography import Areas
from wombling_pymc.geography.graph import Graph
from wombling_pymc.geography.sides import raw_sides

MAX_AREAS = 10_000
"""The largest map: the eigendecomposition that a scan may fall back on needs 24 n^2 bytes."""

_CELLS_PER_BATCH = 1_000_000
_POSITIVE_EVIDENCE = 2.0  # a difference in BIC; a Bayes factor of e


@dataclass(frozen=True, eq=False)
class Autoregression:
    """A SAR or CAR model at its maximum likelihood, as `fit` returns it.

    Attributes
    ----------
    parameters : DataFrame
        ``estimate``, ``low`` and ``high`` for the intercept, each covariate, ``variance``
        (tau^2) and ``rho``.
    residuals : Series
        The outcome less the regression, by area id: the spatial effects phi.
    log_likelihood, bic : float
    """

    parameters: pd.DataFrame
    residuals: pd.Series
    log_likelihood: float
    bic: float


def rank_edges(
    areas: Areas,
    outcome: str,
    covariates: Sequence[str] = (),
    model: Literal["sar", "car"] = "sar",
    *,
    expected: str | None = None,
    normalize: bool = False,
    top: int | None = None,
    progressbar: bool = True,
) -> gpd.GeoDataFrame:
    """Rank the borders by how well an autoregression fits once each is removed.

    The model is ``y = X beta + phi``, where phi is normal with precision
    ``(I - rho W)'(I - rho W) / tau^2`` (SAR) or ``(I - rho W) / tau^2`` (CAR). For each border its
    two entries of W are set to 0, and beta, tau^2 and rho are all estimated again. An area left
    without neighbours is independent of the rest, with variance tau^2.

    Parameters
    ----------
    areas : Areas
        A map of at most `MAX_AREAS` areas. W holds the weights of ``areas.graph``: 0 and 1,
        unless the map was given others.
    outcome : str
        A continuous column, or with `expected` a column of counts.
    covariates : sequence of str
        Columns to adjust for, beside an intercept. Expected counts do not go here.
    model : {"sar", "car"}
    expected : str, optional
        A column of expected counts. Then ``y = log(100 outcome / expected)``, and a count of 0
        is taken as half a case, with a warning.
    normalize : bool
        Use the forms in the paper's text: rows of W that sum to 1 for SAR, and the precision
        ``(D - rho W) / tau^2`` for CAR. The default reproduces the paper's tables.
    top : int, optional
        Mark this many borders as boundaries, as the paper does. By default, those whose removal
        lowers the BIC by more than 2. Neither rule controls an error rate.
    progressbar : bool

    Returns
    -------
    GeoDataFrame
        The rows of ``areas.edges``, best first, with ``rank`` (from 1), ``bic``, ``improvement``
        (the BIC with every border in place, less this one), ``probability`` (of this model among
        those that lack one border; they sum to 1), ``rho``, ``blv`` (the absolute difference of
        the base fit's residuals), ``higher`` and ``ratio`` as in `raw_boundaries`, and
        ``boundary``. ``attrs["base"]`` holds the base fit's ``bic`` and ``parameters`` as plain
        numbers; `fit` gives it in full.

    References
    ----------
    Li, Banerjee & McBean (2011). Mining boundary effects in areally referenced spatial data using
    the Bayesian information criterion. GeoInformatica 15, 435-454.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4)
    >>> areas.table["y"] = [0.1, 0.3, 2.2, 2.0, 0, 0.2, 2.1, 2.3, 0.3, 0.1, 1.9, 2, 0, 0.2, 2, 2.2]
    >>> ranked = wp.bic.rank_edges(areas, "y", top=4, progressbar=False)
    >>> bool(ranked.query("boundary")["blv"].min() > 1)
    True
    """
    borders = areas.contiguity
    if top is not None and not (isinstance(top, int | np.integer) and 0 <= top <= borders.n_edges):
        raise ValueError(f"top must be a whole number of borders, 0 to {borders.n_edges}: {top!r}.")
    _check_map(areas.graph, model, fewest_edges=2)
    design, values = _regression(areas, outcome, covariates, expected)
    likelihood = ProfileLikelihood(
        areas.graph, design.to_numpy(), values, sar=model == "sar", normalize=normalize
    )
    base = _summarise(likelihood, design, values, 0.95)
    rho, deviance = _scan(likelihood, borders, base.parameters["estimate"].iloc[-1], progressbar)
    improvement = -2 * base.log_likelihood - deviance
    residuals = base.residuals.to_numpy()
    raw = values if expected is None else np.exp(values)
    ranked = areas.edges.assign(
        bic=base.bic - improvement,
        improvement=improvement,
        probability=softmax(improvement / 2),
        rho=rho,
        blv=np.abs(residuals[borders.left] - residuals[borders.right]),
        **{name: column[:, 0] for name, column in raw_sides(areas, raw[:, None]).items()},
    ).sort_values("bic", kind="stable")
    ranked.insert(2, "rank", np.arange(1, len(ranked) + 1))
    flagged = ranked["improvement"] > _POSITIVE_EVIDENCE if top is None else ranked["rank"] <= top
    ranked["boundary"] = flagged
    ranked = ranked[[*ranked.columns.drop(ranked.geometry.name), ranked.geometry.name]]
    ranked.attrs["base"] = {"bic": base.bic, "parameters": base.parameters.to_dict("index")}
    return ranked


def fit(
    areas: Areas,
    outcome: str,
    covariates: Sequence[str] = (),
    model: Literal["sar", "car"] = "sar",
    *,
    expected: str | None = None,
    normalize: bool = False,
    without: pd.DataFrame | Iterable[tuple[Any, Any]] = (),
    level: float = 0.95,
) -> Autoregression:
    """Fit the model of `rank_edges` by maximum likelihood, on all borders or without some.

    Parameters
    ----------
    areas, outcome, covariates, model, expected, normalize
        As for `rank_edges`.
    without : DataFrame or iterable of pairs
        Borders to remove together: rows of what `rank_edges` returned, or pairs of ids.
    level : float
        The coverage of the intervals. That of rho is from the profile likelihood; the others are
        Wald intervals, on the log scale for the variance.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(3, 3)
    >>> areas.table["y"] = [0.1, 0.3, 2.2, 0.0, 0.5, 2.1, 0.3, 0.1, 1.9]
    >>> list(wp.bic.fit(areas, "y", without=areas.edges.head(2)).parameters.index)
    ['intercept', 'variance', 'rho']
    """
    check_fractions(level=level)
    full = areas.graph
    keep = ~_chosen_edges(areas, without)
    graph = Graph.from_pairs(full.n, full.left[keep], full.right[keep], full.weights[keep])
    _check_map(graph, model, fewest_edges=1)
    design, values = _regression(areas, outcome, covariates, expected)
    likelihood = ProfileLikelihood(
        graph, design.to_numpy(), values, sar=model == "sar", normalize=normalize
    )
    return _summarise(likelihood, design, values, level)


def _check_map(graph: Graph, model: str, fewest_edges: int) -> None:
    if model not in ("sar", "car"):
        raise ValueError(f'model must be "sar" or "car", not {model!r}.')
    if graph.n > MAX_AREAS:
        raise ValueError(
            f"The map has {graph.n:,} areas, and the BIC scan takes at most {MAX_AREAS:,}: it "
            f"could need {24e-9 * graph.n**2:.1f} GB. Scan a region at a time, or use models.car."
        )
    if graph.n_edges < fewest_edges:
        raise ValueError(
            f"With {counted(graph.n_edges, 'border')} in place, rho cannot be estimated. "
            "Check the map's neighbours, or remove fewer borders."
        )


def _chosen_edges(areas: Areas, without: pd.DataFrame | Iterable[tuple[Any, Any]]) -> Bools:
    if isinstance(without, pd.DataFrame):
        without = zip(without["left"], without["right"], strict=True)
    graph = areas.graph
    pairs = list(without)
    edges = [*map(frozenset, zip(areas.ids[graph.left], areas.ids[graph.right], strict=True))]
    known = {*edges, *map(frozenset, zip(areas.edges["left"], areas.edges["right"], strict=True))}
    if unknown := [f"{a}-{b}" for a, b in pairs if frozenset((a, b)) not in known]:
        raise ValueError(f"These pairs are not neighbours, so cannot be cut: {listing(unknown)}.")
    chosen = set(map(frozenset, pairs))
    return np.array([edge in chosen for edge in edges], dtype=bool)


def _regression(
    areas: Areas, outcome: str, covariates: Sequence[str], expected: str | None
) -> tuple[pd.DataFrame, Floats]:
    values = columns.numbers(areas, outcome)
    if expected is not None:
        values = _log_ratio(areas, outcome, expected)
    design = designs.design_matrix(areas, covariates).astype(float)
    design.insert(0, "intercept", 1.0, allow_duplicates=True)
    if len(areas) < design.shape[1] + 3:
        raise ValueError(
            f"{len(areas)} areas are too few for {design.shape[1] + 2} parameters. "
            "Use fewer covariates or a larger map."
        )
    basis = np.linalg.qr(design.to_numpy())[0]
    if np.linalg.norm(values - basis @ (basis.T @ values)) <= 1e-12 * np.linalg.norm(values):
        raise ValueError(
            f'"{outcome}" is constant, or the covariates give it exactly: nothing is left to map.'
        )
    if expected is None and np.all((values >= 0) & (values % 1 == 0)):
        # The models take expected counts as their third argument, so users put them there here too.
        name = covariates if isinstance(covariates, str) else "COLUMN"
        refuse(
            outcome,
            f'"{outcome}" looks like counts, but has no expected counts, so the scan would compare '
            "the sizes of areas and not their risks. Give them by name, as in "
            f'expected="{name}": in Python the third argument is the covariates.',
        )
    return design, values


def _log_ratio(areas: Areas, outcome: str, expected: str) -> Floats:
    counts, _ = columns.count_bounds(areas, outcome)
    exposure = columns.check_expected(areas, outcome, expected, counts)
    if np.any(empty := ~(exposure > 0)):
        raise ValueError(
            f'"{expected}" is 0 in {counted(int(empty.sum()), "area")}, so there is no ratio: '
            f"{listing(areas.ids[empty])}. Drop them from the map, or merge them with a neighbour."
        )
    doubts.check_scale(outcome, expected, counts, counts, exposure)
    if np.any(zero := counts == 0):
        warn(
            f"{counted(zero.sum(), 'area has', 'areas have')} no cases, taken as half a case for "
            f"the log ratio: {listing(areas.ids[zero])}. With small counts, prefer models.car."
        )
    return np.log(100 * np.where(zero, 0.5, counts) / exposure)


def _scan(
    likelihood: ProfileLikelihood, borders: Graph, start: float, progressbar: bool
) -> tuple[Floats, Floats]:
    size = max(_CELLS_PER_BATCH // borders.n, 1)
    batches = [slice(first, first + size) for first in range(0, borders.n_edges, size)]
    found = []
    with progress_bar("Refitting", borders.n_edges, progressbar) as update:
        near = likelihood.resolvent.near(start)
        for batch in batches:
            left, right = borders.left[batch], borders.right[batch]
            found.append(EdgeRemovals(likelihood, near, left, right).maximise(start))
            update(advance=len(left))
    rho, deviance = np.concatenate(found, axis=1)
    return rho, deviance


def _summarise(
    likelihood: ProfileLikelihood, design: pd.DataFrame, values: Floats, mass: float
) -> Autoregression:
    n = len(values)
    z = ndtri(0.5 + mass / 2)
    rho = likelihood.best_rho()
    deviance = float(likelihood.deviance(rho))
    coefficients, covariance, variance = likelihood.least_squares(rho)
    reach = z * np.sqrt(np.diag(covariance))
    factor = np.exp(z * _log_variance_error(likelihood, rho))
    rows = [
        *zip(coefficients, coefficients - reach, coefficients + reach, strict=True),
        (variance, variance / factor, variance * factor),
        (rho, *(_profile_limit(likelihood, rho, end, z**2) for end in likelihood.bounds)),
    ]
    names = [*design.columns, "variance", "rho"]
    if len(set(names)) < len(names):
        raise ValueError('Rename the covariate: "intercept", "variance" and "rho" are taken.')
    return Autoregression(
        parameters=pd.DataFrame(rows, index=names, columns=["estimate", "low", "high"]),
        residuals=(values - design @ coefficients).rename("residual"),
        log_likelihood=-deviance / 2,
        bic=float(deviance + len(rows) * np.log(n)),
    )


def _profile_limit(likelihood: ProfileLikelihood, rho: float, bound: float, rise: float) -> float:
    """Where, between the estimate and a bound, the deviance has risen by `rise`."""
    target = likelihood.deviance(rho) + rise
    end = bound * (1 - 1e-12)
    if likelihood.deviance(end) <= target:
        return bound
    return brentq(lambda value: likelihood.deviance(value) - target, rho, end)


def _log_variance_error(likelihood: ProfileLikelihood, rho: float) -> float:
    """The standard error of log tau^2, with the part that comes from not knowing rho."""
    step = 1e-3 * min(abs(rho - bound) for bound in likelihood.bounds)
    curvature = likelihood.deviance(rho + step * np.array([-1, 0, 1])) @ [0.5, -1, 0.5]
    below, above = (np.log(likelihood.least_squares(rho + move)[2]) for move in (-step, step))
    from_rho = ((above - below) / 2) ** 2 / curvature if curvature > 0 else np.inf
    return np.sqrt(2 / likelihood.graph.n + from_rho)
