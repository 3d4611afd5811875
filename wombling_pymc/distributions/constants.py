"""Put what describes a model into the constant data of its fits."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from wombling_pymc import layout
from wombling_pymc._util.typing import Tensor
from wombling_pymc.geography.graph import Graph


def store_constant(name: str, values: ArrayLike, dims: tuple[str, ...] = ()) -> Tensor:
    """Store values with the current model.

    They are constants, so that ``pm.set_data`` refuses to change them: it could not rebuild what
    follows from them. Build the model again for new data; that compiles nothing.
    """
    array = np.array(values, order="C")
    constant = pt.constant(array, name=name, dtype=array.dtype)
    pm.modelcontext(None).register_data_var(constant, dims=dims or None)
    return constant


def store_names(model: str, family: str) -> None:
    """Say what the model is. PyMC carries text into a fit, and into a copy, only as a label."""
    pm.modelcontext(None).add_coords({layout.MODEL_NAME: [model], layout.FAMILY_NAME: [family]})
    store_constant(layout.VERSION, layout.FORMAT_VERSION)
    store_constant(layout.NAMED, [[1]], (layout.MODEL_NAME, layout.FAMILY_NAME))


def store_order(*dims: str) -> None:
    """Mark those of these dimensions that the model has, so that a selection from a fit shows."""
    coords = pm.modelcontext(None).coords
    for dim in filter(coords.__contains__, dims):
        store_constant(
            layout.ORDER.format(dim), len(coords[dim]) + np.arange(len(coords[dim])), (dim,)
        )


def store_graph(dim: str, graph: Graph, weighted: bool = True) -> None:
    """Store its edges along a new dimension, if it has any."""
    if graph.n_edges or dim == layout.BORDER:
        pm.modelcontext(None).add_coord(dim, np.arange(graph.n_edges))
        parts = {"left": graph.left, "right": graph.right, "weight": graph.weights}
        for part in list(parts)[: 2 + weighted]:
            store_constant(f"{dim}_{part}", parts[part], (dim,))
