"""Draws of the differences across borders, made a few borders at a time."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

import numpy as np
import xarray as xr

from wombling_pymc import _compat, layout
from wombling_pymc._messages import counted, listing
from wombling_pymc._typing import Fit, Ints
from wombling_pymc.posterior import draws
from wombling_pymc.posterior.draws import Array, Outcomes
from wombling_pymc.posterior.options import check_choice

if TYPE_CHECKING:
    from wombling_pymc.geography import Areas

Combine: TypeAlias = Literal["mean", "all"] | None

_AREA_SCALES = {"log_risk": layout.RELATIVE_RISK, "residual": layout.FIELD}
_EDGE_SCALES = {"relative_risk": layout.EDGE_DIFFERENCE, "residual": layout.EDGE_EFFECT}


@dataclass(frozen=True)
class Contrasts:
    """A recipe for draws with the axes (border, outcome, sample), which never holds them all.

    Attributes
    ----------
    values : ndarray
        The stored draws, as `draws.as_array` gives them.
    left, right : ndarray
        For each border, the positions in `values` whose difference is taken. `right` is None if
        the values belong to the borders themselves.
    outcomes, labels
        The positions of the chosen outcomes, and their names if results are split by outcome.
    transform : callable, optional
        Applied to the values before the difference is taken.
    combine : {"mean", "all", None}
        How several outcomes become one result.
    """

    values: Array
    left: Ints
    right: Ints | None
    outcomes: Ints
    labels: list[Hashable] | None
    transform: Callable[[Array], Array] | None = None
    combine: Combine = None

    @property
    def n_samples(self) -> int:
        """The number of draws in all chains."""
        return self.values.shape[0] * self.values.shape[1]

    @property
    def has_sign(self) -> bool:
        """Whether these are differences between areas, and not values of the borders."""
        return self.right is not None

    def __iter__(self) -> Iterator[Array]:
        for part in draws.chunks(len(self.left), self.n_samples * len(self.outcomes)):
            if self.right is None:
                chunk = self._read(self.left[part])
            else:  # an area has several borders, and is read once for all of them
                needed, where = np.unique([self.left[part], self.right[part]], return_inverse=True)
                values, (left, right) = self._read(needed), where.reshape(2, -1)
                chunk = values[left] - values[right]
            yield chunk.mean(axis=1, keepdims=True) if self.combine == "mean" else chunk

    def _read(self, positions: Ints) -> Array:
        taken = draws.gather(self.values, positions, self.outcomes)
        taken = taken.astype(np.result_type(taken, np.float32), copy=False)
        return taken if self.transform is None else self.transform(taken)

    def weakest(self, evidence: Array) -> Array:
        """With ``combine="all"``, keep the least value over the outcomes."""
        return evidence.min(axis=1, keepdims=True) if self.combine == "all" else evidence

    def map(self, summarise: Callable[[Array], Array]) -> Array:
        """Summarise each chunk, and join the results along the borders."""
        return np.concatenate([summarise(chunk) for chunk in self])

    def only(self, rows: Ints) -> Self:
        """The same for some of the borders."""
        right = None if self.right is None else self.right[rows]
        return replace(self, left=self.left[rows], right=right)


def is_edge_domain(fit: Fit) -> bool:
    """Whether the model was fitted to the borders and not to the areas."""
    return layout.EDGE_DIFFERENCE in draws.posterior_of(fit)


def has_cuts(fit: Fit) -> bool:
    """Whether the model has random edges."""
    return layout.CUT in draws.posterior_of(fit)


def adopt(fit: Fit, on: str | xr.DataArray) -> tuple[Fit, str]:
    """Where `on` holds the user's own draws, a fit of those alone, and their name in it."""
    if isinstance(on, str):
        return fit, on
    if not isinstance(on, xr.DataArray):
        raise TypeError(f"`on` is a name or an xarray.DataArray; got {type(on).__name__}.")
    if on.name == layout.RELATIVE_RISK and on.equals(draws.posterior_of(fit).get(on.name)):
        return fit, layout.RELATIVE_RISK
    # xarray keeps a name through arithmetic, so one that has a meaning here proves nothing.
    taken = (None, layout.CUT, layout.RELATIVE_RISK, *_AREA_SCALES)
    name = "draws" if on.name in taken else str(on.name)
    own = {"posterior": on.to_dataset(name=name), "constant_data": draws.constants_of(fit)}
    return _compat.make_fit(own), name


def area_variable(fit: Fit, on: str) -> tuple[xr.DataArray, Callable[[Array], Array] | None]:
    """The draws over the areas that `on` refers to, and the function to apply to them."""
    if is_edge_domain(fit):
        raise ValueError("An edge-domain model has no draws for areas. Use `boundaries` or `blv`.")
    values = draws.variable(fit, _AREA_SCALES.get(on, on), layout.AREA)
    array = draws.as_array(values)
    least, most = array.min(), array.max()
    if not np.isfinite([least, most]).all():
        broken = values[layout.AREA].to_numpy()[~np.isfinite(array).all(axis=(0, 1, 3))]
        raise ValueError(
            f'Some draws of "{values.name}" are not finite in {counted(len(broken), "area")}: '
            f"{listing(broken)}. The sampler has failed; check the model and its priors."
        )
    if on == "log_risk" and least <= 0:
        raise ValueError('Some fitted values are not positive. Use on="relative_risk".')
    return values, np.log if on == "log_risk" else None


def differences(
    fit: Fit, areas: "Areas", on: str, outcome: Outcomes = None, combine: Combine = None
) -> Contrasts:
    """The left area's value less the right one's; for an edge-domain fit, the fitted size."""
    check_choice("combine", combine, (None, "mean", "all"))
    transform: Callable[[Array], Array] | None
    if is_edge_domain(fit):
        check_choice("on", on, _EDGE_SCALES)
        values = draws.variable(fit, _EDGE_SCALES[on], layout.BORDER)
        left, right, transform = draws.border_positions(fit, areas), None, np.exp
    else:
        values, transform = area_variable(fit, on)
        positions = draws.area_positions(fit, areas)
        left, right = positions[areas.contiguity.left], positions[areas.contiguity.right]
    outcomes, labels = draws.choose_outcomes(values, outcome)
    if combine and labels is None:
        raise ValueError(f'`combine` needs several outcomes, and "{on}" has one here.')
    labels = None if combine else labels
    return Contrasts(draws.as_array(values), left, right, outcomes, labels, transform, combine)


def cuts(fit: Fit, areas: "Areas", outcome: Outcomes = None, combine: Combine = None) -> Contrasts:
    """The indicators of a cut, which may be common to all outcomes."""
    if not has_cuts(fit):
        raise ValueError(
            "This model has no random edges, so no border is ever cut. Use another rule, or fit "
            "`dissimilarity` or a site-edge model."
        )
    values = draws.variable(fit, layout.CUT, layout.BORDER)
    outcome = outcome if layout.OUTCOME in values.dims else None
    outcomes, labels = draws.choose_outcomes(values, outcome)
    positions = draws.border_positions(fit, areas)
    return Contrasts(draws.as_array(values), positions, None, outcomes, labels, None, combine)


def for_testing(fit: Fit, contrasts: Contrasts, on: str) -> Contrasts:
    """The same comparison on the scale where its posterior is nearest to a normal one.

    A difference of risks has the sign of the difference of their logs. An edge-domain model
    knows sizes only, so there each border is held against the average one, draw by draw.
    """
    if not contrasts.has_sign:
        average = contrasts.values.mean(axis=(2, 3)).reshape(-1)
        return replace(contrasts, transform=lambda logs: logs - average)
    is_risk = on == layout.RELATIVE_RISK and draws.family_of(fit) != "gaussian"
    if is_risk and contrasts.combine != "mean" and contrasts.values.min() > 0:
        return replace(contrasts, transform=np.log)
    return contrasts
