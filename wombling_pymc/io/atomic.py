"""Write files so that a failure or an interruption leaves the earlier ones as they were."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files replace those in `folder` if the block succeeds."""
    if not folder.is_dir():
        raise FileNotFoundError(f"There is no folder {folder}.")
    with tempfile.TemporaryDirectory(prefix=".wombling-", dir=folder) as name:
        yield Path(name)
        files = sorted(Path(name).iterdir())
        for file in files:
            if (folder / file.name).is_dir():
                raise IsADirectoryError(f"{folder / file.name} is a folder. Move it away.")
            with file.open("rb+") as written:
                os.fsync(written.fileno())
        with _uninterrupted():
            for file in files:
                file.replace(folder / file.name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block ends, so that the files move together."""
    received: list[int] = []
    in_main = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.signal(number, lambda caught, _: received.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
        if in_main and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    for caught in received:
        signal.raise_signal(caught)
