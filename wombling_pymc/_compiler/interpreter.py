"""Work out a PyTensor graph node by node, for graphs that are not worth compiling."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import find_rng_nodes, reseed_rngs
from pytensor.compile import SharedVariable
from pytensor.graph import Apply
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from wombling_pymc._util.typing import Tensor


def evaluate(outputs: Sequence[Tensor], given: Mapping[Tensor, Any] | None = None) -> list[Any]:
    """Compute outputs without compiling anything."""
    known = dict(given or {})
    for node in toposort(outputs, blockers=list(known)):
        known.update(zip(node.outputs, perform(node, known), strict=True))
    return [value_of(output, known) for output in outputs]


class Interpreted:
    """`evaluate` for many values of the same inputs. What they do not affect is worked out once."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        self._inputs = inputs
        self._outputs = outputs
        self._nodes = []
        self._constants: dict[Tensor, Any] = {}
        varying = set(inputs)
        for node in toposort(outputs, blockers=inputs):
            if varying.isdisjoint(node.inputs):
                results = perform(node, self._constants)
                self._constants.update(zip(node.outputs, results, strict=True))
            else:
                varying.update(node.outputs)
                self._nodes.append(node)

    def __call__(self, *values: Any) -> list[Any]:
        known = self._constants | dict(zip(self._inputs, values, strict=True))
        for node in self._nodes:
            known.update(zip(node.outputs, perform(node, known), strict=True))
        return [value_of(output, known) for output in self._outputs]


def starting_values(model: pm.Model, variables: list[Tensor], seed: int) -> list[np.ndarray]:
    """The transformed values from which ``pm.sample`` would start, before its jitter."""
    strategies = model.rvs_to_initial_values
    expressions = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=strategies,
        return_transformed=True,
    )
    if any(isinstance(strategy, str) for strategy in strategies.values()):
        reseed_rngs(find_rng_nodes(expressions), seed)
    found = evaluate([expressions[model.free_RVs.index(rv)] for rv in variables])
    dtypes = [model.rvs_to_values[rv].dtype for rv in variables]
    return list(map(np.asarray, found, dtypes))


def value_of(variable: Tensor, known: Mapping[Tensor, Any]) -> Any:
    """Of a variable that is known, constant or shared."""
    if variable in known:
        return known[variable]
    if isinstance(variable, Constant):
        return variable.data
    if isinstance(variable, SharedVariable):
        return variable.get_value()
    raise ValueError(
        f"The model depends on {variable}, which is neither data nor a variable of it."
    )


def perform(node: Apply, known: Mapping[Tensor, Any]) -> list[Any]:
    """The values of a node's outputs."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, [value_of(variable, known) for variable in node.inputs], storage)
    return [cell[0] for cell in storage]
