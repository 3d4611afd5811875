"""The ``wombling`` command. Nothing heavy is imported until the arguments have been read."""

import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from wombling_pymc._util.trust import trusting
from wombling_pymc.cli import console
from wombling_pymc.cli.arguments import parse

__all__ = ["main"]

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = parse(sys.argv[1:] if argv is None else list(argv))
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        trusted = getattr(options, "trust", None)
        with console.plain_warnings() as warned, trusting(*trusted) if trusted else nullcontext():
            from wombling_pymc.cli import commands

            getattr(commands, options.command)(options, warned)
    except KeyboardInterrupt as interruption:
        console.complain("\n".join(["Interrupted.", *getattr(interruption, "__notes__", [])]))
        return _INTERRUPTED
    except Exception as error:
        if options.debug:
            raise
        console.complain(console.explained(error))
        return 1
    finally:
        signal.signal(signal.SIGTERM, earlier)
    return 0
