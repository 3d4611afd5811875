"""Cross-validation that leaves out whole groups, by fitting the models again without them."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from wombling_pymc import layout
from wombling_pymc._fit.observations import Observations
from wombling_pymc._util.messages import warn
from wombling_pymc._util.pointwise import log_mean
from wombling_pymc._util.progress import progress_bar
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.distributions.observed import parts_of
from wombling_pymc.geography import Areas
from wombling_pymc.geography.areas import hiding
from wombling_pymc.geography.labels import as_coordinate
from wombling_pymc.posterior._criteria.left_out import LeftOut
from wombling_pymc.sampling.folds import Fold, folds
from wombling_pymc.sampling.run import fit
from wombling_pymc.sampling.verdict import ApproximationWarning, ConvergenceWarning

Build = Callable[[Areas], pm.Model]


def cross_validate(
    builds: Mapping[str, Build],
    areas: Areas,
    leave_out: Any = "neighbors",
    *,
    random_seed: int | None = None,
    progressbar: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Compare how well models predict groups of counts that they have not seen.

    LOO asks how well an area is filled in from its neighbours. These are harder questions. A whole
    group changes the posterior too much for importance sampling, so each model is fitted again.

    Parameters
    ----------
    builds : dict
        By name, functions that make a model from an `Areas`.
    areas : Areas
    leave_out : str or array_like
        - ``"neighbors"``: each area is predicted without itself and its neighbours. Areas that lie
          far apart share a refit, so a map of any size takes at most about 100.
        - ``"last_period"``: the last period with data is forecast. That takes one refit.
        - A column of regions, or a label for each area: each region is predicted from the others.
    random_seed : int, optional
    progressbar : bool
    **options
        For `fit`. ``sampler="laplace"`` is much the quickest.

    Returns
    -------
    DataFrame
        A row for each model, the best first. ``deviance`` is -2 times the sum of the observations'
        log predictive densities. ``diff_deviance`` is the distance from the best, and
        ``diff_se_deviance`` its standard error between the areas or regions. ``refits`` counts
        the fits.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> builds = {"in time": lambda areas: wp.models.space_time(areas, "homicides", "expected")}
    >>> table = wp.cross_validate(
    ...     builds, wp.datasets.st_louis(), "last_period", sampler="laplace", progressbar=False
    ... )
    >>> list(table.columns)
    ['deviance', 'diff_deviance', 'diff_se_deviance', 'refits']
    """
    if not isinstance(builds, Mapping) or not builds or not all(map(callable, builds.values())):
        raise TypeError(
            "Each model is built again, so give functions by name, as in "
            '{"car": lambda areas: wp.models.car(areas, "cases", "expected")}.'
        )
    data = {name: _observations(build(areas), areas, name) for name, build in builds.items()}
    first = _require_same(data)
    plan, units = folds(areas, first, leave_out)
    seeds = np.random.default_rng(random_seed).integers(2**62, size=len(plan))
    terms = {name: np.zeros(len(first)) for name in builds}
    with progress_bar("Refitting", len(plan) * len(builds), progressbar) as show:
        for name, build in builds.items():
            doubts = []
            for fold, seed in zip(plan, seeds, strict=True):
                idata, doubt = _refit(name, build, areas, fold, random_seed=seed, **options)
                terms[name][fold.judged] = _log_predictive(idata, data[name][fold.judged])
                doubts += doubt[:1]
                show(advance=1)
            if doubts:
                text = (
                    f'{len(doubts)} of {len(plan)} refits of "{name}" warned: {doubts[0].message}'
                )
                warn(text, doubts[0].category)

    judged = np.concatenate([fold.judged for fold in plan])
    deviances = -2 * pd.DataFrame(terms).iloc[judged].groupby(units[judged]).sum()
    total = deviances.sum().sort_values(kind="stable").rename_axis("model")
    gaps = deviances.sub(deviances[total.index[0]], axis=0)
    errors = gaps.std() * np.sqrt(len(gaps))
    return total.to_frame("deviance").assign(
        diff_deviance=gaps.sum(), diff_se_deviance=errors, refits=len(plan)
    )


def _observations(model: Any, areas: Areas, name: str) -> Observations:
    parts = parts_of(model) if isinstance(model, pm.Model) else None
    if parts is None or layout.HAS_DATA not in model.named_vars or layout.AREA not in model.coords:
        raise ValueError(f'"{name}" must give a model of the areas\' outcomes, as car does.')
    if list(model.coords[layout.AREA]) != list(as_coordinate(areas.ids)):
        raise ValueError(f'"{name}" must build its model on all of the areas that it is given.')
    return parts.data


def _require_same(data: dict[str, Observations]) -> Observations:
    (name, first), *others = data.items()
    for other, own in others:
        pairs = ((getattr(first, x), getattr(own, x)) for x in ("place", "panel", "low", "high"))
        if own.kind != first.kind or not all(np.array_equal(*pair) for pair in pairs):
            raise ValueError(
                f'"{name}" and "{other}" are models of different data. Give them the same '
                "outcomes, in the same order."
            )
    return first


def _refit(
    name: str, build: Build, areas: Areas, fold: Fold, **options: Any
) -> tuple[Fit, list[Any]]:
    """The fit and its sampler's warnings. The data's own were given when the whole was built."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = build(hiding(areas, fold.hidden))
        except ValueError as error:
            raise ValueError(f'"{name}" cannot be fitted with a group left out. {error}') from error
        seen = model[layout.HAS_DATA].data.reshape(len(areas), -1, fold.hidden.shape[1])
        if (seen.any(axis=1) & fold.hidden).any():
            raise ValueError("Each function must build its model from the areas that it is given.")
        idata = fit(model, progressbar=False, **options)
    kinds = ConvergenceWarning, ApproximationWarning
    return idata, [found for found in caught if issubclass(found.category, kinds)]


def _log_predictive(idata: Fit, unseen: Observations) -> Floats:
    """Integrating out an observation's own effect steadies the mean of a narrow likelihood."""
    baselines = np.ravel(idata["constant_data"].get(layout.BASELINE, np.ones(unseen.shape[1])))
    unseen = replace(unseen, fit=idata, baseline=baselines[unseen.outcome])
    try:
        return log_mean(LeftOut(idata).log_likelihood(unseen))
    except NotImplementedError:
        return np.concatenate([log_mean(terms) for terms in unseen.pointwise()])
