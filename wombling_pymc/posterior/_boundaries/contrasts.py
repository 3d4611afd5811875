"""Draws of the differences across borders, made a few borders at a time."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._families import FAMILIES
from wombling_pymc._fit import draws
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.names import family_name
from wombling_pymc._fit.older_fits import terms_of
from wombling_pymc._fit.panels import Outcomes, Panels, stacked_draws
from wombling_pymc._fit.spec import AREA_SCALES, Scale
from wombling_pymc._util import compat
from wombling_pymc._util.cores import usable_cores
from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Bools, Fit, Ints
from wombling_pymc.geography import Areas
from wombling_pymc.models._registry import PLAIN, spec_of, specs

Combine: TypeAlias = Literal["mean", "all"] | None

_MOST_THREADS = 4  # each holds a chunk and its copies, so memory would grow with the machine


@dataclass(frozen=True)
class Contrasts:
    """A recipe for draws with the axes (border, panel, sample), which never holds them all.

    Attributes
    ----------
    values : ndarray
        The stored draws, as `stacked_draws` gives them.
    left, right : ndarray
        For each border, the positions in `values` whose difference is taken. `right` is None if
        the values belong to the borders themselves.
    panels : Panels
    transform : callable, optional
        Applied to the values before the difference is taken.
    combine : {"mean", "all", None}
        How several panels become one result.
    """

    values: Array
    left: Ints
    right: Ints | None
    panels: Panels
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
        return map(self._chunk, self._parts())

    def _parts(self) -> Iterator[slice]:
        return draws.chunks(len(self.left), self.n_samples * len(self.panels.positions))

    def _chunk(self, part: slice) -> Array:
        if self.right is None:
            chunk = self._read(self.left[part])
        else:  # an area has several borders, and is read once for all of them
            needed, where = np.unique([self.left[part], self.right[part]], return_inverse=True)
            values = self._read(needed)
            left, right = where.reshape(2, -1)
            chunk = values[left] - values[right]
        return chunk.mean(axis=1, keepdims=True) if self.combine == "mean" else chunk

    def _read(self, positions: Ints) -> Array:
        """Copy some places out of `values`, with the axes (place, panel, sample)."""
        panels = self.panels.positions
        dtype = np.result_type(self.values, np.float32)
        taken = np.empty((len(positions), len(panels), *self.values.shape[:2]), dtype)
        for chain, block in enumerate(self.values):
            # `take` is the faster, but would first copy a block that is not contiguous.
            rows = (
                block.take(positions, axis=1) if block.flags.c_contiguous else block[:, positions]
            )
            for k, panel in enumerate(panels):
                taken[:, k, chain] = rows[:, :, panel].T
        taken = taken.reshape(len(positions), len(panels), self.n_samples)
        return taken if self.transform is None else self.transform(taken)

    def least_over_panels(self, evidence: Array) -> Array:
        """With ``combine="all"``, keep the least value over the panels."""
        return evidence.min(axis=1, keepdims=True) if self.combine == "all" else evidence

    def map(self, summarise: Callable[[Array], Array]) -> Array:
        """Summarise the chunks, several at once, and join the results along the borders."""
        with ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS)) as pool:
            results = list(pool.map(lambda part: summarise(self._chunk(part)), self._parts()))
        return np.concatenate(results)

    def intervals(self, mass: float) -> Array:
        """The low end, the median and the high end, with the axes (end, border, panel)."""
        ends = self.map(lambda chunk: np.stack(draws.interval(chunk, mass), axis=-1))
        return np.moveaxis(ends, -1, 0)

    def only(self, rows: Ints) -> Self:
        """The same for some of the borders."""
        right = None if self.right is None else self.right[rows]
        return replace(self, left=self.left[rows], right=right)


def has_cuts(fit: Fit) -> bool:
    """Whether the fit has draws of random edges."""
    return spec_of(fit).has_cuts and layout.CUT in draws.posterior_of(fit)


def has_cuts_in(fit: Fit, on: str) -> bool:
    """Whether the cuts bear on what is compared. They say nothing of an uncut term."""
    if not has_cuts(fit) or draws.is_group(fit, on):
        return False
    terms = terms_of(draws.constants_of(fit), draws.posterior_of(fit).data_vars) or []
    compared = [x for x in terms if x.field == on or (on == "residual" and not x.has_design)]
    # Any other variable, such as the risk, may hold a term that is cut.
    return not compared or any(term.may_be_cut for term in compared)


def is_ratio(fit: Fit) -> bool:
    """Whether ``relative_risk`` is one, and not the fitted mean of a measurement."""
    family = FAMILIES.get(str(family_name(draws.constants_of(fit))))
    return family is None or family.is_count


def about_outcome(fit: Fit) -> dict[str, Any]:
    """For a table's ``attrs``, so that its figures can be put in the outcome's own terms."""
    found: dict[str, Any] = {} if is_ratio(fit) else {"is_measurement": True}
    name = draws.constants_of(fit).get(layout.OUTCOME_NAME)
    return found if name is None else found | {layout.OUTCOME: name.item()}


def scale_of(fit: Fit, on: str) -> Scale:
    """What `on` refers to. Over the areas, that may be any variable of the fit."""
    spec = spec_of(fit)
    _require_areas(fit)
    if spec.place != layout.AREA:
        check_choice("on", on, spec.scales)
    if draws.is_group(fit, on):
        return Scale(on, is_term=True)
    if on in spec.unidentified:
        raise ValueError(f'"{on}" means nothing alone. Use one of {listing(spec.scales)}.')
    owners = [other.name for other in specs().values() if other.default_scale == on]
    if spec is not PLAIN and on not in spec.scales and on not in draws.posterior_of(fit) and owners:
        raise ValueError(f'on="{on}" needs a fit of {listing(owners)}, and this is of {spec.name}.')
    return spec.scales.get(on, Scale(on))


def _require_areas(fit: Fit) -> None:
    if spec_of(fit).place == layout.POINT:
        raise ValueError(
            "This is a fit to points, and has no areas. Use `surface` for its values, and "
            "`curves(idata, areas)` to test a map's borders."
        )


def wrap_user_draws(fit: Fit, on: str | xr.DataArray | None) -> tuple[Fit, str]:
    """A fit and a name. Where `on` holds the user's own draws, it is a fit of those alone."""
    if on is None:
        return fit, spec_of(fit).default_scale
    if isinstance(on, str):
        return fit, on
    if not isinstance(on, xr.DataArray):
        raise TypeError(f"`on` is a name or an xarray.DataArray; got {type(on).__name__}.")
    if on.name == layout.RELATIVE_RISK and on.equals(draws.posterior_of(fit).get(on.name)):
        return fit, layout.RELATIVE_RISK
    # xarray keeps a name through arithmetic, so one that has a meaning here proves nothing.
    name = "draws" if on.name in (None, layout.CUT, *AREA_SCALES) else str(on.name)
    of_model = (layout.TERMS, layout.MODEL_NAME, layout.FAMILY_NAME, layout.MODEL, layout.FAMILY)
    constants = draws.constants_of(fit).drop_vars(of_model, errors="ignore")
    own = {"posterior": on.to_dataset(name=name), "constant_data": constants}
    return compat.make_fit(own), name


def area_variable(fit: Fit, on: str) -> tuple[xr.DataArray, Callable[[Array], Array] | None]:
    """The draws over the areas that `on` refers to, and the function to apply to them."""
    _require_areas(fit)
    if spec_of(fit).place != layout.AREA:
        raise ValueError(
            "A model of the borders has no draws for areas. Use `boundaries` or `blv`."
        )
    scale = scale_of(fit, on)
    values = draws.variable(fit, scale.variable, layout.AREA)
    array = stacked_draws(values)
    least, most = array.min(), array.max()
    if not np.isfinite([least, most]).all():
        broken = values[layout.AREA].to_numpy()[~np.isfinite(array).all(axis=(0, 1, 3))]
        raise ValueError(
            f'Some draws of "{values.name}" are not finite in {counted(len(broken), "area")}: '
            f"{listing(broken)}. The sampler has failed; check the model and its priors."
        )
    if scale.transform is np.log and least <= 0:
        raise ValueError('Some fitted values are not positive. Use on="relative_risk".')
    return values, scale.transform


def differences(
    fit: Fit, areas: Areas, on: str, outcome: Outcomes = None, combine: Combine = None
) -> Contrasts:
    """The left area's value less the right one's; in a model of the borders, the fitted size."""
    check_choice("combine", combine, (None, "mean", "all"))
    if spec_of(fit).place == layout.AREA:
        values, transform = area_variable(fit, on)
        positions = draws.area_positions(fit, areas)
        left, right = positions[areas.contiguity.left], positions[areas.contiguity.right]
    else:
        scale = scale_of(fit, on)
        values = draws.variable(fit, scale.variable, layout.BORDER)
        transform = scale.transform
        left, right = draws.border_positions(fit, areas), None
    panels = Panels.of(values, outcome)
    if combine and not panels.axes:
        raise ValueError(f'`combine` needs several outcomes or periods, and "{on}" has one here.')
    if combine and layout.TIME in panels.axes and (observed := observed_periods(fit)).any():
        without_forecasts = panels.positions.reshape(-1, len(observed))[:, observed]
        panels = replace(panels, positions=without_forecasts.ravel())
    panels = panels.combined() if combine else panels
    return Contrasts(stacked_draws(values), left, right, panels, transform, combine)


def observed_periods(fit: Fit) -> Bools:
    """Which of a fit's periods have any data. The others are forecasts."""
    periods = draws.posterior_of(fit)[layout.TIME]
    held = draws.constants_of(fit).get(layout.HAS_DATA)
    if held is None or layout.TIME not in held.dims:
        return np.ones(len(periods), dtype=bool)
    held = held.reindex({layout.TIME: periods}, fill_value=1)
    return held.any([dim for dim in held.dims if dim != layout.TIME]).to_numpy()
