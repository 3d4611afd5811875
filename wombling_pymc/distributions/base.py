"""What the random variables of this package share."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.tensor.random.op import RandomVariable

from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._compiler.random import draw_in_python
from wombling_pymc._util.typing import Tensor, TensorLike
from wombling_pymc.geography import Areas, Graph


class WholeRV(RandomVariable):
    """A random variable that is drawn whole, in Python, and has no batch dimensions.

    A subclass lists in ``__props__`` the objects that it holds, such as a graph.
    """

    def __init__(
        self, name: str, signature: str, dtype: str, inplace: bool = False, **held: Any
    ) -> None:
        super().__init__(name=name, signature=signature, dtype=dtype, inplace=inplace)
        self.__dict__.update(held)
        self._print_name = (name, f"\\operatorname{{{name}}}")

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        """One draw."""
        raise NotImplementedError

    def rng_fn(self, rng: np.random.Generator, *parameters_and_size: Any) -> np.ndarray:
        *parameters, size = parameters_and_size
        if size:
            raise NotImplementedError(f"{self.name} has no batch dimensions.")
        return self.draw(np.random.default_rng(rng.integers(0, 2**62)), *parameters)

    def variable(self, *parameters: TensorLike, shape: Any = None, size: Any = None) -> Tensor:
        """Apply the Op, and check any shape that the user gave against the true one."""
        rng = pytensor.shared(np.random.default_rng())
        variable = self.make_node(rng, None, *parameters).default_output()
        wanted = known_shape(np.atleast_1d(np.array(shape, dtype=object)) if shape else ())
        if size or wanted not in ((), None, variable.type.shape):
            raise ValueError(
                f"With this graph and these parameters {self.name} has the shape "
                f"{variable.type.shape}, which its dims, shape or size contradict. It takes one "
                "column for each entry of a vector of parameters, and has no other batch dimension."
            )
        return variable

    def __str__(self) -> str:
        return f"{self.name}_rv"


draw_in_python(WholeRV)


def known_shape(sizes: Any) -> tuple[int, ...] | None:
    """The present values of symbolic sizes, which may be the lengths of a model's dims."""
    folded = constant_fold([pt.as_tensor(size) for size in sizes], raise_not_constant=False)
    return tuple(map(int, evaluate([pt.as_tensor(size) for size in folded])))


def with_known_shape(value: TensorLike, dtype: str | None = "float64") -> Tensor:
    """A tensor whose type states its shape."""
    tensor = (
        pt.as_tensor(value) if hasattr(value, "owner") else pt.as_tensor(np.asarray(value, dtype))
    )
    tensor = tensor if dtype is None else tensor.astype(dtype)
    if None not in tensor.type.shape:
        return tensor
    return pt.specify_shape(tensor, known_shape(list(tensor.shape)))


def require_graph(graph: object, which: str = "areas.graph") -> Graph:
    """Refuse anything but a `Graph`."""
    if not isinstance(graph, Graph):
        raise TypeError(
            f"Expected a graph such as {which}, not {type(graph).__name__}. "
            "Areas(frame, neighbors=...) builds one from a matrix, pairs or libpysal weights."
        )
    return graph


def require_cuttable(areas: Areas) -> None:
    """Refuse a map whose edges cannot be random."""
    graph = areas.graph
    borders = areas.contiguity
    if not np.array_equal([graph.left, graph.right], [borders.left, borders.right]):
        raise ValueError(
            "This model cuts borders, so its weights must join all neighbours and no other pair. "
            f"This map's weights join {graph.n_edges:,} pairs, which are not its "
            f"{borders.n_edges:,} borders. Change the borders themselves with areas.with_edges."
        )
