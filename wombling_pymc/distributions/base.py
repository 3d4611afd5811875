"""What the random variables of this package share."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.pytensorf import constant_fold
from pytensor.tensor.random.op import RandomVariable

from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._compiler.random import draw_in_python
from wombling_pymc._util.typing import Tensor, TensorLike
from wombling_pymc.geography import Areas, Graph


class WholeRV(RandomVariable):
    """A random variable that is drawn whole, in Python, and has no batch dimensions.

    It has a fixed `shape`. What it has `held`, such as a graph, are its attributes too.
    """

    __props__ = (*RandomVariable.__props__, "shape", "held")

    def __init__(self, shape: tuple[int, ...], held: tuple[Any, ...], **props: Any) -> None:
        super().__init__(**props)
        self.shape = shape
        self.held = held
        self.__dict__.update(held)
        self._print_name = (self.name, f"\\operatorname{{{self.name}}}")

    @classmethod
    def variable(
        cls, name: str, shape: tuple[int, ...], *inputs: Any, dtype: str = "float64", **held: Any
    ) -> Tensor:
        """A variable of the distribution that is called `name`, with `inputs` as its parameters."""
        given = ",".join(_axes(f"a{k}", x.ndim) for k, x in enumerate(inputs))
        signature = f"{given}->{_axes('n', len(shape))}"
        op = cls(shape, tuple(held.items()), name=name, signature=signature, dtype=dtype)
        rng = pytensor.shared(np.random.default_rng())
        return op.make_node(rng, None, *inputs).default_output()

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> list[int]:
        return list(self.shape)

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        """One draw."""
        raise NotImplementedError

    def rng_fn(self, rng: np.random.Generator, *parameters_and_size: Any) -> np.ndarray:
        *parameters, size = parameters_and_size
        if size:
            raise NotImplementedError(f"{self.name} has no batch dimensions.")
        return self.draw(np.random.default_rng(rng.integers(0, 2**62)), *parameters)

    def __str__(self) -> str:
        return f"{self.name}_rv"


draw_in_python(WholeRV)


@_support_point.register(WholeRV)
def _start(op: WholeRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return pt.zeros(op.shape, dtype=rv.dtype)


def _axes(prefix: str, ndim: int) -> str:
    names = ",".join(f"{prefix}{axis}" for axis in range(ndim))
    return f"({names})"


def require_shape(variable: Tensor, shape: Any = None, size: Any = None) -> Tensor:
    """Check any shape that the user gave against the true one."""
    if size or known_shape(shape) not in ((), variable.type.shape):
        raise ValueError(
            f"With this graph and these parameters {variable.owner.op.name} has the shape "
            f"{variable.type.shape}, which its dims, shape or size contradict. It takes one "
            "column for each entry of a vector of parameters, and has no other batch dimension."
        )
    return variable


def known_shape(shape: Any) -> tuple[int, ...]:
    """The present values of symbolic sizes, which may be the lengths of a model's dims."""
    sizes = np.atleast_1d(np.array(shape, dtype=object)) if shape else ()
    folded = constant_fold([pt.as_tensor(size) for size in sizes], raise_not_constant=False)
    return tuple(map(int, evaluate([pt.as_tensor(size) for size in folded])))


def as_tensor(value: TensorLike, dtype: str | None = "float64") -> Tensor:
    """Numbers keep their precision. A variable stays itself, so that a record can name it."""
    tensor = pt.as_tensor(value if hasattr(value, "owner") else np.asarray(value, dtype))
    return tensor if dtype is None else tensor.astype(dtype)


def with_known_shape(value: TensorLike, dtype: str | None = "float64") -> Tensor:
    """A tensor whose type states its shape."""
    tensor = as_tensor(value, dtype)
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
