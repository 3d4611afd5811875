"""What the command says: results, warnings and errors, in plain lines."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_FLAGS = (
    "by|certainty|chains|decimal|draws|encoding|expected|family|fdr|header|id|layer|metrics|max_seconds|neighbors|on"
    "|rule|sampler|share|sheet|standard_error|table_id|target_accept|threshold|tolerance|tune"
)
_KEYWORD = re.compile(rf'(?<![\w"-])({_FLAGS})=(?:"([^"]*)"|([\d.e+-]*\d))?')
_DICTIONARIES = {
    r'marks=\{"([^"]*)": 0\}': r'--zero "\1"',
    r'marks=\{"([^"]*)": None\}': r'--missing "\1"',
    r'omitted=\{"(\w+)": 0\}': r"--omitted \1=0",
    r'omitted=\{"(\w+)": \(0, 9\)\}': r"--omitted \1=0-9",
}


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Print text that may hold names from the data, on a terminal with any encoding."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        print(_CONTROL.sub(" ", text).encode(encoding, "replace").decode(encoding), file=stream)
        stream.flush()
    except BrokenPipeError:  # as after `| head`: the files are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def complain(text: str) -> None:
    """Print to the standard error."""
    say(text, sys.stderr)


def explained(error: Exception) -> str:
    """An error in a few lines."""
    lines = "\n".join(str(error).strip().splitlines()[:6])
    if isinstance(error, OSError) and error.filename:
        text = f"{error.strerror}: {error.filename}."
    elif isinstance(error, ValueError | TypeError | OSError | MemoryError) and lines:
        text = _with_flags(lines)
    else:
        text = f"{type(error).__name__}: {lines}\nThis is unexpected; --debug shows where it arose."
    return "\n".join([f"Error: {text}", *getattr(error, "__notes__", [])])


@contextmanager
def plain_warnings() -> Iterator[list[str]]:
    """Print each warning that is meant for users once, without its source line, and list it."""
    warned: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = _with_flags(str(message).strip())
        if issubclass(category, UserWarning) and text not in warned:
            warned.append(text)
            complain(f"Warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield warned


def _with_flags(message: str) -> str:
    """Respell Python's ``encoding="cp1250"`` as ``--encoding cp1250``."""

    def flag(match: re.Match[str]) -> str:
        value = match[2] or match[3] or ""
        value = f'"{value}"' if value in (".", ",") else value
        return f"--{match[1].replace('_', '-')} {value}".strip()

    for pattern, flags in _DICTIONARIES.items():
        message = re.sub(pattern, flags, message)
    return _KEYWORD.sub(flag, message)
