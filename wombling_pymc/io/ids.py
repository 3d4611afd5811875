"""Match a table's ids to a map's, where one side wraps them in a prefix, a name or a digit."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from wombling_pymc._util.messages import warn
from wombling_pymc._util.typing import Ints
from wombling_pymc.geography.labels import loose_id, match_ids

_SHORTEST_CODE = 4  # shorter numbers, such as those of rows, agree by chance
_WITH_DIGIT = r"[^\W_]*\d[^\W_]*"

# Ways to read a label: a pattern, and which of its matches to keep. Without one, it stays whole.
_AS_WRITTEN = (r"(?s).+", 0)
_LESS_CHECK_DIGIT = (rf"^(\d{{{_SHORTEST_CODE},}})\d$", 0)
_CODES = [
    (_WITH_DIGIT, 0),  # "990010 Alder"
    (_WITH_DIGIT, -1),  # "Alder (01001)"
    (r"\d+", -1),  # "0500000US01001"
]

# One side keeps its letters, or E06000001 in England would be W06000001 in Wales.
_READINGS = [(code, plain) for code in _CODES for plain in (_AS_WRITTEN, _LESS_CHECK_DIGIT)]
_READINGS += [(_AS_WRITTEN, _LESS_CHECK_DIGIT)]
_READINGS += [(of_map, of_table) for of_table, of_map in _READINGS]


def match_labels(labels: pd.Series, ids: pd.Index, name: str) -> tuple[Ints, list[str]]:
    """The position of each label among the ids, or -1, and a note if they had to be unwrapped.

    A reading counts if it matches most of the smaller side, one to one. All that do must agree.
    """
    codes, distinct = pd.factorize(labels.astype(object), use_na_sentinel=False)
    found = match_ids(distinct, ids)
    enough = min(len(distinct), len(ids)) / 2
    if np.sum(found >= 0) > enough:
        return found[codes], []
    tried = [_matched(_respelled(distinct, *a), _respelled(ids, *b)) for a, b in _READINGS]
    good = [rows for rows in tried if np.sum(rows >= 0) > max(enough, 1)]
    if not good:
        return found[codes], []
    best = max(good, key=lambda rows: np.sum(rows >= 0))
    for other in good:
        if (clash := np.flatnonzero((other >= 0) & (best >= 0) & (other != best))).size:
            k = clash[0]
            raise ValueError(
                f'In {name}, "{distinct[k]}" could be the area {ids[best[k]]} or {ids[other[k]]}. '
                "Write the ids as the map does."
            )
    k = np.argmax(best >= 0)
    note = f'ids matched by the code in them: "{distinct[k]}" is the area {ids[best[k]]}'
    if min(len(str(distinct[k])), len(str(ids[best[k]]))) < _SHORTEST_CODE:
        warn(f"In {name}, {note}. Such short codes can agree by chance, so check that.")
    return np.where(found >= 0, found, best)[codes], [note]


def _respelled(labels: Iterable[object], pattern: str, which: int) -> pd.Index:
    whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in labels)
    texts = (str(label).strip() for label in whole)
    return pd.Index([loose_id((re.findall(pattern, text) or [text])[which]) for text in texts])


def _matched(given: pd.Index, known: pd.Index) -> Ints:
    """Nothing matches unless the match is one to one. Ids that no label fits play no part."""
    wanted = np.flatnonzero(known.isin(given))
    if known[wanted].is_unique and given[given.isin(known)].is_unique:
        return np.r_[wanted, -1][known[wanted].get_indexer(given)]
    return np.full(len(given), -1)
