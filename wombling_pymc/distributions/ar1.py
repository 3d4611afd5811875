"""How a field follows itself through time."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike

from wombling_pymc import layout
from wombling_pymc._util.typing import TensorLike


@dataclass(frozen=True)
class Timeline:
    """The `gaps` between a field's periods. It sums to zero over those that are `centred`."""

    gaps: tuple[float, ...]
    stationary: bool
    centred: tuple[bool, ...] | None


@dataclass(frozen=True)
class AR1:
    """For ``time=`` of a field: phi_t ~ N(rho phi_(t-1), what the field has without time).

    The field gets a last axis for the periods. A skipped period counts as time that has passed.

    Parameters
    ----------
    rho : tensor_like
        At least 0 and below 1: one number, or one for each independent column.
    stationary : bool
        Give the first period the variance that the process settles at, and not that of one step.
    gaps : array_like, optional
        The time between each period and the next. Only for a model in plain PyMC, since an
        `ArealModel` knows its periods.

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> graph = wp.datasets.grid(3, 4).graph
    >>> time = wp.distributions.AR1(0.8, gaps=[1, 1, 2])
    >>> pm.draw(wp.distributions.LerouxCAR.dist(graph, rho=0.5, time=time)).shape
    (12, 4)
    """

    rho: TensorLike
    stationary: bool = True
    gaps: ArrayLike | None = None

    def timeline(self, is_centred: bool) -> Timeline:
        """A field that `is_centred` sums to zero over the periods that have data."""
        model = pm.Model.get_context(error_if_none=False)
        known = {} if model is None else model.named_vars
        if layout.GAP in known and self.gaps is not None:
            raise ValueError("This model knows its periods. Leave out gaps=.")
        if layout.GAP in known:
            gaps = known[layout.GAP].data[1:]
            observed = known[layout.HAS_DATA].data.reshape(-1, len(gaps) + 1).any(axis=0)
        elif layout.LOW in known:
            raise ValueError(
                "This model follows an outcome through time, and its outcome does not vary by "
                'period. Read a long table with wp.read_areas(..., time="year"), or use leroux.'
            )
        else:
            gaps = np.asarray([] if self.gaps is None else self.gaps, dtype=np.float64)
            if gaps.ndim != 1 or not len(gaps) or not np.all(np.isfinite(gaps) & (gaps > 0)):
                raise ValueError("Give gaps=, a positive time between each period and the next.")
            observed = np.ones(len(gaps) + 1, dtype=bool)
        centred = tuple(observed.tolist()) if is_centred else None
        return Timeline(tuple(gaps.tolist()), bool(self.stationary), centred)
