"""Cliffs found and false ones, on simulated maps whose steps are known."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import wombling_pymc as wp
from benchmarks import tables
from benchmarks.plateau import localised
from benchmarks.plateau.scenarios import WITH_CLIFFS, simulate
from benchmarks.speed import carbayes
from benchmarks.tables import Row
from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.posterior._boundaries.rules import expected_false_share

# A quarter of the default's draws, and no second attempt.
SHORT = {"chains": 2, "draws": 500}


class Finding(NamedTuple):
    """One method on one data set. `error` is the root mean square in the log risk."""

    q_value: Floats
    true: Bools
    error: float

    def rates(self, nominal: float = 0.05) -> tuple[float, float, bool]:
        """The share of cliffs found, the share of finds that are false, and whether any is."""
        flagged = self.q_value <= nominal
        found = np.sum(flagged & self.true) / max(self.true.sum(), 1)
        return found, np.sum(flagged & ~self.true) / max(flagged.sum(), 1), flagged.any()


def analyse(areas: wp.Areas, method: str, seed: int) -> Finding:
    """The areas have the columns ``cases`` and ``expected``, and the true ``step`` and ``risk``."""
    if method == "localised":
        probability, log_risk = localised.run(areas, seed)
        q_value = expected_false_share(probability[:, None])[:, 0]
    else:
        method, _, short = method.partition(", ")
        options = SHORT if short else {}
        model = getattr(wp.models, method)(areas, "cases", "expected")
        idata = tables.fit(model, seed, cores=1, **options)
        q_value = wp.posterior.boundaries(idata, areas)["q_value"].to_numpy()
        log_risk = np.log(idata["posterior"]["relative_risk"].to_numpy()).mean(axis=(0, 1))
    step = areas.table["step"].to_numpy()
    error = np.sqrt(np.mean((log_risk - np.log(areas.table["risk"].to_numpy())) ** 2))
    return Finding(q_value, step[areas.graph.left] != step[areas.graph.right], error)


def trial(scenario: str, replicate: int, method: str) -> Finding:
    """One data set, under the method's default settings."""
    return analyse(simulate(scenario, replicate), method, replicate)


def _percent(values: Any) -> str:
    return f"{100 * np.mean(values):.1f} ({100 * stats.sem(np.asarray(values, float)):.1f})"


def _scores(findings: list[Finding]) -> Row:
    found, false, flagged = zip(*(finding.rates() for finding in findings), strict=True)
    has_cliffs = any(finding.true.any() for finding in findings)
    counts = [count for finding in findings if (count := np.sum(finding.q_value <= 0.05))]
    return {
        "Found": _percent(found) if has_cliffs else "",
        "False": _percent(false) if has_cliffs else "",
        "Maps with any": "" if has_cliffs else _percent(flagged),
        "Borders on those": "" if has_cliffs else ", ".join(map(str, sorted(counts))),
        "Error": f"{np.mean([finding.error for finding in findings]):.3f}",
    }


def carolina(remember: Callable[..., Any], count: int, ours: str, scenarios: Any) -> Iterator[Row]:
    """North Carolina at a nominal 5%: percent of the data sets."""
    for scenario in scenarios:
        for method in (ours, "car") if scenario in WITH_CLIFFS else (ours,):
            findings = [remember(trial)(scenario, k, method) for k in range(count)]
            yield {"Scenario": scenario, "Model": method} | _scores(findings)


def against_carbayes(remember: Callable[..., Any], method: str) -> Iterator[Row]:
    """Beside S.CARlocalised on 12 data sets, at the nominal rate that gives it our realised one."""
    if not carbayes.is_installed():
        print("CARBayes is not installed.")
        return
    nominals = np.geomspace(1e-5, 0.5, 300)
    for scenario in WITH_CLIFFS:
        ours, theirs = (
            [remember(trial)(scenario, k, name) for k in range(12)]
            for name in (method, "localised")
        )
        found, false, _ = np.mean([finding.rates() for finding in ours], axis=0)
        curve = np.mean([[finding.rates(q) for q in nominals] for finding in theirs], axis=0)
        at_five = np.mean([finding.rates() for finding in theirs], axis=0)
        yield {
            "Scenario": scenario,
            "plateau: found / false": f"{100 * found:.0f} / {100 * false:.1f}",
            "S.CARlocalised": f"{100 * at_five[0]:.0f} / {100 * at_five[1]:.1f}",
            "It finds at our rate": f"{100 * curve[curve[:, 1] <= false, 0].max(initial=0):.0f}",
        }
