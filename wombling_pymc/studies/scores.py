"""Hold boundaries and fitted risks against the truth, and average over data sets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wombling_pymc import layout, posterior
from wombling_pymc._fit import draws
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Bools, Fit, Floats
from wombling_pymc.models._registry import spec_of
from wombling_pymc.studies.scenarios import Simulation

KEYS = ("scenario", "method", "rule")


def score(edges: pd.DataFrame, truth: Simulation, idata: Fit | None = None) -> pd.DataFrame:
    """Score one analysis of one simulated data set.

    Parameters
    ----------
    edges : DataFrame
        Borders with ``left``, ``right`` and ``boundary``. Those that are left out count as not
        flagged. Without an ``outcome`` column they are held against every simulated outcome, and
        if all are flagged, an outcome without rows counts as having no boundary.
    truth : Simulation
    idata : InferenceData or DataTree, optional
        The fit, for the scores that need its risks.

    Returns
    -------
    DataFrame
        A row for each outcome. A score is NaN where it is not defined.

        - ``flagged``, ``any_flagged``: the number of boundaries found, and whether there is one.
        - ``sensitivity``, ``specificity``: the shares of true boundaries flagged, and of other
          borders left alone.
        - ``fdr``: the share of flagged borders that are not true boundaries; 0 if there are none.
        - ``sign_fdr``: the share whose sides have the same risk, or whose higher side is the other.
        - ``top_sensitivity``: the sensitivity of the best borders by ``rank`` or ``blv``, taking
          as many as there are true boundaries.
        - ``bias``, ``rmse``: of the posterior mean risks, as shares of the true ones.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> truth = wp.studies.cliff(wp.datasets.grid(4, 4), expected=5000).draw(1)
    >>> edges = wp.posterior.raw_boundaries(truth.areas, "cases", "expected", share=1 / 3)
    >>> wp.studies.score(edges, truth).loc["cases", ["sensitivity", "fdr"]].tolist()
    [1.0, 0.5]
    """
    split = layout.OUTCOME in edges
    names = list(edges[layout.OUTCOME].unique() if split else truth.risk.columns)
    if split and np.all(edges.get("boundary", True)):
        fitted = {} if idata is None else draws.posterior_of(idata).indexes
        names = list(dict.fromkeys([*fitted.get(layout.OUTCOME, truth.risk.columns), *names]))
    if unknown := [name for name in names if name not in truth.risk]:
        raise ValueError(f"The simulation has no outcome {listing(unknown)}.")
    rows = [
        _score(edges[edges[layout.OUTCOME] == name] if split else edges, truth, name, idata)
        for name in names
    ]
    return pd.DataFrame(rows, pd.Index(names, name=layout.OUTCOME))


def _score(edges: pd.DataFrame, truth: Simulation, name: str, fit: Fit | None) -> dict[str, float]:
    real = truth.boundary[name].to_numpy(bool)
    rows = draws.border_rows(truth.areas, edges)
    flagged = np.zeros(len(real), dtype=bool)
    flagged[rows] = edges.get("boundary", True)
    scores = {
        "flagged": float(flagged.sum()),
        "any_flagged": float(flagged.any()),
        "sensitivity": _share(flagged[real]),
        "specificity": _share(~flagged[~real]),
        "fdr": _share(~real[flagged], empty=0.0),
    } | dict.fromkeys(("top_sensitivity", "sign_fdr", "bias", "rmse"), np.nan)
    if "rank" in edges or "blv" in edges:
        merit = np.full(len(real), -np.inf)
        merit[rows] = -edges["rank"] if "rank" in edges else edges["blv"].abs().fillna(-np.inf)
        scores["top_sensitivity"] = _top_sensitivity(merit, real)
    if fit is not None and spec_of(fit).place == layout.AREA:
        summary = posterior.area_summary(fit, truth.areas)
        if layout.OUTCOME in summary:
            summary = summary[summary[layout.OUTCOME] == name]
        fitted = summary["mean"].to_numpy(float)
        risk = truth.risk[name].to_numpy()
        left, right = truth.areas.contiguity.left, truth.areas.contiguity.right
        wrong = (fitted[left] - fitted[right]) * (risk[left] - risk[right]) <= 0
        errors = fitted / risk - 1
        scores["sign_fdr"] = _share(wrong[flagged], empty=0.0)
        scores |= {"bias": float(errors.mean()), "rmse": float(np.sqrt(np.mean(errors**2)))}
    return scores


def _share(events: Bools, empty: float = np.nan) -> float:
    return float(events.mean()) if len(events) else empty


def _top_sensitivity(merit: Floats, real: Bools) -> float:
    """Borders that tie for the last places share them, so that their order plays no part."""
    if not (places := int(real.sum())):
        return np.nan
    last = np.sort(merit)[-places]
    ahead = merit > last
    tied = merit == last
    return float(real[ahead].sum() + (places - ahead.sum()) * real[tied].mean()) / places


def summarize(results: pd.DataFrame, *, by: str | Sequence[str] = KEYS) -> pd.DataFrame:
    """Average a study's scores over its data sets, with Monte Carlo standard errors.

    Parameters
    ----------
    results : DataFrame
        From `run`.
    by : str or list of str
        What to keep apart. Rows of one replicate that are not kept apart, such as its outcomes,
        are averaged first, because they are not independent.

    Returns
    -------
    DataFrame
        ``replicates``, the number that were scored, and each score followed by its ``_se``.

    Examples
    --------
    >>> import pandas as pd, wombling_pymc as wp
    >>> results = pd.DataFrame({"method": "car", "replicate": [0, 1], "fdr": [0.0, 0.5]})
    >>> wp.studies.summarize(results, by="method").loc["car"].to_dict()
    {'replicates': 2.0, 'fdr': 0.25, 'fdr_se': 0.25}
    """
    keys = [by] if isinstance(by, str) else list(by)
    if "error" in results:
        results = results[results["error"].isna()].drop(columns="error")
    names = results.select_dtypes("number").columns.drop(["replicate", *keys], errors="ignore")
    each = results.groupby([*keys, "replicate"], sort=False, dropna=False)[list(names)].mean()
    groups = each.groupby(keys, sort=False, dropna=False)
    table = {"replicates": groups.size()}
    for name in names:
        table |= {name: groups[name].mean(), f"{name}_se": groups[name].sem()}
    return pd.DataFrame(table)
