"""Hand a formula to formulaic, and refuse one of which it would lose or misread a part."""

import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

Terms: TypeAlias = dict[str, tuple[pd.DataFrame, bool]]
"""For each term: its design, and whether it is categorical."""

# Text in quotes; a name in backticks; or a plain name, with what shows a call or a keyword.
_WORD = re.compile(
    r""""[^"]*"|'[^']*'|`([^`]+)`|(?<![\w.])([^\W\d][\w.]*+)(?=(\s*\(|\s*=(?!=))?)"""
)
_PYTHON = re.compile(r"(np|contr)\..*|True|False|None|and|or|not|in|if|else")
_ALIAS = re.compile(r"column(\d+)_")
_FUNCTIONS = {"sqrt": np.sqrt}  # formulaic itself has log and exp


def _alias(number: int) -> str:
    """What formulaic calls a column. It would confuse names that differ only in their signs."""
    return f"column{number}_"


@dataclass(frozen=True)
class Formula:
    """The user's `text`, and the same as `code` in which each column has an alias.

    `variables` gives for each alias its column, and whether ``C()`` asks for that as levels.
    """

    text: str
    code: str
    variables: dict[str, tuple[Any, bool]]

    @classmethod
    def of_column(cls, name: Hashable) -> Self:
        """One column, whose name may hold anything."""
        return cls(str(name), _alias(0), {_alias(0): (name, False)})

    @classmethod
    def of(cls, text: str, columns: pd.Index) -> Self:
        """formulaic's own list of variables lacks those inside ``scale``, and ends at a dot."""
        if foreign := re.search(r"\b(factor|offset)\(", text):
            raise ValueError(
                f"A formula has no {foreign[1]}() here. Write C(name) for categories, and give the "
                "expected counts, not their log, with expected=."
            )
        aliases: dict[tuple[Any, bool], str] = {}

        def replaced(word: re.Match[str]) -> str:
            quoted, plain, follows = word.groups()
            name, rest = (quoted, "") if quoted else _column_in(plain, follows, columns)
            if name is None:
                return word[0]
            is_alone = not rest and re.match(r"\s*[,)]", word.string[word.end() :])
            is_factor = bool(is_alone and re.search(r"\bC\(\s*$", word.string[: word.start()]))
            return aliases.setdefault((name, is_factor), _alias(len(aliases))) + rest

        code = _WORD.sub(replaced, text.strip()[1:])
        return cls(text, code, {name: variable for variable, name in aliases.items()})

    def evaluate(self, data: pd.DataFrame) -> Terms:
        """From a column for each alias."""
        from formulaic.errors import DataMismatchWarning, FormulaicError

        data = data.reset_index(drop=True)
        try:
            formula = self._parsed()
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                matrix, shuffled = (
                    formula.get_model_matrix(rows, context=_FUNCTIONS, na_action="ignore")
                    for rows in (data, data.sample(frac=1, random_state=0))
                )
            design = pd.DataFrame(matrix).astype(np.float64)
            again = pd.DataFrame(shuffled).astype(np.float64).sort_index()
            margin = 1e-6 * design[np.isfinite(design)].abs().max().fillna(0).to_numpy()
            if not np.allclose(design, again, atol=margin, equal_nan=True):
                raise FormulaicError(
                    "a term depends on the order of the rows, as lag does, which reads another "
                    "area. For an earlier period's value, make a column of it, as with "
                    'areas.by_period.groupby(level=0)["rain"].shift().'
                )
        except (FormulaicError, DataMismatchWarning, SyntaxError) as error:
            cause = self._spelled(re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()[0])
            raise ValueError(f'The formula "{self.text}" cannot be used: {cause}') from None
        states = matrix.model_spec.encoder_state.items()
        categorical = {factor for factor, (kind, _) in states if kind.value == "categorical"}
        design = design.rename(columns=lambda x: self._spelled(x.replace("[T.", "[")))
        found = {}
        for term, positions in matrix.model_spec.term_indices.items():
            if term.degree:
                factors = [factor.expr for factor in term.factors]
                name = self._spelled(":".join(factors))
                found[name] = design.iloc[:, positions], categorical.issuperset(factors)
        return found

    def _parsed(self) -> Any:
        import formulaic
        from formulaic.errors import FormulaicError
        from formulaic.parser.algos.tokenize import tokenize

        formula = formulaic.Formula(self.code)
        if not isinstance(formula, formulaic.SimpleFormula) or all(x.degree for x in formula):
            raise FormulaicError("it must be one sum of terms, and keep the intercept.")
        # Between terms, these signs pick interactions. So x**2 and x:x are x, and x - z is x too.
        words = ["", *(token.token for token in tokenize(self.code)), ""]
        kept = " ".join(map(str, formula))
        is_lost = any(name not in kept for name in self.variables)
        for (before, sign), after in zip(pairwise(words), words[2:], strict=False):
            is_lost |= (sign in ("**", "^") and before != ")") or (sign in ":*" and before == after)
        if is_lost:
            raise FormulaicError(
                "a part of it would be lost. Put arithmetic in I(), as in I(x**2)."
            )
        return formula

    def _spelled(self, code: str) -> str:
        """With the columns' own names. Inside a function, an awkward one has its backticks."""

        def name_of(found: re.Match[str]) -> str:
            name = str(self.variables.get(found[0], [found[0]])[0])
            depth = code.count("(", 0, found.start()) - code.count(")", 0, found.start())
            return f"`{name}`" if depth and not name.replace(".", "_").isidentifier() else name

        return _ALIAS.sub(name_of, code)


def _column_in(word: str | None, follows: str | None, columns: pd.Index) -> tuple[str | None, str]:
    """The column that a dotted name starts with, and the rest, such as the method in "x.clip"."""
    if word is None or (follows and follows.endswith("=")):
        return None, ""
    parts = word.split(".")
    for end in range(len(parts) - bool(follows), 0, -1):
        if (name := ".".join(parts[:end])) in columns:
            return name, word[len(name) :]
    if _PYTHON.fullmatch(word) or (follows and len(parts) == 1):
        return None, ""
    name = ".".join(parts[:-1]) if follows else word  # the column will be looked up loosely
    return name, word[len(name) :]
