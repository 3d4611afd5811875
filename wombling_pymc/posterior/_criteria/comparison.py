"""One table of DIC, WAIC and leave-one-out cross-validation for several fits of the same data."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._families import CountFamily, Family
from wombling_pymc._fit import draws
from wombling_pymc._util import compat
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.pointwise import HIGH_K, error_of_sum, loo_terms
from wombling_pymc._util.typing import Fit, Floats, Ints
from wombling_pymc.models._registry import spec_of
from wombling_pymc.posterior._criteria import criteria
from wombling_pymc.posterior._criteria.loo import integrated


def compare(fits: Mapping[str, Fit], *, integrate: bool = True) -> pd.DataFrame:
    """Compare models of the same data by DIC, WAIC and leave-one-out cross-validation (LOO).

    All three are on the deviance scale, where lower is better; ArviZ's elpd is -1/2 times as much.

    Parameters
    ----------
    fits : dict
        Fits by name. They must be of the same observations, in any order of rows.
    integrate : bool
        For LOO, integrate out each area's own effect given its neighbours. Importance sampling
        is seldom reliable without that, because one count all but fixes its area's effect.

    Returns
    -------
    DataFrame
        A row for each model, the best by LOO first.

        - ``dic_deviance``, with ``p_d``, ``mean_deviance`` and ``plug_in_deviance``.
        - ``waic_deviance``, with ``p_waic``.
        - ``loo_deviance``; ``loo_diff_deviance``, its distance from the best; and
          ``loo_diff_se_deviance``, the standard error of that distance. That is empty for a
          point process that was saved without ``keep_places=True``.
        - ``high_k_share``, the share of Pareto k above 0.7, and whether LOO was ``integrated``.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(6, 6), expected=100).draw(1).areas
    >>> fits = {
    ...     name: wp.fit(factory(areas, "cases", "expected"), progressbar=False)
    ...     for name, factory in [("iid", wp.models.iid), ("car", wp.models.car)]
    ... }
    >>> list(wp.posterior.compare(fits).index)
    ['car', 'iid']
    """
    draws.require_named(fits)
    data = {name: _Data.of(fit) for name, fit in fits.items()}
    first = next(iter(data))
    orders = {name: one.order_like(data[first], (first, name)) for name, one in data.items()}
    rows = {}
    elpd = {}
    for name, fit in fits.items():
        if totals := draws.saved_criteria(fit):
            total, high_k_share, is_integrated = totals["elpd_loo"], totals["high_k_share"], False
            elpd[name] = np.full(len(orders[name]), np.nan)
        else:
            (terms, pareto_k), is_integrated = _loo(fit, integrate)
            total, high_k_share = terms.sum(), np.mean(pareto_k > HIGH_K)
            elpd[name] = terms[orders[name]]
        rows[name] = _criteria(fit) | {
            "loo_deviance": -2 * total,
            "high_k_share": high_k_share,
            "integrated": is_integrated,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table = table.sort_values("loo_deviance", kind="stable")
    gaps = [2 * (elpd[table.index[0]] - elpd[name]) for name in table.index]
    table.insert(
        table.shape[1] - 2, "loo_diff_deviance", table["loo_deviance"] - table["loo_deviance"].min()
    )
    table.insert(table.shape[1] - 2, "loo_diff_se_deviance", list(map(error_of_sum, gaps)))
    if len(doubtful := table.index[table["high_k_share"] > 0.05]):
        warn(
            f"LOO is unreliable for {listing(doubtful)}: over 5% of the Pareto k exceed {HIGH_K}, "
            "which tends to flatter a model. Give more weight to DIC there."
        )
    return table


def _criteria(fit: Fit) -> dict[str, float]:
    has_dic = criteria.describes_its_data(fit)
    dic = criteria.dic(fit) if has_dic else pd.Series(dtype=float)
    waic = criteria.waic(fit)
    return {
        "dic_deviance": dic.get("dic", np.nan),
        "p_d": dic.get("p_d", np.nan),
        "mean_deviance": dic.get("d_bar", np.nan),
        "plug_in_deviance": dic.get("d_hat", np.nan),
        "waic_deviance": waic["waic"],
        "p_waic": waic["p_waic"],
    }


def _loo(fit: Fit, integrate: bool) -> tuple[Floats, bool]:
    """Each observation's elpd and Pareto k, and whether its own effect was integrated out."""
    if integrate:
        with suppress(NotImplementedError):  # the table says so
            return draws.by_columns(loo_terms, integrated(fit)), True
    return criteria.each_observation(fit, loo_terms), False


@dataclass(frozen=True)
class _Data:
    """What a fit was fitted to: the ends of each observation, by area or border and outcome."""

    kind: str
    values: pd.DataFrame
    labelled: bool = True

    @classmethod
    def of(cls, fit: Fit) -> Self:
        if criteria.describes_its_data(fit):
            likelihood = spec_of(fit).likelihood(fit)
            return cls(likelihood.kind, likelihood.table())
        stored = criteria.stored_log_likelihood(fit)
        observed = compat.group(fit, "observed_data")[stored.name]
        values = observed.to_numpy().ravel().astype(np.float64)
        # PyMC casts observations to the type of their distribution.
        kind = Family.kind if observed.dtype.kind == "f" else CountFamily.kind
        table = pd.DataFrame({"low": values, "high": values}, draws.cell_labels(observed))
        return cls(kind, table, labelled=layout.AREA in observed.dims)

    def order_like(self, other: Self, names: tuple[str, str]) -> Ints:
        """The order that lines these observations up with another fit's, which must be the same."""
        problem = f'"{names[0]}" and "{names[1]}" are fits of different data'
        advice = "Their likelihoods cannot be compared; compare models of the same observations."
        if self.kind != other.kind:
            raise ValueError(f"{problem}: {other.kind}, and {self.kind}. {advice}")
        differing = self.values.index.symmetric_difference(other.values.index)
        if len(differing) and self.labelled != other.labelled:
            raise ValueError(
                f'The observations of "{names[0]}" and "{names[1]}" cannot be matched. In your own '
                'model give the observed variable dims="area", with the ids as its coordinates.'
            )
        order = self.values.index.get_indexer(other.values.index)
        if not len(differing):
            mine, theirs = self.values.to_numpy()[order], other.values.to_numpy()
            same = mine == theirs if mine.dtype.kind != "f" else np.isclose(mine, theirs, 1e-9, 0)
            differing = other.values.index[~same.all(axis=1)]
        if len(differing):
            raise ValueError(
                f"{problem}: {counted(len(differing), 'observation')} changed or left out "
                f"({listing(differing)}). {advice}"
            )
        return order
