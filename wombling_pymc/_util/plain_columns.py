"""Convert all at once those columns of a large table that hold nothing but ordinary numbers."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_MOST_DIGITS = 15  # that a float holds exactly


def plain_columns(cells: pd.DataFrame, mark: str) -> dict[int, np.ndarray]:
    """By position, the columns of Arrow text that can only be numbers, with this decimal mark.

    Leading zeros, and decimals that might be thousands, leave a column to the careful reader.
    """
    places = [k for k, kind in enumerate(cells.dtypes) if kind == pd.ArrowDtype(pa.string())]
    if not places or cells.empty:
        return {}
    columns = [pa.array(column.array) for _, column in cells.iloc[:, places].items()]
    text = pa.chunked_array(columns).combine_chunks().fill_null("")

    def by_column(values: Any) -> np.ndarray:
        return values.to_numpy(zero_copy_only=False).reshape(len(places), -1)

    unsigned = pc.ascii_ltrim(text, "-")
    length = by_column(pc.binary_length(unsigned))
    signs = by_column(pc.binary_length(text)) - length
    point = by_column(pc.find_substring(unsigned, mark))
    digits = by_column(
        pc.ascii_is_decimal(pc.replace_substring(unsigned, mark, "", max_replacements=1))
    )
    padded = by_column(pc.starts_with(unsigned, "0")) & (length > 1) & (point != 1)
    is_number = digits & ~padded & (signs < 2) & ((point >= 0) | (length <= _MOST_DIGITS))
    is_empty = length + signs == 0
    has_mark = (point >= 0).any(axis=1)
    proves_mark = ((point >= 0) & (length - point != 4)).any(axis=1)
    plain = (is_number | is_empty).all(axis=1) & is_number.any(axis=1) & (proves_mark == has_mark)

    text = pc.if_else((is_number & plain[:, None]).ravel(), text, None)
    numbers = by_column(
        (text if mark == "." else pc.replace_substring(text, mark, ".")).cast("double")
    )
    whole = ~has_mark & ~is_empty.any(axis=1)
    return {
        places[k]: numbers[k].astype(np.int64 if whole[k] else np.float64)
        for k in np.flatnonzero(plain)
    }
