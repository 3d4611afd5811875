"""The unit of work in a study: one method on one data set."""

import hashlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wombling_pymc import posterior
from wombling_pymc._fit import draws
from wombling_pymc._fit.names import family_name
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography import Areas
from wombling_pymc.studies.scenarios import Simulation
from wombling_pymc.studies.scores import score

Method: TypeAlias = Callable[..., Any]
RuleOptions: TypeAlias = Mapping[str, Any] | Callable[[Fit, Areas], pd.DataFrame]
Rows: TypeAlias = list[dict[str, Any]]


@dataclass(frozen=True)
class Task:
    """Everything that a worker needs. Its random numbers depend on the names and nothing else."""

    scenario_name: str
    scenario: Any
    method_name: str
    method: Method
    replicate: int
    rules: Mapping[str, RuleOptions]
    fit_options: Mapping[str, Any]
    random_seed: int
    record_errors: bool

    def simulate(self) -> Simulation:
        """The data set, which is the same for every method."""
        draw = getattr(self.scenario, "draw", self.scenario)
        truth = draw(np.random.default_rng(self._seed(self.scenario_name)))
        if not isinstance(truth, Simulation):
            raise TypeError(
                f'The scenario "{self.scenario_name}" gave a {type(truth).__name__}, '
                "where a studies.Simulation is needed."
            )
        return truth

    def run(self) -> Rows:
        """A row of scores for each rule and outcome."""
        labels = {"scenario": self.scenario_name, "method": self.method_name}
        try:
            rows = self._analyse(self.simulate())
        except Exception as error:
            if not self.record_errors:
                error.add_note(
                    f'This was the method "{self.method_name}" on replicate {self.replicate} of '
                    f'"{self.scenario_name}". With errors="record" a study goes on.'
                )
                raise
            rows = [{"error": f"{type(error).__name__}: {error}"}]
        return [{**labels, "replicate": self.replicate, **row} for row in rows]

    def _analyse(self, truth: Simulation) -> Rows:
        result = self.method(truth.areas, **truth.extras)
        if isinstance(result, pd.DataFrame):
            return _rows("own", score(result, truth), {})
        fit, facts = self._fit(result) if hasattr(result, "free_RVs") else (result, {})
        draws.posterior_of(fit)
        if family_name(draws.constants_of(fit)) is not None:
            facts |= posterior.dic(fit)[["dic", "p_d"]].to_dict()
        rows = []
        for name, rule in self.rules.items():
            decide: Any = rule if callable(rule) else partial(posterior.boundaries, **rule)
            rows += _rows(name, score(decide(fit, truth.areas), truth, fit), facts)
        return rows

    def _fit(self, model: Any) -> tuple[Fit, dict[str, float]]:
        """Fit quietly, and note whether the sampler complained."""
        from wombling_pymc import sampling

        seed = int(self._seed(self.scenario_name, self.method_name).generate_state(1)[0] >> 1)
        options = {"cores": 1, "progressbar": False, **self.fit_options}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = sampling.fit(model, random_seed=seed, **options)
        warned = any(issubclass(found.category, sampling.ConvergenceWarning) for found in caught)
        return fit, {"warned": float(warned)}

    def _seed(self, *names: str) -> np.random.SeedSequence:
        words = [int.from_bytes(hashlib.sha256(str(name).encode()).digest()[:4]) for name in names]
        return np.random.SeedSequence(self.random_seed, spawn_key=(self.replicate, *words))


def _rows(rule: str, scores: pd.DataFrame, facts: Mapping[str, float]) -> Rows:
    return [{"rule": rule, **row, **facts} for row in scores.reset_index().to_dict("records")]
