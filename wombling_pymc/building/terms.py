"""A term of the linear predictor: some effects, and how they reach the cells."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors
from scipy import sparse

from wombling_pymc import layout
from wombling_pymc._fit.terms import OTHER
from wombling_pymc._linalg.product import times
from wombling_pymc._util.typing import Floats, Tensor, TensorLike
from wombling_pymc.building import tables
from wombling_pymc.building.data import ArealData
from wombling_pymc.distributions.base import as_tensor, with_known_shape
from wombling_pymc.distributions.field import FieldRV, as_rows
from wombling_pymc.distributions.labelled import in_order
from wombling_pymc.geography import Graph


@dataclass(frozen=True)
class Term:
    """Effects that are not simply one for each area, for `ArealModel.observe`.

    Parameters
    ----------
    field : tensor
        The effects, with a row for each node. A second axis may run over the outcomes.
    design : array_like or sparse array, optional
        How the nodes reach the areas. Either each area's node, such as its region's number; or a
        matrix with a row for each area and a column for each node. In time it may have a row for
        each area in each period, period after period.
    courses : array_like, optional
        In time, a row for each period and a column for each of the field's. The field's columns
        are then multiplied by these, and added up. With several outcomes they come outcome after
        outcome.
    loadings : tensor_like, optional
        For a field that all outcomes share, what it is multiplied by in each.

    Notes
    -----
    Labels of pandas or xarray are matched to the model's ids, periods and outcomes.

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4)).draw(1).areas
    >>> with wp.ArealModel(areas, "cases", "expected") as m:
    ...     effect = wp.distributions.Independent("row_effect", 4, m.precision())
    ...     model = m.observe(wp.building.Term(effect, design=areas.table["row"]))
    """

    field: Tensor
    design: Any = None
    courses: ArrayLike | None = None
    loadings: TensorLike | None = None

    _kind: ClassVar[str] = OTHER  # for the record, if the field is no Gaussian one on a graph


@dataclass(frozen=True, eq=False)
class PlacedTerm:
    """A term among a model's cells.

    Attributes
    ----------
    op : FieldRV or None
        If the field is a variable of that kind.
    spread : sparse array or None
        From one outcome's effects, course after course, to its cells. None if they are the cells'.
    value : tensor
        What it adds to the predictor, in the model's dims or broadcastable to them.
    """

    field: Tensor
    op: FieldRV | None
    kind: str
    design: sparse.csr_array | None
    spread: sparse.csr_array | None
    loadings: Tensor | None
    value: Tensor
    varies_in_time: bool
    courses: Floats | None = None

    @classmethod
    def of(cls, term: Any, data: ArealData) -> Self:
        """Check that its shape suits the data."""
        term = term if isinstance(term, Term) else Term(term)
        model = pm.modelcontext(None)
        field = term.field if hasattr(term.field, "owner") else _fixed(term.field, data)
        op = field.owner.op if field.owner and isinstance(field.owner.op, FieldRV) else None
        _require_named(field, term.loadings, *(field.owner.inputs if op is not None else ()))
        effects = with_known_shape(field)
        shape = effects.type.shape
        n, p, periods = data.observations.shape
        is_bare = term.design is None and term.courses is None and term.loadings is None
        if op is None and is_bare and effects.ndim in (0, len(data.dims)):
            if any(size not in (1, full) for size, full in zip(shape, data.shape, strict=False)):
                raise _misfit(field, shape, data)
            return cls(
                field, None, term._kind, None, None, None, effects, bool(shape[-1:] == (periods,))
            )

        design = tables.as_design(term.design, field, shape[0], data)
        design = _design(design, field, shape[0], n, periods)
        in_time = op is not None and op.timeline is not None
        by_cell = design is not None and design.shape[0] != n
        courses = _courses(in_order(term.courses, layout.TIME), in_time, by_cell, periods)
        n_columns = int(np.prod(shape[1:])) / courses.shape[1]
        allowed = (1, p) if term.loadings is None else (1,)
        if n_columns not in allowed or (design is None and shape[0] != n):
            raise _misfit(field, shape, data)
        loadings = in_order(term.loadings, layout.OUTCOME)
        loadings = np.ones(p) if loadings is None and n_columns < p else loadings
        loadings = None if loadings is None else with_known_shape(loadings)
        if loadings is not None and loadings.type.shape != (p,):
            raise ValueError(
                f'The loadings of "{field.name}" must be one for each of {p} outcomes.'
            )

        spread = None
        if design is not None or term.courses is not None or (periods > 1 and not in_time):
            spread = sparse.kron(courses, sparse.eye_array(n) if design is None else design, "csr")
        if spread is None and loadings is None and shape == data.shape:
            value = field
            if op is not None and not any(model.named_vars_to_dims.get(field.name) or ()):
                model.named_vars_to_dims[field.name] = data.dims
        else:
            value = data.to_field(_on_cells(effects, int(n_columns), spread, loadings))
            if op is not None and design is None and (term.courses is None or effects.ndim == 1):
                dims = (*data.dims[: 1 + len(op.columns)], *data.time_dims * in_time)
                model.named_vars_to_dims.setdefault(field.name, dims)
        varies = in_time or by_cell or term.courses is not None
        return cls(field, op, term._kind, design, spread, loadings, value, varies, courses)

    def require_order(self, of_map: Graph) -> None:
        """Refuse the graph of a reordered copy of the map: its degrees are these, rearranged."""
        if self.op is None or self.design is not None:
            return
        own, wanted = (np.diff(x.adjacency.indptr) for x in (self.op.structure.graph, of_map))
        if np.array_equal(np.sort(own), np.sort(wanted)) and not np.array_equal(own, wanted):
            raise ValueError(
                f'The graph of "{self.field.name}" is of this map with its rows in another order. '
                "Use m.areas.graph, or say which node is each area's with Term(field, design=...)."
            )

    def incidence(self, data: ArealData) -> sparse.csr_array:
        """From the field's entries to the observations. Any loadings must be constants."""
        observations = data.observations
        n, p, periods = observations.shape
        loadings = np.eye(p) if self.loadings is None else self.loadings.data[:, None]
        spread = sparse.eye_array(n * periods) if self.spread is None else self.spread
        matrix = sparse.kron(loadings, spread, "csr")[
            observations.outcome * n * periods + observations.cell
        ]
        # Here the nodes come last, and in the field they come first.
        order = np.arange(matrix.shape[1]).reshape(-1, self.field.type.shape[0]).T.ravel()
        matrix = sparse.csr_array(matrix[:, order])
        matrix.eliminate_zeros()
        return matrix


def _fixed(given: Any, data: ArealData) -> Tensor:
    """Numbers are an offset. The name of `observe` tempts users to give it the data, though."""
    values = tables.as_field(given, data)
    seen = data.to_field(data.has_data)
    is_outcome = values.shape == seen.shape and np.all((values == data.to_field(data.low))[seen])
    if values.dtype.kind not in "biuf" or (is_outcome and values[seen].any()):
        raise ValueError(
            "observe takes the terms to add to the regression, such as a field. The model has its "
            "outcome already, and takes columns as covariates=."
        )
    if not np.isfinite(values).all():
        raise ValueError("An offset must be finite everywhere. Where there are no data, give it 0.")
    return as_tensor(values)


def _require_named(*used: Any) -> None:
    """A random variable that is not the model's would be stuck at one draw from its prior."""
    named = pm.modelcontext(None).basic_RVs
    for x in ancestors([x for x in used if isinstance(x, pt.TensorVariable)], named):
        if x not in named and isinstance(getattr(x.owner, "op", None), MeasurableOp):
            raise ValueError(
                "A term and its parameters must be variables of this model, but "
                f"{used[0].name or 'a term'} uses an unnamed {x.owner.op.name}. Give each a name, "
                'as in pm.Gamma("precision", 1, 1), and no .dist.'
            )


def _on_cells(
    effects: Tensor, n_columns: int, spread: sparse.csr_array | None, loadings: Tensor | None
) -> Tensor:
    """As (outcome, cell)."""
    rows = as_rows(effects)
    n_rows, nodes = rows.type.shape
    if n_rows > n_columns:
        rows = rows.reshape((n_columns, n_rows // n_columns * nodes))
    rows = rows if spread is None else times(spread, rows)
    return rows if loadings is None else loadings[:, None] * rows


def _design(given: Any, field: Tensor, nodes: int, n: int, periods: int) -> sparse.csr_array | None:
    if given is None:
        return None
    if not sparse.issparse(given) and np.ndim(given) <= 1:
        codes = np.asarray(given)
        if codes.dtype.kind not in "iuf" or not np.isin(codes, np.arange(nodes)).all():
            raise ValueError(
                f'As an index, the design of "{field.name}" must hold whole numbers from 0 to '
                f"{nodes - 1}. pd.factorize numbers a column's labels."
            )
        given = sparse.eye_array(nodes, format="csr")[codes.astype(np.int64)]
    design = sparse.csr_array(given, dtype=np.float64)
    if design.shape not in ((n, nodes), (n * periods, nodes)) or not np.isfinite(design.data).all():
        raise ValueError(
            f'The design of "{field.name}" has the shape {design.shape}. It needs finite numbers, '
            f"in a row for each of the {n:,} areas and a column for each of {nodes:,} effects."
        )
    return design


def _courses(given: ArrayLike | None, in_time: bool, by_cell: bool, periods: int) -> np.ndarray:
    """A field that has no periods of its own, and is given no courses, lasts through all."""
    if in_time + by_cell + (given is not None) > 1:
        raise ValueError("A term takes only one of time=, courses= and a design for each period.")
    if given is None:
        return np.eye(periods) if in_time else np.ones((1 if by_cell else periods, 1))
    courses = np.asarray(given, dtype=np.float64)
    if courses.ndim not in (1, 2) or len(courses) != periods or not np.isfinite(courses).all():
        raise ValueError(f"courses needs finite numbers, in a row for each of {periods} periods.")
    return courses.reshape(periods, -1)


def _misfit(field: Tensor, shape: tuple[int, ...], data: ArealData) -> ValueError:
    term = f'The term "{field.name}"' if field.name else "A term"
    return ValueError(
        f"{term} has the shape {shape}, and the data have {data.shape}, "
        f"over {', '.join(data.dims)}. Say how it reaches them with Term(field, design=...), or "
        "give a field in time time=AR1(...)."
    )
