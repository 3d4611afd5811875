"""Is a border's gap wider in one set of panels than in another? Both are weighted sums of panels.

Two periods, two windows, the two ends of a fitted line and two outcomes are all such sums.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from wombling_pymc import layout
from wombling_pymc._families import NUMPY
from wombling_pymc._fit import monte_carlo
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.gathering import Columns, Findings
from wombling_pymc._fit.panels import Panels
from wombling_pymc._util.messages import warn
from wombling_pymc._util.typing import Bools, Fit, Floats
from wombling_pymc.posterior._boundaries import contrasts, evidence, rules
from wombling_pymc.posterior._boundaries.contrasts import Contrasts
from wombling_pymc.posterior._boundaries.own_data import OwnData, holds_data
from wombling_pymc.posterior._boundaries.question import Question

_SUSPECT_RISE = 0.1
_ROUNDING = 50  # units in the last place, after an exponential, a log and a weighted sum
_SUREST = 8  # a z-score beyond which a p-value near 1 has no digits left


@dataclass(frozen=True)
class _Sums(Contrasts):
    """The panels come in runs, and each run gives two sums, by the rows of `weights`."""

    weights: Floats = field(kw_only=True)

    def _chunk(self, part: slice) -> Array:
        runs = _in_runs(super()._chunk(part), self.weights)
        return (self.weights.astype(runs.dtype) @ runs).reshape(len(runs), -1, self.n_samples)


class _Growth(_Sums):
    """The second sum's gap less the first's."""

    def _chunk(self, part: slice) -> Array:
        gaps = np.abs(super()._chunk(part))
        growth = gaps[:, 1::2] - gaps[:, ::2]
        # In a model that allows no change, only rounding is left.
        return growth * (np.abs(growth) > _ROUNDING * np.finfo(gaps.dtype).eps * (1 + gaps[:, ::2]))


def scale_of_gaps(fit: Fit) -> str:
    """That on which a rise of the whole map changes no gap."""
    return "log_risk" if contrasts.is_ratio(fit) else layout.RELATIVE_RISK


def measure_growth(
    question: Question,
    panels: Panels,
    weights: Floats,
    fdr: float,
    mass: float,
    *,
    starts_smoother: bool = False,
    span: float | None = None,
) -> Findings:
    """What `changes` reports, for `panels` that come in runs. A trend has a `span` of time.

    A trend rests on so many observations that they can carry a verdict alone, where the model
    agrees on its direction. A model that expects no trends would shrink most of them away.
    """
    question = replace(question, source=replace(question.source, panels=panels))
    both = _Sums(**vars(question.source), weights=weights)
    gaps = both.map(lambda chunk: np.abs(chunk).mean(axis=-1))
    growth = _Growth(**vars(both))
    change, low, high = evidence.sizes(growth, signed=True, median=False, mass=mass)
    probability = evidence.direction(growth)
    # The normal curve reaches beyond the draws, but a gap's posterior may have a heavier tail.
    tail_area = np.maximum(evidence.tail_area(growth), np.minimum(1, 2 * (1 - probability)))
    if starts_smoother:
        tail_area = np.maximum(tail_area, _beyond_a_smooth_start(both, growth, gaps))

    known = _in_runs(question.has_data[..., None], weights)
    has_data = ((weights != 0) @ known > 0).all(axis=2)[..., 0] & (known.sum(axis=(2, 3)) > 1)
    data = OwnData.of(question.fit, question.areas, panels) if holds_data(question.fit) else None
    lean = None if data is None else _lean(data, weights, change[0] > 0)
    if span is not None and lean is not None:
        tail_area = np.where(change[0] == 0, 1, np.minimum(tail_area, 2 * lean.clip(0, 1)))
    columns = {"before": gaps[:, ::2], "after": gaps[:, 1::2]}
    columns |= {} if span is None else {"slope": change[0] / span}
    columns |= {"change": change[0], "low": low, "high": high, "probability": probability[0]}
    columns |= {"tail_area": tail_area, "has_data": has_data}
    columns |= {} if lean is None else {"lean": lean}
    notes = {
        "boundary": rules.in_words(fdr, holds=data is not None),
        "probability": "P(direction) of the change",
    }
    return Findings(panels, columns, notes, partial(_conclude, fdr))


def _conclude(fdr: float, found: Columns) -> Columns:
    columns = {k: x for k, x in found.items() if k not in ("tail_area", "lean", "has_data")}
    flags = rules.at_rate(rules.bh_q_values(found["tail_area"]), found, fdr)
    cases = [~flags.pop("boundary"), found["change"] > 0]
    verdict = np.select(cases, ["unsure", "widened"], "narrowed")
    return columns | {"q_value": flags.pop("q_value"), "verdict": verdict} | flags


def _in_runs(values: Array, weights: Floats) -> Array:
    """From the axes (border, panel, any) to (border, run, panel of the run, any)."""
    return values.reshape(len(values), -1, weights.shape[1], values.shape[-1])


def _lean(data: OwnData, weights: Floats, widened: Bools) -> Floats:
    """The chance that a border's own observations would lean this far if its gap had stayed.

    Each panel is tested against the nearest gaps that show no growth. The z-scores are then added,
    each in the units of a gap and with its weight in the growth.
    """
    family = data.family
    fitted = family.to_risk(NUMPY, data.predictor, data.baseline)
    fitted = np.log(fitted) if family.is_count else fitted
    gap = _in_runs(data.across(fitted), weights)
    signs = np.where(weights @ gap > 0, 1, -1)
    growth = weights.T @ (signs * [[-1], [1]])  # its slope in each panel's gap
    size = (growth**2).sum(axis=2, keepdims=True).clip(1e-300)
    shift = growth * (growth * gap).sum(axis=2, keepdims=True) / size
    shift = shift.reshape(fitted[data.left].shape)
    ends = fitted[data.left] - shift / 2, fitted[data.right] + shift / 2
    risks = map(np.exp, ends) if family.is_count else ends
    left, right = (family.to_predictor(NUMPY, risk, data.baseline[:1]) for risk in risks)
    left_first = (growth[..., :1] > 0) == widened[:, :, None, None]
    first, second = data.sides(left, right, left_first.reshape(len(gap), -1, 1))
    scores = -ndtri(family.lean(first, second, ())).clip(-_SUREST, _SUREST)
    variance = sum(x.variance / (x.mean**2 if family.is_count else 1) for x in (first, second))
    sd = np.abs(growth) * _in_runs(np.sqrt(np.where(np.isfinite(variance), variance, 0)), weights)
    score = (_in_runs(scores, weights) * sd).sum(axis=2) / np.linalg.norm(sd, axis=2).clip(1e-300)
    return ndtr(-monte_carlo.with_doubt(score))


def _beyond_a_smooth_start(both: Contrasts, growth: _Growth, gaps: Array) -> Array:
    """Tail areas for a model that smooths its first period most, and so shrinks every gap there.

    Each first gap is taken to have shrunk in the proportion that the map's average gap then grows.
    """
    before, after = gaps[:, ::2], gaps[:, 1::2]
    stretch = np.maximum(after.mean(axis=0) / before.mean(axis=0), 1)
    if (rise := stretch.max() - 1) > _SUSPECT_RISE:
        warn(
            f"The gaps grow by {rise:.0%} on average, but this model smooths its first period more "
            "than the rest, which makes them seem to. Only growth beyond that gets a verdict. To "
            "compare the periods fairly, fit the model with stationary=True."
        )
    shrunk = (stretch - 1) * np.abs(both.map(lambda chunk: chunk[:, ::2].mean(axis=-1)))
    score = (after - before - shrunk) / growth.map(lambda chunk: chunk.std(axis=-1))
    return np.where(after > before, rules.two_sided(score), 0)
