"""Conditional autoregressive distributions over the nodes of a graph.

In the docstrings W holds the graph's weights, D their row sums, and L = D - W. Each field also
takes ``time=AR1(...)``.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymc.distributions import Continuous

from wombling_pymc import layout
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Tensor, TensorLike
from wombling_pymc.distributions import field_density, field_transforms  # noqa: F401
from wombling_pymc.distributions.base import as_tensor, require_graph
from wombling_pymc.distributions.field import gaussian_field, inputs_of
from wombling_pymc.distributions.labelled import in_order
from wombling_pymc.geography.graph import Graph


class _Field(Continuous):
    """A field in a model. Cuts that are summed out of its density are drawn given it."""

    def __new__(cls, name: str, *arguments: Any, **options: Any) -> Tensor:  # type: ignore[misc]
        field = super().__new__(cls, name, *arguments, **options)
        if (mixture := field.owner.op.mixture) is not None:
            options["cut"].tag.dissimilarity.follow(
                mixture.mix(field, inputs_of(field).precision)[1]
            )
        return field


class IntrinsicCAR(_Field):
    """The intrinsic CAR of Besag, York & Mollié (1991).

        p(phi) ∝ tau^(r/2) exp(-tau/2 sum over i~j of w_ij (phi_i - phi_j)^2)

    Each connected component sums to zero. An island has an independent N(0, 1 / tau) effect. The
    density is normalised on the space of dimension r that remains, and is zero off it.

    Parameters
    ----------
    graph : Graph
        Such as ``areas.graph``, or ``areas.edge_graph`` for a field over the borders.
    precision : tensor_like
        tau. A vector gives independent fields, one in each column.
    level_sd : float or array_like, optional
        Give each component of two or more nodes a level of its own, N(0, level_sd^2). Only the
        sum over all of them is then zero. Without it, they all have the same mean, which on a map
        with several land masses makes false boundaries. 1 suits a log risk.

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> graph = wp.datasets.grid(3, 4).graph
    >>> field = pm.draw(wp.distributions.IntrinsicCAR.dist(graph, precision=4.0))
    >>> field.shape, bool(abs(field.sum()) < 1e-12)
    ((12,), True)
    """

    @classmethod
    def dist(
        cls,
        graph: Graph,
        precision: TensorLike = 1.0,
        *,
        level_sd: ArrayLike | None = None,
        **options: Any,
    ) -> Tensor:
        structure = _intrinsic(graph, level_sd)
        return gaussian_field("IntrinsicCAR", structure, _per_column(precision), **options)


class ProperCAR(_Field):
    """The proper CAR of Besag (1974), with the precision matrix tau (D - alpha W).

    An island has an independent N(0, 1 / tau) effect.

    Parameters
    ----------
    graph : Graph
    precision : tensor_like
        tau. A vector gives independent fields, one in each column.
    alpha : tensor_like
        The spatial dependence, at least 0 and below 1.

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> graph = wp.datasets.grid(3, 4).graph
    >>> pm.draw(wp.distributions.ProperCAR.dist(graph, [1.0, 4.0], alpha=0.9)).shape
    (12, 2)
    """

    @classmethod
    def dist(
        cls, graph: Graph, precision: TensorLike = 1.0, *, alpha: TensorLike, **options: Any
    ) -> Tensor:
        structure = PrecisionStructure.proper(require_graph(graph))
        return gaussian_field("ProperCAR", structure, _per_column(precision), alpha, **options)


class LerouxCAR(_Field):
    """The CAR of Leroux, Lei & Breslow (2000), with the precision tau (rho L + (1 - rho) I).

    Parameters
    ----------
    graph : Graph
    precision : tensor_like
        tau. A vector gives independent fields, one in each column.
    rho : tensor_like
        The spatial dependence, at least 0 and below 1.
    cut : tensor_like, optional
        A number in [0, 1] for each edge, or for each edge and column. The edge's weight is
        multiplied by 1 - cut, in the determinant too. For random edges, give an `Ising` or a
        `Dissimilarity` variable.
    zero_sum : bool
        Condition the field on summing to zero over the whole map. Beside an intercept with a flat
        prior this changes nothing but the intercept, which becomes well defined. In time, it is
        the mean over all periods with data that goes to the intercept.

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> areas = wp.datasets.grid(3, 4)
    >>> with pm.Model():
    ...     cut = wp.distributions.Ising("cut", areas.edge_graph, nu=1.0)
    ...     field = wp.distributions.LerouxCAR("field", areas.graph, rho=0.99, cut=cut)
    """

    @classmethod
    def dist(
        cls,
        graph: Graph,
        precision: TensorLike = 1.0,
        *,
        rho: Tensor,
        cut: TensorLike | None = None,
        zero_sum: bool = False,
        **options: Any,
    ) -> Tensor:
        structure = PrecisionStructure.leroux(require_graph(graph), zero_sum)
        return gaussian_field("LerouxCAR", structure, _per_column(precision), rho, cut, **options)


class MCAR(_Field):
    """The separable multivariate CAR, with the precision matrix Lambda (x) Q.

    A value has a row for each node and a column for each outcome. The Kronecker product is never
    formed. Q is that of `IntrinsicCAR`, which gives the MIAR of Ma & Carlin (2007), or that of
    `LerouxCAR` if `rho` is given.

    Parameters
    ----------
    graph : Graph
    precision : tensor_like
        Lambda, a positive definite matrix between the outcomes. See `Wishart`.
    rho, cut, zero_sum : optional
        As for `LerouxCAR`, and shared by the outcomes.
    level_sd : float or array_like, optional
        As for `IntrinsicCAR`, and only without `rho`. Each outcome has levels of its own.

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> graph = wp.datasets.grid(3, 4).graph
    >>> pm.draw(wp.distributions.MCAR.dist(graph, [[2.0, -1.0], [-1.0, 2.0]])).shape
    (12, 2)
    """

    @classmethod
    def dist(
        cls,
        graph: Graph,
        precision: Tensor,
        *,
        rho: TensorLike | None = None,
        cut: TensorLike | None = None,
        zero_sum: bool = False,
        level_sd: ArrayLike | None = None,
        **options: Any,
    ) -> Tensor:
        if as_tensor(precision).ndim != 2:
            raise ValueError("The precision of an MCAR is a square matrix between the outcomes.")
        if rho is not None and level_sd is not None:
            raise ValueError(
                "With rho the field is proper and needs no levels. Leave out level_sd."
            )
        if rho is not None:
            structure = PrecisionStructure.leroux(require_graph(graph), zero_sum)
            return gaussian_field("MCAR", structure, precision, rho, cut, **options)
        if cut is not None:
            raise ValueError(
                "An intrinsic field is improper once an area is cut off. Give rho, such as 0.99."
            )
        return gaussian_field("MCAR", _intrinsic(graph, level_sd), precision, **options)


class Independent(_Field):
    """Independent N(0, 1 / precision) effects: the field of a graph without edges.

    Parameters
    ----------
    n : int
        How many there are, such as ``len(areas)``.
    precision : tensor_like
        A vector gives independent columns, and a matrix correlated ones.

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> pm.draw(wp.distributions.Independent.dist(12, precision=[1.0, 4.0])).shape
    (12, 2)
    """

    @classmethod
    def dist(cls, n: int, precision: TensorLike = 1.0, **options: Any) -> Tensor:
        structure = PrecisionStructure.independent(n)
        return gaussian_field("Independent", structure, precision, **options)


def _intrinsic(graph: Graph, level_sd: ArrayLike | None) -> PrecisionStructure:
    level_sd = in_order(level_sd, layout.OUTCOME)
    if level_sd is not None:
        sds = np.asarray(level_sd)
        if sds.dtype.kind not in "if" or sds.ndim > 1 or not np.all(np.isfinite(sds) & (sds > 0)):
            raise ValueError(f"level_sd must be a fixed positive number, not {level_sd!r}.")
    return PrecisionStructure.intrinsic(require_graph(graph), level_sd)


def _per_column(precision: TensorLike) -> TensorLike:
    if as_tensor(precision).ndim > 1:
        raise ValueError("Give one precision, or one for each column. MCAR takes a matrix.")
    return precision
