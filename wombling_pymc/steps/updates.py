"""Exact updates of the variables that NUTS cannot move, such as cuts and labels.

An update works on plain arrays, so that PyMC's steps and `fit` share it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, singledispatch
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from pytensor.graph.traversal import ancestors

from wombling_pymc._compiler.interpreter import evaluate, starting_values
from wombling_pymc._compiler.kernel import Index, index
from wombling_pymc._linalg.ldl import SparsityPattern
from wombling_pymc._linalg.quadratic import EdgeEnergy
from wombling_pymc._sweeps import flips
from wombling_pymc._util import compat
from wombling_pymc._util.messages import ModelError, listing
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions.field import FieldRV, inputs_of
from wombling_pymc.geography.graph import Graph


@dataclass(frozen=True)
class Position:
    """What an update sees of a chain.

    Attributes
    ----------
    values : list of ndarray
        The (transformed) values of its variables, to be changed in place.
    needed : list of ndarray
        The values of the tensors that it asked for. They are up to date when the update begins.
    refresh : callable
        Works out `needed` again, after `values` have changed.
    """

    values: Sequence[np.ndarray]
    needed: Sequence[np.ndarray]
    rng: np.random.Generator
    refresh: Callable[[], None] = lambda: None

    def copy_values(self) -> list[np.ndarray]:
        """To go back to, should a move be refused."""
        return [value.copy() for value in self.values]

    def move_to(self, values: Sequence[np.ndarray]) -> None:
        """Change all values, and what is needed with them."""
        for target, value in zip(self.values, values, strict=True):
            target[...] = value
        self.refresh()

    def metropolis(self, log_ratio: float, before: Sequence[np.ndarray]) -> bool:
        """Whether a move that was made passes the test. If not, go back to the values `before`."""
        accepted = bool(log_ratio > -self.rng.standard_exponential())
        if not accepted:
            self.move_to(before)
        return accepted


class Update(Protocol):
    """Moves some variables, and returns statistics. All chains share it, so it has no state."""

    def __call__(self, position: Position) -> dict[str, float]: ...

    def disperse(self, position: Position) -> None:
        """Move to a random starting value."""


class BoundUpdate(NamedTuple):
    """An update, the `variables` that it alone moves, and the tensors whose values it needs.

    It may also change some variables `with_nuts`, which moves them too.
    """

    update: Update
    variables: list[Tensor]
    needed: list[Tensor]
    with_nuts: Sequence[Tensor] = ()

    @property
    def changed(self) -> list[Tensor]:
        """In the order of `Position.values`."""
        return [*self.variables, *self.with_nuts]


@dataclass(frozen=True)
class Fields:
    """The Leroux fields on one graph that share some cuts. Each has so many `periods`."""

    graph: Graph
    periods: tuple[int, ...] = (1,)

    @cached_property
    def pattern(self) -> SparsityPattern:
        return SparsityPattern.of(self.graph)

    @cached_property
    def links(self) -> tuple[Index, ...]:
        return flips.links(self.graph)

    @cached_property
    def _ends(self) -> tuple[Index, Index]:
        return index(self.graph.left), index(self.graph.right)

    def matrix(self, rho: float) -> tuple[Floats, Floats]:
        """The weights and the diagonal of Q."""
        return rho * self.graph.weights, np.full(self.graph.n, 1 - rho)

    def terms(
        self, needed: Sequence[np.ndarray], column: int | None
    ) -> tuple[Floats, float, float]:
        """What the fields' density says about a column of cuts, or about cuts that all share.

        `needed` begins with each field's rows, their `Bands.smooth` and rho. The result is the
        energy that cutting each edge releases, the power of the determinant, and rho.
        """
        released = 0.0
        n_rows = 0
        rhos = []
        each = zip(self.periods, needed[::3], needed[1::3], needed[2::3], strict=False)
        for periods, rows, smooth, rho in each:
            if column is not None:
                own = slice(column * periods, (column + 1) * periods)
                rows, smooth, rho = rows[own], smooth[:, own], rho[column : column + 1]
            released = released + EdgeEnergy.run(rows, smooth, *self._ends)
            n_rows += len(rows)
            rhos += rho.tolist()
        if min(rhos) != max(rhos):
            raise ModelError("Fields that share their cuts must share rho too.")
        return self.graph.weights * released, n_rows / 2, rhos[0]


@singledispatch
def update_for(op: Any, model: pm.Model, rv: Tensor) -> BoundUpdate:
    """The update that moves a variable. Each kind of Op registers its own."""
    raise NotImplementedError(f"{op} has no update of its own.")


def has_update(rv: Tensor) -> bool:
    """Whether a random variable has an update of its own."""
    is_known = update_for.dispatch(type(rv.owner.op)) is not update_for.dispatch(object)
    return is_known or hasattr(rv.tag, "update")


def update_of(model: pm.Model, rv: Tensor) -> BoundUpdate:
    """For a variable that `has_update`.

    Variables of any kind may share one. Each then has a function of the model as ``tag.update``.
    """
    joint = getattr(rv.tag, "update", None)
    return joint(model) if joint else update_for(rv.owner.op, model, rv)


def at_initial_point(model: pm.Model, tensors: Sequence[Tensor]) -> list[Floats]:
    """The values of some tensors at the model's initial point."""
    point = dict(zip(model.value_vars, starting_values(model, model.free_RVs, 0), strict=True))
    return evaluate(model.replace_rvs_by_values(tensors), point)


def fields_cut_by(
    model: pm.Model, rv: Tensor, cuts: Sequence[Tensor]
) -> tuple[Fields | None, list[Tensor]]:
    """The fields that are given one of the `cuts` that `rv` sets, and the tensors that they need.

    An update is exact only if nothing else depends on `rv`.
    """
    fields = []
    others = []
    for term in (*model.basic_RVs, *model.potentials):
        inputs = [term] if term in model.potentials else list(term.owner.inputs)
        if isinstance(term.owner.op, FieldRV) and inputs_of(term).cut in cuts:
            fields.append(term)
            inputs.remove(inputs_of(term).cut)
        if rv in ancestors(inputs, blockers=model.basic_RVs):
            others.append(f'"{term.name}"')
    if others:
        step = "Slice" if rv.dtype.startswith("float") else "BinaryGibbsMetropolis"
        raise ModelError(
            f'The edge step is exact only if "{rv.name}" is passed, as it is, to cut= of LerouxCAR '
            f"or MCAR and used nowhere else, but {listing(others)} depends on it in another way. "
            f'Sample with pm.sample(step=pm.{step}([model["{rv.name}"]])).'
        )
    graphs = {field.owner.op.structure.graph for field in fields}
    if len(graphs) > 1:
        raise ModelError(f'The fields that share "{rv.name}" must all be given the same graph.')
    needed = []
    for field in fields:
        op, given = field.owner.op, inputs_of(field)
        bands = op.bands(given)
        needed += [bands.ordered(op.as_rows(field)), bands.smooth, op.each(given.rho)]
    periods = tuple(field.owner.op.sizes[2] for field in fields)
    return Fields(graphs.pop(), periods) if graphs else None, needed


_REPORTS_TUNING = compat.steps_report_tuning()


def scalars(names: Sequence[str]) -> dict[str, tuple[type, list[int]]]:
    """An update's statistics, as a PyMC step declares them."""
    found: dict[str, tuple[type, list[int]]] = {name: (np.float64, []) for name in names}
    return found | ({"tune": (bool, [])} if _REPORTS_TUNING else {})


class UpdateStep(BlockedStep):
    """Applies an update under ``pm.sample``."""

    default_blocked = False
    _state_class = StepMethodState
    kind: ClassVar[type]
    tune = True

    def __init__(
        self,
        vars: Sequence[Tensor],
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        compile_kwargs: dict[str, Any] | None = None,
        **_: Any,
    ) -> None:
        model = pm.modelcontext(model)
        rv = model.values_to_rvs[get_value_vars_from_user_vars(vars, model)[0]]
        if self.competence(rv) != Competence.IDEAL:
            raise ValueError(f'{type(self).__name__} cannot update "{rv.name}", a {rv.owner.op}.')
        self.rng = get_random_generator(rng)
        bound = update_of(model, rv)
        self._update = bound.update
        self.vars = [model.rvs_to_values[variable] for variable in bound.variables]
        self._changed = [model.rvs_to_values[variable].name for variable in bound.changed]
        self._names = [variable.name for variable in model.value_vars]
        self._needed = pm.compile(
            model.value_vars,
            model.replace_rvs_by_values(bound.needed),
            on_unused_input="ignore",
            **(compile_kwargs or {}),
        )

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, Any], list[dict[str, float]]]:
        point = point | {name: np.array(point[name], order="C") for name in self._changed}
        needed: list[np.ndarray] = []

        def refresh() -> None:
            needed[:] = self._needed(*(point[name] for name in self._names))

        refresh()
        values = [point[name] for name in self._changed]
        statistics = self.apply(Position(values, needed, self.rng, refresh))
        return point, [statistics | ({"tune": self.tune} if _REPORTS_TUNING else {})]

    def reset_tuning(self) -> None:
        """PyMC calls this before each chain that reuses the step."""
        self.tune = True

    def apply(self, position: Position) -> dict[str, float]:
        """One iteration."""
        return self._update(position)

    @classmethod
    def competence(cls, var: Tensor, has_grad: bool = False) -> Competence:
        """Ideal for its own kind of variable, and of no use for any other."""
        own = update_for.dispatch(cls.kind)
        suits = var.owner is not None and update_for.dispatch(type(var.owner.op)) is own
        suits &= not hasattr(var.tag, "update")
        return Competence.IDEAL if suits else Competence.INCOMPATIBLE
