"""Read the files of R, Stata, SAS and SPSS as frames, by name."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wombling_pymc._cells import cell_text

Frames: TypeAlias = dict[str, pd.DataFrame]

_STATA_PERIODS = {"%tw": 52, "%tm": 12, "%tq": 4, "%th": 2}  # to a year, counted from 1960


def r_data(path: Path, encoding: str | None) -> Frames:
    """Data frames, and matrices with names for their rows and columns."""
    import rdata

    def dates(unit: str) -> Callable[[Any, Any], Any]:
        return lambda values, _: pd.to_datetime(np.ma.filled(values * 1.0, np.nan), unit=unit)

    classes: dict[Any, Any] = {"Date": dates("D"), "POSIXct": dates("s"), "integer64": _integer64}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes such as tibble, which are data frames too
        found = rdata.read_rds(
            path,
            default_encoding=encoding or "utf-8",
            constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **classes},
        )
    frames = {}
    for name, item in (found if isinstance(found, dict) else {"": found}).items():
        if hasattr(item, "coords") and item.ndim == len(item.coords) == 2:
            item = item.to_pandas().rename_axis(index="row", columns=None).reset_index()
        if isinstance(item, pd.DataFrame):
            frames[str(name)] = item.rename(columns=str)
    return frames


def _integer64(values: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    """The package bit64 keeps whole numbers in the bits of doubles. The least one is missing."""
    numbers = np.asarray(values, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min)


def by_readstat(function: str, path: Path, encoding: str | None) -> Frames:
    """A file of Stata, SAS or SPSS. Labelled values give their labels, beside "NAME code"."""
    import pyreadstat

    def parse(**options: Any) -> tuple[pd.DataFrame, Any]:
        with path.open("rb") as file:
            return getattr(pyreadstat, function)(file, encoding=encoding, **options)

    frame, about = parse()
    # Codes that are declared as missing may be labelled "Suppressed".
    codes, about = parse(user_missing=True) if about.value_labels else (frame, about)
    for name, labels in about.variable_value_labels.items():
        if cell_text.tidy(labels.get(0)) == "none" and set(frame[name].dropna()) - set(labels):
            labels = labels | {0: 0}  # among counts, "None" is a zero and no missing value
        labelled = codes[name].astype(object).map(lambda code, of=labels: of.get(code, code))
        censored = labelled.map(cell_text.tidy).map(cell_text.is_censored)
        frame[name] = labelled.where(frame[name].notna() | censored)
        frame[f"{name} code"] = codes[name]
    for name, style in about.original_variable_types.items():
        if to_a_year := _STATA_PERIODS.get(str(style).replace("-", "")[:3]):
            frame[name] = _stata_dates(frame[name].astype(float), to_a_year)
    return {"": frame}


def _stata_dates(periods: pd.Series, to_a_year: int) -> pd.Series:
    """The day on which each starts."""
    years, parts = divmod(periods, to_a_year)
    is_weekly = to_a_year == _STATA_PERIODS["%tw"]
    months = 1 if is_weekly else 1 + parts * 12 // to_a_year
    firsts = pd.DataFrame({"year": 1960 + years, "month": months, "day": 1})
    return pd.to_datetime(firsts, errors="coerce") + pd.to_timedelta(7 * parts * is_weekly, "D")
