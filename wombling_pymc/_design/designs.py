"""Turn a list of covariates, or a formula, into a design matrix. formulaic does the algebra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wombling_pymc._cells import doubts
from wombling_pymc._design import columns
from wombling_pymc._design.cells import Cells, Rows
from wombling_pymc._design.formulas import Formula, Terms
from wombling_pymc._util.messages import listing, warn
from wombling_pymc._util.typing import Bools
from wombling_pymc.geography.labels import columns_like


def is_formula(covariate: object) -> bool:
    """Whether a covariate is given as a formula, such as ``"~ income + C(region)"``."""
    return isinstance(covariate, str) and covariate.lstrip().startswith("~")


def design_matrix(
    areas: Rows, covariates: str | Sequence[str] | None, needed: Bools | None = None
) -> pd.DataFrame:
    """The covariates as floats, without an intercept.

    A column of categories becomes an indicator ``name[level]`` for each level but the first. Values
    may be missing only in areas that are not `needed`.
    """
    given = [covariates] if isinstance(covariates, str) else covariates
    given = [] if given is None else given
    blocks = [block for one in given for block, _ in terms(areas, one, needed).values()]
    design = pd.concat(blocks, axis=1) if blocks else pd.DataFrame(index=areas.ids)
    require_independence(design)
    return design


def terms(areas: Rows, covariate: str, needed: Bools | None = None) -> Terms:
    """For each term of a formula, or for a column: its design, and whether it is categorical."""
    is_column = not isinstance(covariate, str) or "~" not in covariate or covariate in areas.table
    if is_column:
        formula = Formula.of_column(covariate)
    elif is_formula(covariate):
        formula = Formula.of(covariate, areas.table.columns)
    else:
        raise ValueError(f'A formula has no left side here: start "{covariate}" at the "~".')
    data = {
        alias: _variable(areas, name, is_factor, needed)
        for alias, (name, is_factor) in formula.variables.items()
    }
    found = formula.evaluate(pd.DataFrame(data, areas.ids))
    for name, (block, _) in found.items():
        block.index = areas.ids
        _require_usable(areas, name, block)
    return found


def _variable(areas: Rows, name: Any, categorical: bool, needed: Bools | None) -> pd.Series:
    """A column without gaps. An area that adds nothing to the likelihood gets a typical value."""
    if categorical or columns.is_categorical(areas, name):
        values = columns.categories(areas, name)
        typical = next(iter(values.mode()), None)
    elif isinstance(areas, Cells) and columns_like([areas.periods.labels.name], name):
        return pd.Series(areas.periods.elapsed.repeat(len(areas) // len(areas.periods)), areas.ids)
    else:
        values = pd.Series(columns.measurements(areas, name, missing=True), areas.ids)
        typical = values.median()
    absent = values.isna().to_numpy()
    columns.require_complete(areas, absent if needed is None else absent & needed, name)
    if absent.any():
        used = f"The typical value {typical}"
        if isinstance(areas, Cells):
            values = areas.carried(values)
            used = f"The area's latest value, or else the typical value {typical},"
        lacking = columns.rows_with(areas, absent, f'neither an outcome nor "{name}"')
        warn(f"{lacking}. {used} is used for the prediction there.")
    return values.fillna(typical)


def _require_usable(areas: Rows, name: str, block: pd.DataFrame) -> None:
    values = block.to_numpy()
    if (bad := ~np.isfinite(values).all(axis=1)).any():
        raise ValueError(
            f'"{name}" is not a finite number in {doubts.in_areas(areas.ids)(bad)}, as with the '
            "log of 0. Change the term, or the values there."
        )
    if block.empty or np.any(np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)):
        part = " in one of its combinations of levels" * (block.shape[1] > 1)
        raise ValueError(f'"{name}" is constant{part}, so it explains nothing. Leave it out.')


def require_independence(design: pd.DataFrame) -> None:
    """Refuse covariates of which one follows from the others and an intercept."""
    if design.shape[1] < 2:
        return
    scaled = ((design - design.mean()) / design.std()).to_numpy()
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    if values[0] < 1e-12 * values[-1]:
        names = listing(f'"{name}"' for name in design.columns[np.abs(vectors[:, 0]) > 1e-5])
        raise ValueError(
            f"The covariates {names} are collinear: one follows from the rest. Leave one out."
        )
