"""A rule for boundaries with its options: which one is meant, and what it decides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from wombling_pymc._fit.draws import Array
from wombling_pymc._util.options import check_choice, check_fractions, check_threshold
from wombling_pymc._util.typing import Floats
from wombling_pymc.posterior._boundaries import evidence, rules
from wombling_pymc.posterior._boundaries.contrasts import Contrasts

RuleName: TypeAlias = Literal["fdr", "threshold", "top", "exceedance", "interval", "epsilon", "cut"]

_USUAL_FDR = 0.05
_OPTIONS = {
    "fdr": ("fdr", "threshold"),
    "threshold": ("threshold",),
    "top": ("share", "threshold"),
    "exceedance": ("threshold", "certainty"),
    "interval": (),
    "epsilon": ("fdr",),
    "cut": ("certainty", "fdr"),
}


@dataclass(frozen=True)
class Rule:
    """A rule and its settings. `fdr` is None unless the rule controls false discoveries.

    Where the risks are all alike, nothing tells a model which borders to cut, and it cuts some all
    the same. So where cuts are the default rule, that is `guarded`: the cuts stand only if the
    risks differ across at least one of them.
    """

    name: str
    fdr: float | None
    threshold: float | Floats | None
    share: float
    certainty: float
    level: float
    guarded: bool
    has_own_threshold: bool

    @classmethod
    def resolve(
        cls,
        name: str | None,
        fdr: float | None,
        threshold: float | None,
        share: float | None,
        certainty: float | None,
        level: float,
        *,
        prefer_cuts: bool,
        least: float | Floats | None = None,
    ) -> Self:
        """Fill in the defaults, and refuse an option that the rule would ignore.

        `least` is the default threshold of a scale that has cliffs.
        """
        check_fractions(fdr=fdr, share=share, certainty=certainty, level=level)
        check_threshold(threshold)
        options = {"fdr": fdr, "threshold": threshold, "share": share, "certainty": certainty}
        given = [option for option, value in options.items() if value is not None]
        guarded = prefer_cuts and name is None and not given
        if name is None:
            name = _implied(given, prefer_cuts) if least is None else _implied_for_cliffs(given)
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
            fdr = _USUAL_FDR
        is_own = threshold is not None
        return cls(name, fdr, size, share or 0.1, certainty or 0.5, level, guarded, is_own)

    @property
    def leaves_probability(self) -> bool:
        """Whether the rule defines no probability of its own."""
        return self.threshold is None and self.name != "epsilon"

    @property
    def _size(self) -> str:
        """The threshold in words."""
        return "its threshold" if isinstance(self.threshold, np.ndarray) else f"{self.threshold:g}"

    def apply(
        self,
        source: Contrasts,
        tested: Contrasts,
        cuts: Contrasts | None,
        blv: Floats,
        tail_area: Callable[[], Floats],
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        """The columns from ``probability`` on, and notes on what they mean."""
        centred = source if source.has_sign else tested  # zero stands for no boundary
        probability, notes = self._probability(source, centred, cuts)
        columns: dict[str, Array] = {"probability": probability}
        if self.fdr is not None:
            columns["q_value"] = (
                rules.bh_q_values(tail_area())
                if self.name == "fdr" and self.threshold is None
                else rules.expected_false_share(probability)
            )
            columns["boundary"] = columns["q_value"] <= self.fdr
        elif self.name == "top":
            columns["boundary"] = rules.top_share(np.abs(blv), self.share)
        elif self.name == "threshold":
            columns["boundary"] = np.abs(blv) > np.asarray(self.threshold)
        elif self.name == "interval":
            columns["boundary"] = evidence.excludes_zero(centred, self.level)
        else:
            columns["boundary"] = probability > self.certainty
        words = self._describe()
        if self.guarded and (cut := columns["boundary"]).any():
            tails = tail_area()[cut[:, 0]].reshape(-1, 1)
            if rules.bh_q_values(tails).min() > _USUAL_FDR:
                columns["boundary"] = np.zeros_like(cut)
                words = "risks differ across no cut"
        return columns, {"rule": self.name, "boundary": words, **notes}

    def _probability(
        self, source: Contrasts, centred: Contrasts, cuts: Contrasts | None
    ) -> tuple[Floats, dict[str, Any]]:
        if self.name == "epsilon":
            values, epsilon = evidence.epsilon_probability(centred)
            meaning = "P(difference > \N{GREEK SMALL LETTER EPSILON} sd)"
            return values, {"probability": meaning, "epsilon": epsilon.tolist()}
        if self.threshold is not None:
            meaning = f"P(difference > {self._size})"
            return evidence.exceedance(source, self.threshold), {"probability": meaning}
        if cuts is not None:
            return evidence.cut_probability(cuts), {"probability": "P(cut)"}
        meaning = "P(direction)" if source.has_sign else "P(above average)"
        return evidence.direction(centred), {"probability": meaning}

    def _describe(self) -> str:
        """The rule in a few words, for a legend."""
        if self.fdr is not None:
            size = f", for differences over {self._size}" if self.has_own_threshold else ""
            return f"FDR {100 * self.fdr:g}%{size}"
        if self.name == "top":
            return f"top {100 * self.share:g}%"
        if self.name == "threshold":
            return f"BLV > {self._size}"
        if self.name == "interval":
            return f"{100 * self.level:g}% interval excludes 0"
        event = "cut" if self.name == "cut" else f"difference > {self._size}"
        return f"P({event}) > {self.certainty:g}"


def _implied(given: list[str], prefer_cuts: bool) -> str:
    """The rule that a user who gave these options and no `rule` has in mind."""
    if "share" in given:
        return "top"
    if "fdr" in given:
        return "fdr"
    if "threshold" in given:
        return "exceedance"
    return "cut" if prefer_cuts or "certainty" in given else "fdr"


def _implied_for_cliffs(given: list[str]) -> str:
    """Here a threshold only says what a cliff is, so it leaves the rule as it was."""
    return "top" if "share" in given else "exceedance" if "certainty" in given else "fdr"
