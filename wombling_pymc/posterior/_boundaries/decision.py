"""A rule for boundaries with its options: which one is meant, and what it decides."""

from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from wombling_pymc._fit.gathering import Columns
from wombling_pymc._util.options import check_choice, check_fractions, check_threshold
from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.posterior._boundaries import contrasts, evidence, rules
from wombling_pymc.posterior._boundaries.question import Question

RuleName: TypeAlias = Literal[
    "fdr",
    "threshold",
    "top",
    "exceedance",
    "interval",
    "epsilon",
    "cut",
    "frontier",
    "substantial_frontier",
]

CUT = "P(cut)"
_BEYOND_EPSILON = "P(difference > \N{GREEK SMALL LETTER EPSILON} sd)"

_OPTIONS = {
    "fdr": ("fdr", "threshold"),
    "threshold": ("threshold",),
    "top": ("share", "threshold"),
    "exceedance": ("threshold", "certainty"),
    "interval": (),
    "epsilon": ("fdr",),
    "cut": ("certainty", "fdr"),
    "frontier": (),
    "substantial_frontier": (),
}
_SUBSTANTIAL = 1.96  # standard deviations of all borders' differences


@dataclass(frozen=True)
class Rule:
    """A rule and its settings. `fdr` is None unless it has q-values; `mass` is an interval's.

    With `only_cuts`, the rule "fdr" looks at the borders that are more likely cut than not.
    `of_cliffs` marks a scale on which a difference can be exactly 0.
    """

    name: str
    fdr: float | None
    threshold: float | Floats | None
    share: float
    certainty: float
    mass: float
    only_cuts: bool
    of_cliffs: bool
    has_own_threshold: bool

    @classmethod
    def resolve(
        cls,
        name: str | None,
        fdr: float | None,
        threshold: float | None,
        share: float | None,
        certainty: float | None,
        mass: float,
        *,
        prefer_cuts: bool,
        least: float | Floats | None = None,
    ) -> Self:
        """Fill in the defaults, and refuse an option that the rule would ignore.

        `least` is the default threshold of a scale that has cliffs.
        """
        check_fractions(fdr=fdr, share=share, certainty=certainty, level=mass)
        check_threshold(threshold)
        options = {"fdr": fdr, "threshold": threshold, "share": share, "certainty": certainty}
        given = [option for option, value in options.items() if value is not None]
        only_cuts = prefer_cuts and name is None
        if name is None:
            name = _implied(given) if least is None else _implied_for_cliffs(given)
        check_choice("rule", name, _OPTIONS)
        if unused := [option for option in given if option not in _OPTIONS[name]]:
            raise ValueError(
                f'The rule "{name}" does not use `{unused[0]}`. Leave it out, or set `rule`.'
            )
        size = least if threshold is None and "threshold" in _OPTIONS[name] else threshold
        if name in ("threshold", "exceedance") and size is None:
            raise ValueError(f'The rule "{name}" needs `threshold`, the least that matters.')
        if name == "cut" and len(given) > 1:
            raise ValueError('The rule "cut" takes `certainty` or `fdr`, but not both.')
        if name in ("fdr", "epsilon") and fdr is None:
            fdr = rules.USUAL_FDR
        kinds = only_cuts, least is not None, threshold is not None
        return cls(name, fdr, size, share or 0.1, certainty or 0.5, mass, *kinds)

    @property
    def _size(self) -> str:
        """The threshold in words."""
        return "its threshold" if isinstance(self.threshold, np.ndarray) else f"{self.threshold:g}"

    def weigh(self, question: Question) -> tuple[Columns, dict[str, Any]]:
        """What the rule needs to know of each border on its own, and notes on what that means."""
        probability, notes = self._probability(question)
        found = {"probability": probability, "has_data": question.has_data}
        if self._tests_differences:
            found["tail_area"] = question.tail_area
            if self.only_cuts:
                found["tail_area"] = np.where(question.cut_probability > 0.5, found["tail_area"], 1)
            if question.lean is not None:
                found["lean"] = question.lean
            if question.lean is not None and question.must_pass_alone:
                found["own_tail_area"] = np.minimum(2 * question.lean, 1)
        elif self.name in ("top", "threshold"):
            found["size"] = np.abs(question.blv)
        elif self.name == "interval":
            found["is_clear"] = evidence.clearance(question.centred, self.mass) > 0
        elif self.name.endswith("frontier"):
            found["is_clear"] = evidence.separation(question.source, self.mass) > 0
            means = evidence.sizes(question.source, signed=True, median=False, mass=0.5)[0]
            found["size"] = np.abs(means)
        return found, {"rule": self.name, "boundary": self._describe(question), **notes}

    def decide(self, found: Columns) -> Columns:
        """From what `weigh` found on all the map's borders, the columns from ``probability`` on."""
        has_data = found["has_data"]
        columns = {"probability": found["probability"][0]}
        if self.fdr is None:
            by_model = self._passes(found)
            return columns | rules.verdicts(by_model, by_model & has_data, has_data)
        q_values = self._q_values(found)
        supported = rules.supported(q_values, found.get("lean"), has_data, self.fdr)
        if "own_tail_area" in found:
            supported = np.maximum(supported, rules.bh_q_values(found["own_tail_area"]))
        columns["q_value"] = supported[0]
        return columns | rules.verdicts(q_values <= self.fdr, supported <= self.fdr, has_data)

    @property
    def _tests_differences(self) -> bool:
        """Whether this is the default rule. The others with q-values average probabilities."""
        return self.name == "fdr" and not self.of_cliffs

    def _q_values(self, found: Columns) -> Floats:
        """By the model alone."""
        probability = found["probability"]
        if self._tests_differences:
            q_values = rules.bh_q_values(found["tail_area"])
            return q_values if self.threshold is None else np.maximum(q_values, 1 - probability)
        q_values = rules.expected_false_share(probability)
        # Many sure cliffs would otherwise leave room for a few that are surely none.
        return np.where(probability > 0.5, q_values, 1.0) if self.name == "fdr" else q_values

    def _passes(self, found: Columns) -> Bools:
        """The verdict of a rule without q-values."""
        if self.name == "top":
            known = np.where(found["has_data"], found["size"][0], np.nan)
            return found["size"] > rules.top_cutoff(known, self.share)
        if self.name == "threshold":
            return found["size"] > np.asarray(self.threshold)
        if self.name == "substantial_frontier":
            return found["is_clear"] & _is_substantial(found["size"], found["has_data"])
        return found.get("is_clear", found["probability"] > self.certainty)

    def _probability(self, question: Question) -> tuple[Floats, dict[str, Any]]:
        if self.name == "epsilon":
            values, epsilon = evidence.epsilon_probability(question.centred)
            return values, {"probability": _BEYOND_EPSILON, "epsilon": epsilon.tolist()}
        if self.threshold is not None:
            meaning = f"P(difference > {self._size})"
            return evidence.exceedance(question.source, self.threshold), {"probability": meaning}
        if self.name == "cut" or contrasts.has_cuts(question.fit):
            return question.cut_probability, {"probability": CUT}
        meaning = "P(direction)" if question.source.has_sign else "P(above average)"
        return evidence.direction(question.centred), {"probability": meaning}

    def _describe(self, question: Question) -> str:
        """The rule in a few words, for a legend. Only one that holds a rate names it."""
        if self.fdr is not None and self.name == "fdr":
            size = f", for differences over {self._size}" if self.has_own_threshold else ""
            return rules.in_words(self.fdr, self.of_cliffs or question.rests_on_data) + size
        if self.fdr is not None:
            event = CUT if self.name == "cut" else _BEYOND_EPSILON
            return f"{event} averages {1 - self.fdr:g}"
        if self.name == "top":
            return f"top {100 * self.share:g}%"
        if self.name == "threshold":
            return f"BLV > {self._size}"
        if self.name == "interval":
            return f"{100 * self.mass:g}% interval excludes 0"
        if self.name.endswith("frontier"):
            large = ", and a large gap" * (self.name != "frontier")
            return f"the sides' {100 * self.mass:g}% intervals do not overlap{large}"
        event = "cut" if self.name == "cut" else f"difference > {self._size}"
        return f"P({event}) > {self.certainty:g}"


def _is_substantial(sizes: Floats, known: Bools) -> Bools:
    """Which side is the left one is arbitrary, so the differences' mean is taken as 0."""
    spread = np.sqrt((sizes[0] ** 2 * known).sum(axis=0) / known.sum(axis=0).clip(1))
    return sizes > _SUBSTANTIAL * spread


def _implied(given: list[str]) -> str:
    """The rule that a user who gave these options and no `rule` has in mind."""
    if "share" in given:
        return "top"
    if "fdr" in given:
        return "fdr"
    if "threshold" in given:
        return "exceedance"
    return "cut" if "certainty" in given else "fdr"


def _implied_for_cliffs(given: list[str]) -> str:
    """Here a threshold only says what a cliff is, so it leaves the rule as it was."""
    return "top" if "share" in given else "exceedance" if "certainty" in given else "fdr"
