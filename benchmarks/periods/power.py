"""Cliffs and changes found, and false ones, on North Carolina's map in six simulated periods."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import wombling_pymc as wp
from benchmarks import tables
from benchmarks.plateau import scenarios
from benchmarks.tables import Row
from wombling_pymc._util.typing import Bools, Floats

# How much of a scenario's log risk each period has.
COURSES = {
    "appear": np.array([0, 0, 0, 1, 1, 1]),
    "vanish": np.array([1, 1, 1, 0, 0, 0]),
    "stay": np.ones(6),
}


def simulate(
    scenario: str, course: str, drift: float, replicate: int
) -> tuple[wp.Areas, Floats, Floats]:
    """The areas, and the true steps and log risks as (period, area). `drift` is for each period."""
    areas = scenarios.simulate(scenario, replicate)
    rows = areas.table
    shares = COURSES[course][:, None]
    log_risk = shares * np.log(rows["risk"].to_numpy()) + drift * (np.arange(6)[:, None] - 2.5)
    expected = np.tile(rows["expected"], 6)
    rng = np.random.default_rng([2026, replicate])
    long = pd.DataFrame(
        {"cases": rng.poisson(expected * np.exp(log_risk.ravel())), "expected": expected},
        pd.MultiIndex.from_product([range(1, 7), areas.ids], names=["period", "fips"]),
    )
    return areas.with_periods(long, "period"), shares * rows["step"].to_numpy(), log_risk


def _sizes(areas: wp.Areas, values: Floats) -> Floats:
    return np.abs(values[:, areas.contiguity.left] - values[:, areas.contiguity.right])


def cliffs_of(
    scenario: str, course: str, replicate: int, **options: Any
) -> tuple[Bools, Bools, float]:
    """What each of two chains flags on its own, the truth, and their largest disagreement."""
    areas, step, _ = simulate(scenario, course, 0, replicate)
    model = wp.models.plateau(areas, "cases", "expected", **options)
    idata = tables.fit(model, replicate, cores=1, chains=2, draws=300, tune=200, thin=2)
    alone = [wp.posterior.boundaries(idata.isel(chain=[k]), areas) for k in range(2)]
    flagged = np.array([edges["boundary"] for edges in alone])
    apart = np.abs(alone[0]["probability"] - alone[1]["probability"]).max()
    return flagged, _sizes(areas, step).ravel() > 0, apart


def changes_of(
    name: str, scenario: str, course: str, drift: float, replicate: int
) -> tuple[Bools, Bools, Bools]:
    """The borders that are flagged, those that are flagged rightly, and those that did change."""
    areas, _, log_risk = simulate(scenario, course, drift, replicate)
    built = getattr(wp.models, name)(areas, "cases", "expected")
    short = {"chains": 2, "draws": 300, "tune": 200}
    how: dict[str, Any] = short if name == "plateau" else {"sampler": "laplace"}
    idata = tables.fit(built, replicate, cores=1, **how)
    verdict = wp.posterior.changes(idata, areas)["verdict"].to_numpy()
    sizes = _sizes(areas, log_risk)
    change = np.round(sizes[-1] - sizes[0], 9)
    true = np.select([change > 0, change < 0], ["widened", "narrowed"], "same")
    return verdict != "unsure", verdict == true, change != 0


def _percent(values: Any) -> str:
    values = np.asarray(values, dtype=float)
    return f"{100 * values.mean():.1f} ({100 * stats.sem(values):.1f})"


def _share(part: Bools, whole: Bools) -> Floats:
    return np.sum(part & whole, axis=-1) / np.maximum(whole.sum(axis=-1), 1)


def cliffs(remember: Callable[..., Any], count: int) -> Iterator[Row]:
    """plateau at a nominal 5%, from single chains: percent (standard error) of the data sets."""
    scenario = "cliffs_10"
    for course in ("appear", "stay", "vanish"):
        fits = [remember(cliffs_of)(scenario, course, k) for k in range(count)]
        found = np.array([_share(flagged, true) for flagged, true, _ in fits])
        false = np.array([_share(~true, flagged) for flagged, true, _ in fits])
        yield {
            "Scenario": f"{scenario}, {course}",
            "Found": _percent(found.mean(axis=1)),
            "By the worse chain": _percent(found.min(axis=1)),
            "False": _percent(false.mean(axis=1)),
        }


def changes(remember: Callable[..., Any], count: int) -> Iterator[Row]:
    """Changes from the first period to the last at a nominal 5%, as risks rise 15% a period."""
    for scenario, course in [("cliffs_30", "stay"), ("noise_100", "stay"), ("cliffs_30", "appear")]:
        for model in ("space_time", "plateau"):
            run = remember(changes_of)
            fits = [run(model, scenario, course, np.log(1.15), k) for k in range(count)]
            found = [_share(right, changed) for _, right, changed in fits]
            yield {
                "Scenario": f"{scenario}, {course}",
                "Model": model,
                "Found": _percent(found) if course != "stay" else "",
                "False": _percent([_share(~right, flagged) for flagged, right, _ in fits]),
            }
