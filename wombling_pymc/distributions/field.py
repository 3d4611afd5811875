"""The Gaussian field behind every CAR distribution, whose precision is B (x) Q(rho, cut).

B runs over the field's rows, which are its outcomes and periods. It is diagonal, a matrix Lambda,
the band R of an AR(1), or Lambda (x) R.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from wombling_pymc import layout
from wombling_pymc._gaussian.autoregression import AR1Process
from wombling_pymc._linalg import levels
from wombling_pymc._linalg.bands import Bands, bands_of
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats, Ints, Tensor, TensorLike
from wombling_pymc.distributions.ar1 import AR1, Timeline
from wombling_pymc.distributions.base import WholeRV, as_tensor, require_shape, with_known_shape
from wombling_pymc.distributions.labelled import in_order
from wombling_pymc.distributions.nested_graphs import NestedGraphs


class FieldInputs(NamedTuple):
    """The inputs of a `FieldRV`. `cut` and `rho_time` are empty where it has none.

    The last three enter no density. They say where the posterior lies, once a model knows.
    """

    rng: Any
    size: Any
    precision: Any
    rho: Any
    cut: Any
    rho_time: Any
    information: Any
    score: Any
    start: Any


class FieldRV(WholeRV):
    """A value has the axes (node, *`columns`), and then the periods if there is a `timeline`.

    Either the precision is a vector, and the columns are independent, each with its own rho and
    perhaps its own cuts. Or it is a matrix, and they share both. With a `mixture` the graph is
    random, and summed out of the density.
    """

    structure: PrecisionStructure
    columns: tuple[int, ...]
    timeline: Timeline | None
    mixture: NestedGraphs | None

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of nodes, columns and periods."""
        periods = len(self.timeline.gaps) + 1 if self.timeline else 1
        return self.structure.graph.n, self.columns[0] if self.columns else 1, periods

    @property
    def centred(self) -> tuple[bool, ...] | None:
        """The periods over which the whole field sums to zero, if it does."""
        return self.timeline.centred if self.timeline else None

    def as_rows(self, value: Tensor) -> Tensor:
        """With a row for each column and period. Kernels check no bounds, so this checks them."""
        return as_rows(pt.specify_shape(value, self.shape))

    def from_rows(self, rows: Tensor) -> Tensor:
        """The inverse of `as_rows`."""
        if self.ndim_supp == 3:
            return rows.T.reshape(self.shape)
        return rows.squeeze(0) if self.ndim_supp == 1 else rows.T

    def each(self, value: Tensor) -> Tensor:
        """A parameter for each column, or the matrix between them."""
        p = self.sizes[1]
        if isinstance(value, Constant):
            return pt.as_tensor(value.data + np.zeros(p))
        if value.ndim:
            return pt.specify_shape(value, (p,) * value.ndim)
        return value[None] if p == 1 else value * np.ones(p)

    def process(self, xp: Any, rho_time: Any) -> AR1Process:
        """In time."""
        assert self.timeline is not None
        return AR1Process.of(xp, rho_time, np.array(self.timeline.gaps), self.timeline.stationary)

    def order(self, given: FieldInputs) -> Ints | None:
        """Of the rows in B. Correlated outcomes make a narrow band only period after period."""
        _, p, periods = self.sizes
        is_reordered = self.timeline and given.precision.ndim == 2
        return np.arange(p * periods).reshape(p, periods).T.ravel() if is_reordered else None

    def bands(self, given: FieldInputs) -> Bands:
        """B times rho, and B times 1 - rho."""
        n, p, _ = self.sizes
        precision = self.each(given.precision)
        is_joint = precision.ndim == 2
        rho = given.rho if is_joint else self.each(given.rho)
        between = bands_of(precision) if is_joint else precision[None]
        if self.timeline is None:
            return Bands(*self._split(between, rho))
        rho_time = given.rho_time if is_joint else self.each(given.rho_time)
        diagonal, below = self.process(pt, rho_time).bands
        if is_joint:
            same, earlier = (bands_of(precision, 2 * p, k)[:, None] for k in (0, p))
            whole = same * diagonal[:, None] + earlier * below[:, None]
        else:
            whole = pt.stack([diagonal, below]) * precision[:, None]
        parts = self._split(whole, rho if is_joint else rho[:, None])
        smooth, rough = (part.reshape((2 * p if is_joint else 2, -1)) for part in parts)
        of_trend = n * between * (1 - rho)
        trend = Bands(of_trend * rho_time, of_trend * (1 - rho_time) ** 2)
        return Bands(smooth, rough, self.order(given), trend)

    def _split(self, bands: Tensor, rho: Tensor) -> tuple[Tensor, Tensor]:
        if self.structure.is_intrinsic:
            return bands, pt.zeros_like(bands)
        return bands * rho, bands * (1 - rho)

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> Floats:
        given = FieldInputs(None, None, *map(np.asarray, parameters))
        structure = self.structure
        n, p, periods = self.sizes
        rho = np.resize(given.rho, p)
        if self.mixture is not None:
            which = rng.choice(len(self.mixture.masses), p=self.mixture.masses)
            structure = structure.with_weights(self.mixture.weights(which))
        if not structure.is_intrinsic and not np.all((rho >= 0) & (rho < 1)):
            raise ValueError(f"{self.name} needs a spatial dependence in [0, 1), not {rho}.")
        field = rng.standard_normal((p, n, periods))
        for k in range(p):
            cut = given.cut if given.cut.ndim == 1 else given.cut[:, k]
            own = (
                structure.with_weights(structure.graph.weights * (1 - cut))
                if cut.size
                else structure
            )
            field[k] = own.unwhiten(field[k], rho[k])
        if self.timeline:
            process = self.process(np, np.resize(given.rho_time, p)[:, None])
            field *= np.sqrt(process.variance)
            for t in range(1, periods):
                field[..., t] += process.carry[..., t] * field[..., t - 1]
        root = np.linalg.cholesky(
            given.precision if given.precision.ndim == 2 else given.precision * np.eye(p)
        )
        field = np.linalg.solve(root.T, field.reshape(p, -1)).reshape(p, n, periods)
        if structure.n_levels:
            field += levels.draw(structure, p * periods, rng).reshape(p, periods, n).swapaxes(1, 2)
        if self.centred:
            field -= field[..., np.array(self.centred)].mean(axis=(1, 2), keepdims=True)
        return field.swapaxes(0, 1).reshape(self.shape)


def gaussian_field(
    name: str,
    structure: PrecisionStructure,
    precision: TensorLike,
    rho: TensorLike = 1.0,
    cut: TensorLike | None = None,
    /,
    time: AR1 | None = None,
    **asked: Any,
) -> Tensor:
    """Build a field. If all its parameters are scalars it has one column, and no axis for it."""
    if unknown := [f"{option}=" for option in asked if option not in ("shape", "size")]:
        raise TypeError(
            f"{name} takes no {listing(unknown)}. See help({name}) for what it does take. Only "
            "LerouxCAR and MCAR have rho= and cut=; with rho=0.99 they are all but intrinsic."
        )
    if not isinstance(time, AR1 | None):
        raise TypeError("time must be such as AR1(0.8), from wp.distributions.")
    if not structure.is_intrinsic and _is_fixed(rho) and not np.all(np.floor(rho) == 0):
        raise ValueError(
            f"The dependence of {name} must be at least 0 and below 1, not {rho!r}. In place of "
            "1, at which the field is improper, 0.99 is usual."
        )
    if _is_fixed(precision) and np.ndim(precision) < 2 and not np.all(np.greater(precision, 0)):
        raise ValueError(f"The precision of {name} must be positive, not {precision!r}.")
    nothing = np.zeros(0)
    metric = vars(getattr(cut, "tag", AR1)).get("dissimilarity")
    mixture = metric and metric.summed_over(structure.graph, rho)
    cut = nothing if cut is None or mixture else cut
    rho_time = time.rho if time else nothing
    cut = in_order(cut, layout.BORDER, layout.OUTCOME)
    precision = in_order(precision, layout.OUTCOME, layout.OUTCOME)
    rho, rho_time = (in_order(x, layout.OUTCOME) for x in (rho, rho_time))
    inputs = [as_tensor(precision), as_tensor(rho), as_tensor(cut, None), as_tensor(rho_time)]
    columns = _columns(name, structure, *(with_known_shape(x, None).type.shape for x in inputs))
    if mixture and (columns or time):
        raise ValueError("These cuts are summed out, for a field of one column. Give summed=False.")
    shape = (structure.graph.n, *columns)
    timeline = None
    if time:
        timeline = time.timeline(structure.kind == "leroux" and structure.n_groups > 0)
        periods = len(timeline.gaps) + 1
        structure = structure.in_periods(periods, *columns)
        shape = (*shape, periods)
    unset = *np.zeros((2, 0, 0)), np.zeros(shape)  # the last three of the `FieldInputs`
    held: dict[str, Any] = {"columns": columns, "timeline": timeline, "mixture": mixture}
    field = FieldRV.variable(name, shape, *inputs, *unset, structure=structure, **held)
    return require_shape(field, **asked)


def _is_fixed(value: Any) -> bool:
    return not hasattr(value, "owner")


def _columns(name: str, structure: PrecisionStructure, *shapes: Any) -> tuple[int, ...]:
    """The number of columns that the parameters call for, or nothing if they are scalars."""
    precision, rho, cut, rho_time = shapes
    rho_time = () if rho_time == (0,) else rho_time
    n_edges = structure.graph.n_edges
    if cut != (0,) and (len(cut) not in (1, 2) or cut[0] != n_edges):
        raise ValueError(
            f"The cut of {name} has the shape {cut}, but needs a row for each of the graph's "
            f"{n_edges:,} edges."
        )
    if len(precision) == 2 and (rho or rho_time or len(cut) == 2):
        raise ValueError(f"The outcomes of {name} share one rho and one cut for each edge.")
    lengths = {*precision, *rho, *cut[1:], *rho_time}
    if len(lengths) > 1 or len(precision) > 2 or len(rho) > 1 or len(rho_time) > 1:
        raise ValueError(
            f"The parameters of {name} disagree on the number of outcomes: their shapes are "
            f"{precision}, {rho} and {cut}."
        )
    p = max(lengths, default=1)
    if structure.level_sd is not None and len(structure.level_sd) not in (1, p):
        raise ValueError(f"level_sd must be one number, or one for each of the {p} columns.")
    return tuple(lengths)


def as_rows(field: Tensor) -> Tensor:
    """Lay a field out as (row, node), as the Ops take it."""
    nodes, *others = field.type.shape
    if len(others) > 1:
        field = field.reshape((nodes, int(np.prod(others))))
    return field.T if others else field[None]


def inputs_of(field: Tensor) -> FieldInputs:
    """Of a `FieldRV`'s variable."""
    return FieldInputs(*field.owner.inputs)


def has_cut(given: FieldInputs) -> bool:
    """Whether any edge may be cut in the density itself."""
    return given.cut.type.shape != (0,)
