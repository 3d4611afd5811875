"""Write files so that a failure or an interruption leaves the earlier ones as they were."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files replace those in `folder` if the block succeeds."""
    with staged_together([folder]) as (stage,):
        yield stage


@contextmanager
def staged_together(folders: Sequence[Path]) -> Iterator[list[Path]]:
    """As `staged`, for several folders: either all of them get all their files, or none does."""
    with ExitStack() as stack:
        stages = []
        for folder in folders:
            if not folder.is_dir():
                raise FileNotFoundError(f"There is no folder {folder}.")
            hidden = tempfile.TemporaryDirectory(prefix=".wombling-", dir=folder.absolute())
            stages.append(Path(stack.enter_context(hidden)))
        yield stages
        sources: dict[Path, Path] = {}
        for stage, folder in zip(stages, folders, strict=True):
            _flush(stage)
            sources |= {folder / new.name: new for new in sorted(stage.iterdir())}
        for target in sources:
            if target.is_dir():
                raise IsADirectoryError(f"{target} is a folder. Move it away.")
        with uninterrupted():
            _replace_all(sources)


def _flush(stage: Path) -> None:
    for file in stage.rglob("*"):
        if file.is_file() and os.access(file, os.W_OK):
            with file.open("rb+") as written:
                os.fsync(written.fileno())


def _replace_all(sources: dict[Path, Path]) -> None:
    """Move the old files out and then the new ones in, and undo it all if one cannot be moved."""
    # A single file is replaced in one step, which leaves nothing to undo.
    old = [target for target in sources if len(sources) > 1 and os.path.lexists(target)]
    # These folders are not the stages, so that the old files outlast even a failure to undo.
    backups: dict[Path, Path] = {}
    with ExitStack() as undo:
        try:
            for target in old:
                if target.parent not in backups:
                    backup = Path(tempfile.mkdtemp(prefix=".wombling-old-", dir=target.parent))
                    backups[target.parent] = backup
                    undo.callback(backup.rmdir)
                moved = target.replace(backups[target.parent] / target.name)
                undo.callback(moved.replace, target)
            for target, source in sources.items():
                source.replace(target)
                undo.callback(target.replace, source)
        except OSError as error:
            refusal = OSError(error.errno, error.strerror or str(error), str(target))
            refusal.add_note(
                "No file was replaced. If another program has this one open, close it."
            )
            raise refusal from error
        undo.pop_all()
    for backup in backups.values():
        shutil.rmtree(backup, ignore_errors=True)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block ends."""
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
