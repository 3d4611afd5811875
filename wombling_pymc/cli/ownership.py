"""Tell the files that a run wrote from the user's own, so that only the first are overwritten.

Each run records a checksum of its files in the folder. A file that does not match the record is
the user's, or may be: it was made or edited by hand, or written by a version that kept no record.
"""

import hashlib
import json
import os
import shutil
from itertools import count
from pathlib import Path

RECORD = ".wombling.json"


def protect(folder: Path, stage: Path) -> list[Path]:
    """Add to the staged files their record, and a copy of each user's file that they replace.

    Returns where those copies will be once the staged files are in `folder`.
    """
    earlier = _read_record(folder)
    new = {file.name: _checksum(file) for file in sorted(stage.iterdir())}
    own = [
        name
        for name in new
        if (folder / name).is_file()
        and _checksum(folder / name) not in (earlier.get(name), new[name])
    ]
    kept = next(f"kept-{k}" for k in count(1) if not os.path.lexists(folder / f"kept-{k}"))
    for name in own:
        (stage / kept).mkdir(exist_ok=True)
        shutil.copy2(folder / name, stage / kept / name)
    (stage / RECORD).write_text(json.dumps(earlier | new, indent=1), encoding="utf-8")
    return [folder / kept / name for name in own]


def _read_record(folder: Path) -> dict[str, str]:
    """The checksums by file name. Without a sound record, no file counts as a run's."""
    try:
        return dict(json.loads((folder / RECORD).read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
