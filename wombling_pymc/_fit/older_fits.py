"""The terms of fits that were saved before fits recorded their own. This table never changes."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit.names import Constants, stored_model_name
from wombling_pymc._fit.terms import BRIDGED, LABELS, TermRecord, recorded_terms


def terms_of(constants: Constants, drawn: Collection[Any]) -> list[TermRecord] | None:
    """The terms of any fit with these variables, or None if they are not known."""
    return recorded_terms(constants) or _by_name(constants, {*drawn, *constants})


def _by_name(constants: Constants, known: set[Any]) -> list[TermRecord] | None:
    level_sd = np.ravel(constants[layout.LEVEL_SD]).tolist() if layout.LEVEL_SD in known else None
    on_map = partial(TermRecord, graph=layout.LINK, precision="precision")
    intrinsic = partial(on_map, kind="intrinsic", level_sd=level_sd)
    leroux = partial(on_map, kind="leroux", zero_sum=True, rho="rho")
    name = stored_model_name(constants)
    match name:
        case "car" | "iid" | "multi_iid":
            return [intrinsic("field")]
        case "edge_car" | "edge_iid":
            return [intrinsic("edge_effect")]
        case "leroux" | "miar":
            return [leroux("field") if "rho" in known else intrinsic("field")]
        case "proper_car":
            return [on_map("field", "proper", rho="rho")]
        case "bym2":
            shares = "rho", ["subtract", 1, "rho"]
            smooth, rest = (["true_divide", ["power", "sd", -2], share] for share in shares)
            return [intrinsic("structured", precision=smooth), _independent("unstructured", rest)]
        case "space_time":
            stationary = bool(constants[layout.STATIONARY])
            return [leroux("field", rho_time="rho_time", stationary=stationary)]
        case "dissimilarity":
            return [leroux("field", cut=["subtract", 1, "weight"] if "weight" in known else "cut")]
        case "site_edge" | "se_miar":
            return [leroux("field", **_ising(constants))]
        case "gmcar":
            return [TermRecord("field", BRIDGED, layout.LINK)]
        case "shared" | "shared_car":
            return _shared(intrinsic("shared"), name.endswith("car"), level_sd, constants, known)
        case "se_shared" | "se_shared_car":
            theta = leroux("shared", **_ising(constants))
            return _shared(theta, name.endswith("car"), level_sd, constants, known)
        case "plateau":
            return _plateau(known)
    return None


def _independent(field: str, precision: Any = None, **more: Any) -> TermRecord:
    return TermRecord(field, "intrinsic", precision=precision or f"{field}_precision", **more)


def _ising(constants: Constants) -> dict[str, Any]:
    if layout.BINDING not in constants:
        return {"cut": "cut"}
    estimated = ["log", ["true_divide", "cut_rate", ["subtract", 1, "cut_rate"]]]
    base = layout.CUT_LOG_ODDS if layout.CUT_LOG_ODDS in constants else estimated
    odds: list[Any] = ["axes", ["x"], base]
    if layout.CUT_DESIGN in constants:
        products = ["multiply", ["axes", ["x", 0], "cut_coefficients"], layout.CUT_DESIGN]
        odds = ["add", odds, ["sum", [1], products]]
    return {"cut": "cut", "nu": float(constants[layout.BINDING]), "log_odds": odds}


def _shared(
    theta: TermRecord, is_spatial: bool, level_sd: Any, constants: Constants, known: set[Any]
) -> list[TermRecord]:
    psi = _independent("specific", "precision" if layout.COVARIANCE in known else None)
    if is_spatial:
        psi = replace(psi, graph=layout.LINK, level_sd=level_sd)
    elif level_sd and theta.level_sd:  # theta is in the units of the outcome whose loading is 1
        outcomes = list(np.ravel(constants[layout.OUTCOME]))
        free = np.ravel(constants.get("free_outcome", outcomes[:-1]))
        level_sd = [sd for sd, name in zip(level_sd, outcomes, strict=True) if name not in free]
    own = None if is_spatial or not theta.level_sd else level_sd
    theta = replace(theta, precision="shared_precision", loadings="all_loadings", level_sd=own)
    terms = [theta, psi]
    for k, term in enumerate([theta, psi]):
        if f"{term.field}_unstructured_precision" in known:
            terms[k] = replace(term, field=f"{term.field}_structured")
            terms.append(_independent(f"{term.field}_unstructured", loadings=term.loadings))
    return terms


def _plateau(known: set[Any]) -> list[TermRecord]:
    terms = [TermRecord("step", LABELS, layout.BORDER)]
    if "fluctuation" in known:
        terms.append(_independent("fluctuation", ["power", "fluctuation_sd", -2], rho_time=0.0))
    if layout.GAP in known:
        return terms
    cut = None
    if "spacing" in known:
        columns = [0] if layout.OUTCOME in known else ["x"]
        power = ["subtract", 1, ["axes", ["x", *columns], "distance_power"]]
        cut = ["subtract", 1, ["power", ["axes", [0, "x"], "spacing"], power]]
    precision = ["multiply", 2, ["power", "structured_sd", -2]]
    terms.append(TermRecord("structured", "anchored", layout.LINK, False, precision, 0.5, cut=cut))
    if "unstructured" in known:
        terms.append(_independent("unstructured", ["power", "unstructured_sd", -2]))
    return terms
