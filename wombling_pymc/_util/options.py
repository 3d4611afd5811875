"""Checks on the options that several summaries share."""

from collections.abc import Collection

from wombling_pymc._util.messages import listing


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of the choices."""
    if value not in choices:
        allowed = listing(map(repr, choices), most=len(choices))
        raise ValueError(f"`{name}` must be one of {allowed}; got {value!r}.")


def check_fractions(**options: float | None) -> None:
    """Refuse any given option that is not strictly between 0 and 1."""
    for name, value in options.items():
        if value is not None and not 0 < value < 1:
            raise ValueError(f"`{name}` must lie between 0 and 1 (0.05 means 5%); got {value!r}.")


def check_threshold(threshold: float | None) -> None:
    """Refuse a threshold that no absolute difference could be held against."""
    if isinstance(threshold, list | tuple | dict | str):
        raise TypeError(
            f"`threshold` is one number, not {threshold!r}. For outcomes in different units, ask "
            "for one `outcome` at a time."
        )
    if threshold is not None and not 0 <= threshold < float("inf"):
        raise ValueError(
            f"`threshold` is the size of a difference, so it is 0 or more; got {threshold!r}."
        )


def refuse_unused(purpose: str, **options: object) -> None:
    """Refuse any of these options that was given, since it is `purpose` and can have no effect."""
    if given := [
        name for name, value in options.items() if value is not None and value is not False
    ]:
        raise ValueError(f"{given[0]}= is {purpose}. Leave it out.")
