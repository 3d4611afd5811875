"""Refuse data that leave a coefficient unbounded under a flat prior: the posterior is improper."""

import numpy as np
from scipy.linalg import null_space

from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats
from wombling_pymc.building.data import ArealData


def require_proper(data: ArealData, flat_intercept: bool, flat_coefficients: bool) -> None:
    """Raise an error that names the outcome and the coefficients."""
    for k, name in enumerate(data.names):
        flat = np.array([flat_intercept] + [flat_coefficients] * data.designs[k].shape[1])
        design = data.centred[k][:, flat]
        direction = _escape(design / np.abs(design).max(axis=0), data, k) if flat.any() else None
        if direction is None:
            continue
        involved = np.array(["", *data.designs[k].columns])[flat][np.abs(direction) > 1e-6]
        if covariates := [column for column in involved if column]:
            raise ValueError(
                f'The data in "{name}" cannot bound the coefficient of {listing(covariates)}: a '
                "group of areas has no data, or no certain cases. Merge that group with another, "
                'or give priors={"coefficients": pm.Normal.dist(0, 1)}.'
            )
        fault = "no upper limit to any count" if data.low[k].any() else "no certain cases"
        raise ValueError(
            f'"{name}" has {fault}, so its risk cannot be estimated under a flat prior. Give '
            'priors={"intercept": pm.Normal.dist(0, 1)}.'
        )


def _escape(design: Floats, data: ArealData, k: int) -> Floats | None:
    """A direction of the coefficients in which the likelihood never falls, if there is one.

    A count that may be zero lets its predictor fall for ever, and one with no upper limit lets it
    rise. Any other observation pins it.
    """
    rises = data.high[k] >= data.family.most(data.exposure[k])
    falls = data.family.is_count & (data.low[k] == 0)
    rises |= falls & (data.family.plain is not None)  # an extra zero suits any risk
    speaks = data.has_data[k] & ~(rises & falls)
    free = _null_space(design[speaks & ~rises & ~falls])
    if not free.size:
        return None
    loose = speaks & (rises | falls)
    gains = np.where(rises[loose], 1.0, -1.0)[:, None] * design[loose] @ free
    if (unseen := _null_space(gains)).size:
        return free @ unseen[:, 0]
    from scipy.optimize import linprog

    best = linprog(-gains.sum(axis=0), A_ub=-gains, b_ub=np.zeros(len(gains)), bounds=(-1, 1))
    return free @ best.x if best.fun < -1e-6 else None


def _null_space(rows: Floats) -> Floats:
    gram = rows.T @ rows
    return null_space(gram, rcond=1e-13) if gram.max() > 1e-20 else np.eye(len(gram))
