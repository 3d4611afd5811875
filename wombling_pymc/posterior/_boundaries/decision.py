"""A rule for boundaries with its options: which one is meant, and what it decides."""

from dataclasses import dataclass
from functools import partial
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
            name = _implied(given, of_cliffs=least is not None)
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

    def weigh(
        self, question: Question, blv: Floats, direction: Floats
    ) -> tuple[Columns, dict[str, Any]]:
        """What the rule needs to know of each border on its own, and notes on what that means.

        `blv` is the size of each difference, with its doubt, and `direction` its median.
        """
        probability, notes = self._probability(question)
        found = {"probability": probability, "has_data": question.has_data}
        # The words are for a legend. Only a rule that holds a rate names it.
        if self.name == "top":
            found["size"] = np.abs(blv)
            words = f"top {100 * self.share:g}%"
        elif self.name == "threshold":
            found["passes"] = np.abs(blv) > np.asarray(self.threshold)
            words = f"BLV > {self._size}"
        elif self.name == "interval":
            found["passes"] = evidence.clearance(question.centred, self.mass) > 0
            words = f"{100 * self.mass:g}% interval excludes 0"
        elif self.name.endswith("frontier"):
            found["passes"] = evidence.separation(question.source, self.mass) > 0
            words = f"the sides' {100 * self.mass:g}% intervals do not overlap"
            if self.name == "substantial_frontier":
                means = evidence.sizes(question.source, signed=True, median=False, mass=0.5)[0]
                found["size"] = np.abs(means)
                words += ", and a large gap"
        elif self.fdr is None:
            found["passes"] = probability > self.certainty
            words = f"{notes['probability']} > {self.certainty:g}"
        elif self.name == "fdr":
            tests, holds = ({}, True) if self.of_cliffs else question.tests(direction)
            found |= tests
            if tests and self.only_cuts:
                found["tail_area"] = np.where(question.cut_probability > 0.5, tests["tail_area"], 1)
            words = rules.in_words(self.fdr, holds)
            words += f", for differences over {self._size}" if self.has_own_threshold else ""
        else:
            words = f"{notes['probability']} averages {1 - self.fdr:g}"
        return found, {"rule": self.name, "boundary": words, **notes}

    def decide(self, found: Columns) -> Columns:
        """From what `weigh` found on all the map's borders, the columns from ``probability`` on."""
        columns = {"probability": found["probability"][0]}
        if self.fdr is not None:
            return columns | rules.at_rate(self._q_values(found), found, self.fdr)
        has_data = found["has_data"]
        if self.name == "top":
            known = np.where(has_data, found["size"][0], np.nan)
            passes = found["size"] > rules.top_cutoff(known, self.share)
        elif self.name == "substantial_frontier":
            passes = found["passes"] & _is_substantial(found["size"], has_data)
        else:
            passes = found["passes"]
        return columns | rules.verdicts(passes, passes & has_data, has_data)

    def _q_values(self, found: Columns) -> Floats:
        """By the model alone. The default rule has tail areas; the others average probabilities."""
        probability = found["probability"]
        if "tail_area" in found:
            q_values = rules.bh_q_values(found["tail_area"])
            return q_values if self.threshold is None else np.maximum(q_values, 1 - probability)
        q_values = rules.expected_false_share(probability)
        # Many sure cliffs would otherwise leave room for a few that are surely none.
        return np.where(probability > 0.5, q_values, 1.0) if self.name == "fdr" else q_values

    def _probability(self, question: Question) -> tuple[Floats, dict[str, Any]]:
        if self.name == "epsilon":
            values, epsilon = evidence.epsilon_probability(question.centred)
            return values, {"probability": _BEYOND_EPSILON, "epsilon": epsilon.tolist()}
        if self.threshold is not None:
            source = question.source
            values = evidence.probability(source, partial(evidence.exceeds, source, self.threshold))
            return values, {"probability": f"P(difference > {self._size})"}
        if self.name == "cut" or contrasts.has_cuts_in(question.fit, question.on):
            return question.cut_probability, {"probability": CUT}
        meaning = "P(direction)" if question.source.has_sign else "P(above average)"
        return evidence.direction(question.centred), {"probability": meaning}


def _is_substantial(sizes: Floats, known: Bools) -> Bools:
    """Which side is the left one is arbitrary, so the differences' mean is taken as 0."""
    spread = np.sqrt((sizes[0] ** 2 * known).sum(axis=0) / known.sum(axis=0).clip(1))
    return sizes > _SUBSTANTIAL * spread


def _implied(given: list[str], *, of_cliffs: bool) -> str:
    """The rule that a user who gave these options and no `rule` has in mind."""
    if "share" in given:
        return "top"
    if of_cliffs:  # a threshold only says what a cliff is, so it leaves the rule as it was
        return "exceedance" if "certainty" in given else "fdr"
    if "fdr" in given:
        return "fdr"
    if "threshold" in given:
        return "exceedance"
    return "cut" if "certainty" in given else "fdr"
