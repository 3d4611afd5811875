"""The command's fit in parts."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import wombling_pymc as wp
from wombling_pymc import layout
from wombling_pymc.cli.arguments import AUTO
from wombling_pymc.cli.console import say
from wombling_pymc.io.parts import Parts

CHECKPOINT = "unfinished-parts"


def fitted(
    build: Callable[..., Any], areas: wp.Areas, options: Namespace, choices: dict[str, Any]
) -> Parts:
    """The parts are kept in the folder of the results, so that a run can be resumed."""
    by = None if options.parts == AUTO else options.parts
    by = int(by) if by and by.isdecimal() else by
    say(f"To resume this run if it stops, give the same command with --seed {options.seed}.\n")
    settings = choices | {"checkpoint": options.out / CHECKPOINT}
    with _client(options.scheduler) if options.scheduler else nullcontext() as client:
        return wp.fit_in_parts(build, areas, by, client=client, **settings)


def tidy(result: Parts, options: Namespace) -> None:
    """Once fit.nc holds them, this run's parts are needless, unless some have yet to be fitted."""
    if (result.table["status"] != layout.FAILED).all():
        for part in result._parts:
            assert part.file is not None
            part.file.unlink()
        if not any((folder := options.out / CHECKPOINT).iterdir()):
            folder.rmdir()


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise ValueError('--scheduler needs Dask: pip install "dask[distributed]".') from None
    return Client(address, set_as_default=False)
