"""Fit one model to one hostile data set, and score each rule that prints a rate."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import wombling_pymc as wp
from benchmarks import tables
from benchmarks.hostile.truths import THRESHOLD, Truth, simulate
from benchmarks.tables import Row
from wombling_pymc._util.typing import Bools, Fit, Floats

SEVERAL_OUTCOMES = ("multi_iid", "miar", "gmcar", "shared", "se_miar", "se_shared")

_GAUSSIAN = ("iid", "car", "leroux", "proper_car", "bym2", "miar", "multi_iid", "space_time")

SHORT_CHAINS = {"chains": 2, "draws": 400, "tune": 200, "thin": 1}
_LAPLACE = {"sampler": "laplace", "draws": 1000}
_LEAST_CLIFF = np.log(1.2)
_EQUAL = 1e-9


def trial(place: str, truth_name: str, name: str, replicate: int) -> list[Row]:
    """For each rule: how many borders are flagged, how many of those rightly, and of how many."""
    areas, truth = simulate(place, truth_name, replicate)
    with warnings.catch_warnings(action="ignore"):
        options = _LAPLACE if name.split(",")[0] in _GAUSSIAN else SHORT_CHAINS
        idata = tables.fit(_model(name, areas, truth, replicate), replicate, cores=1, **options)
        scored = list(_rules(name, idata, areas, truth))
    keys = {"map": place, "truth": truth_name, "model": name, "replicate": replicate}
    return [keys | {"rule": rule} | counts for rule, counts in scored]


def _model(name: str, areas: wp.Areas, truth: Truth, seed: int) -> pm.Model:
    name, _, variant = name.partition(", ")
    factory = getattr(wp.models, name)
    family = "negative_binomial" if truth.dispersion else "poisson"
    if name.endswith("point_process"):
        areas = areas.with_columns(log_risk=truth.log_risk[0])
        given = {"population": "expected", "intercept": 0, "residual": "log_risk"}
        cases = wp.points.simulate(areas, **given, random_seed=seed)
        return factory(areas, cases, population="expected")
    if name in SEVERAL_OUTCOMES:
        return factory(areas, ["cases", "common"], ["expected", "common_expected"], family=family)
    metrics = {"metrics": "metric"} if name == "dissimilarity" else {}
    if variant == "groups":  # strips of the map, which have nothing to do with the truth
        areas = areas.with_columns(
            strip=pd.qcut(areas.table.bounds["minx"].rank(), 6, labels=False)
        )
        return factory(areas, "cases", "expected", family=family, groups="strip")
    interaction = {"interaction": variant} if variant else {}
    return factory(areas, "cases", "expected", family=family, **metrics, **interaction)


def _rules(name: str, idata: Fit, areas: wp.Areas, truth: Truth) -> Iterator[tuple[str, Row]]:
    graph = areas.contiguity

    def across(values: Floats) -> Floats:
        return values[..., graph.left] - values[..., graph.right]

    def judged(true: Floats, least: float = _EQUAL, **rule: Any) -> Row:
        edges = wp.posterior.boundaries(idata, areas, **rule)
        return count(edges, edges["boundary"], edges["higher"] == edges["left"], true, least)

    gaps = across(truth.log_risk)
    sized = {"threshold": THRESHOLD, "fdr": 0.05}
    one = {"outcome": "cases"} if name in SEVERAL_OUTCOMES else {}
    if name == "plateau":
        yield "default", judged(across(truth.step), _LEAST_CLIFF)
        yield "threshold", judged(across(truth.step), THRESHOLD, **sized)
        yield "risks", judged(gaps, on="relative_risk")
    elif name == "edge_car":  # its sizes are differences of ratios
        yield "default", judged(gaps)
        yield "threshold", judged(across(np.exp(truth.log_risk)), THRESHOLD, **sized)
    else:
        yield "default", judged(gaps, **one)
        yield "threshold", judged(gaps, THRESHOLD, on="log_risk", **sized, **one)
    if name in SEVERAL_OUTCOMES:
        yield "residual", judged(gaps, on="residual", **one)
    if name in SEVERAL_OUTCOMES and truth.common is not None:
        table = wp.posterior.contrast(idata, areas, "cases", "common")
        verdict, growth = table["verdict"], np.abs(across(truth.common)) - np.abs(gaps)
        yield "contrast", count(table, verdict != "unsure", verdict == "wider", growth)
    if len(gaps) > 1:
        yield "mean", judged(gaps.mean(axis=0), on="log_risk", combine="mean")
        line = np.polynomial.polynomial.polyfit(np.linspace(0, 1, len(gaps)), gaps, 1).cumsum(
            axis=0
        )
        for rule, (first, last) in {"changes": gaps[[0, -1]], "trend": line}.items():
            table = wp.posterior.changes(idata, areas, trend=rule == "trend")
            verdict, growth = table["verdict"], np.abs(last) - np.abs(first)
            yield rule, count(table, verdict != "unsure", verdict == "widened", growth)


def count(
    table: pd.DataFrame, flagged: Bools, positive: Bools, true: Floats, least: float = _EQUAL
) -> Row:
    """A find is right if the `true` difference is over `least`, and has the sign that was found."""
    assert table.attrs["boundary"].startswith("FDR 5%"), table.attrs
    true = np.ravel(true)
    is_right = np.where(positive, true, -true) > least
    return {
        "flagged": int(np.sum(flagged)),
        "right": int(np.sum(flagged & is_right)),
        "true": int(np.sum(np.abs(true) > least)),
    }
