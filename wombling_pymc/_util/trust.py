"""Refuse what looks wrong, unless the user has said that it is right."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_TRUSTED: ContextVar[frozenset[str]] = ContextVar("trusted", default=frozenset())


@contextmanager
def trusting(*names: str) -> Iterator[None]:
    """Within this block, take these columns or options as they are, though they look wrong.

    An error that this settles says so, and gives the name.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(2, 2).with_columns(cases=[3, 5, 4, 2], people=10_000)
    >>> with wp.trusting("people"):  # so the "risks" are rates per person
    ...     model = wp.models.car(areas, "cases", "people")
    """
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError('Name the columns or options to trust, as in wp.trusting("income").')
    token = _TRUSTED.set(_TRUSTED.get() | {name.casefold() for name in names})
    try:
        yield
    finally:
        _TRUSTED.reset(token)


def trusted() -> frozenset[str]:
    """The names that are trusted here, for work that is sent to another process."""
    return _TRUSTED.get()


def refuse(name: object, problem: str) -> None:
    """Raise the `problem` with a column or an option, unless that is trusted."""
    if str(name).casefold() not in _TRUSTED.get():
        raise ValueError(
            f'{problem} If it is right as it stands, say so: `with wp.trusting("{name}"):`, or '
            "--trust on the command line."
        )
