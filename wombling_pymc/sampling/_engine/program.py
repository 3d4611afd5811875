"""A model, compiled: its log density, what to record of each draw, and where chains start."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc._compiler import native
from wombling_pymc._compiler.interpreter import evaluate, starting_values
from wombling_pymc._util.messages import ModelError, listing
from wombling_pymc._util.typing import Bools, Floats, Ints, Tensor
from wombling_pymc.sampling._engine.lowering import lower
from wombling_pymc.sampling.for_arviz import recorded_observations
from wombling_pymc.sampling.memory import as_stored
from wombling_pymc.steps.finding import find_updates
from wombling_pymc.steps.updates import Position, has_update

Key = tuple[str, str]
"""A group of the fit, and a variable in it."""


class Program:
    """What all chains share. `starts` has the variables of NUTS first, then the updated ones.

    NUTS has `n_continuous` of them, and `density` is None if that is 0. `moved` gives the positions
    of the variables that each update changes, and `wanted` has the tensors that they all need.
    `key` is equal for models of the same form, or None if that cannot be told.
    """

    def __init__(
        self, model: pm.Model, total_draws: int, seed: int, with_jumps: bool = True
    ) -> None:
        """Compile a model, unless a model of the same form was compiled before."""
        updates = find_updates(model, with_jumps)
        variables = in_sampling_order(model)
        self.updates = [bound.update for bound in updates]
        self.moved = [list(map(variables.index, bound.changed)) for bound in updates]
        self.starts = starting_values(model, variables, seed)
        self.n_continuous = split = sum(not has_update(rv) for rv in variables)

        values = [model.rvs_to_values[rv] for rv in variables]
        terms = model.logp(sum=False)
        shown = [*model.free_RVs, *model.deterministics]
        self.wanted = [tensor for bound in updates for tensor in bound.needed]
        tensors = model.replace_rvs_by_values([*shown, *self.wanted])
        outputs = {("posterior", v.name): t for v, t in zip(shown, tensors, strict=False)}
        named_terms = dict(zip([*model.basic_RVs, *model.potentials], terms, strict=True))
        observed = recorded_observations(model)
        outputs |= {("log_likelihood", rv.name): named_terms[rv] for rv in observed}
        given = dict(zip(values, self.starts, strict=True))
        examples = evaluate([*outputs.values(), *tensors[len(shown) :], *terms], given)
        _require_finite(dict(zip(named_terms, examples[-len(terms) :], strict=True)))

        examples = [np.asarray(example) for example in examples[: -len(terms)]]
        self.recorded = as_stored(dict(zip(outputs, examples, strict=False)), total_draws)
        rest = iter(examples[len(outputs) :])
        self.needed = [[next(rest) for _ in bound.needed] for bound in updates]

        stored = [tensor.astype(self.recorded[key].dtype.name) for key, tensor in outputs.items()]
        density = lower(values, [pt.add(*(term.sum() for term in terms))], values[split:])
        record = lower(values, [*stored, *tensors[len(shown) :]])
        self.density: Any = native.density_function(density, split) if split else None
        self.record = native.record_function(record, split)
        self.density_data = density.data
        self.record_data = record.data
        self.key = density.key and record.key and density.key + record.key

    @property
    def is_updated(self) -> Bools:
        """For each coordinate of NUTS, whether an update moves it too."""
        sizes = np.array([start.size for start in self.starts[: self.n_continuous]], dtype=int)
        moved = [k for positions in self.moved for k in positions]
        return np.isin(np.arange(self.n_continuous), moved).repeat(sizes)

    def allocate(self, chains: int, draws: int) -> dict[Key, np.ndarray]:
        """Room for all draws."""
        return {
            key: np.empty((chains, draws, *example.shape), example.dtype)
            for key, example in self.recorded.items()
        }


class Chain:
    """One chain's state and its view of the program. It owns every array that its table names."""

    def __init__(
        self, program: Program, rows: list[np.ndarray], seed: np.random.SeedSequence
    ) -> None:
        self.program = program
        self.rng = np.random.default_rng(seed)
        split = program.n_continuous
        continuous = program.starts[:split]
        self.centre = np.concatenate([np.zeros(0), *(start.ravel() for start in continuous)])
        self.discrete = [np.array(start, order="C") for start in program.starts[split:]]
        self.needed = [[np.array(a[None], order="C") for a in group] for group in program.needed]
        self.rows = [*rows, *(array for group in self.needed for array in group)]
        inputs = (self.discrete + program.density_data, self.discrete + program.record_data)
        self.table: Ints = native.table([start.shape for start in continuous], *inputs, self.rows)
        self.done = 0
        self.is_under_way = False
        self.row = 0
        self._scratch = np.zeros(1)
        self._addresses = self._scratch.ctypes.data, self.table.ctypes.data

    def start(self) -> Floats:
        """A point near the centre at which the density is finite."""
        if self.program.density is None:
            return self.centre
        for spread in 0.7 ** np.arange(40):  # from ±1 down to a millionth
            point = self.centre + self.rng.uniform(-spread, spread, len(self.centre))
            if self.density(point) is not None:
                return point
        raise ValueError("The gradient of the model's log density is not finite near its start.")

    def density(self, point: Floats) -> tuple[float, Floats] | None:
        """The log density and its gradient, or None where they are not finite."""
        gradient = np.empty_like(point)
        value = np.empty(1)
        addresses = (array.ctypes.data for array in (point, gradient, value, self.table))
        failed = self.program.density.ctypes(len(point), *addresses)
        return None if failed else (float(value[0]), gradient)

    def write(self, point: Floats) -> None:
        """Record a draw in the present `row`. This also works out what the updates need."""
        self.table[native.ITERATION] = self.row
        self.program.record.ctypes(len(point), 1, point.ctypes.data, *self._addresses)
        self.require_recorded()

    def values(self, point: Floats) -> list[np.ndarray]:
        """The value of each variable. Those of NUTS are views of `point`."""
        continuous = self.program.starts[: self.program.n_continuous]
        parts = np.split(point, np.cumsum([start.size for start in continuous], dtype=int))
        views = [part.reshape(start.shape) for part, start in zip(parts, continuous, strict=False)]
        return views + self.discrete

    def positions(self, point: Floats) -> list[Position]:
        """What each update sees of this chain, while NUTS moves `point` in place."""
        refresh = partial(self.write, point)
        everything = self.values(point)
        found = []
        for moved, rows in zip(self.program.moved, self.needed, strict=True):
            values = [everything[k] for k in moved]
            found.append(Position(values, [row[0, ...] for row in rows], self.rng, refresh))
        return found

    def go_on_from(self, other: "Chain") -> None:
        """Take over where a chain without NUTS has stopped."""
        for mine, theirs in zip(self.discrete, other.discrete, strict=True):
            mine[...] = theirs
        self.is_under_way = True

    def disperse(self) -> Floats:
        """Move all variables to a random start, and return that of NUTS."""
        point = self.start()
        self.write(point)
        if self.is_under_way:
            return point
        for update, position in zip(self.program.updates, self.positions(point), strict=True):
            update.disperse(position)
        self.write(point)
        return point

    def require_recorded(self) -> None:
        """Raise an error if any draw could not be recorded."""
        output = self.table[native.FAULT]
        if output == native.NOT_COMPUTED:
            raise RuntimeError("The model's deterministic variables could not be computed.")
        if output != native.NO_FAULT:
            _, name = list(self.program.recorded)[output]
            raise ModelError(
                f'The shape of "{name}" changes from draw to draw, so its draws cannot be stored. '
                "Give it a fixed shape, as with pm.math.where in place of a mask."
            )


def in_sampling_order(model: pm.Model) -> list[Tensor]:
    """The free variables: those that NUTS moves, then those with an update of their own."""
    return sorted(model.free_RVs, key=has_update)


def _require_finite(terms: dict[Tensor, Any]) -> None:
    if bad := [f'"{rv.name}"' for rv, term in terms.items() if not np.isfinite(term).all()]:
        raise ModelError(
            f"The log density of {listing(bad)} is not finite at the starting values. Check that "
            "each prior, and each value that you fixed, lies in its parameter's range."
        )
