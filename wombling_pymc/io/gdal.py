"""Hand GDAL any file, although pyogrio takes every path for a URL."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# A URL is cut at "!", ";" and "?", and loses its tabs and line breaks. GDAL takes a backslash for
# the end of a folder's name, and needs names in UTF-8.
_MISREAD = re.compile(r"[!;?\t\r\n\\\udc80-\udcff]")


@contextmanager
def plain_path(path: Path) -> Iterator[Path]:
    """Yield the path or, if it would be misread, that of a copy with its companion files."""
    path = path.absolute()  # or "s3:maps" would be a server
    if not _MISREAD.search(path.as_posix()):
        yield path
        return
    with tempfile.TemporaryDirectory() as name:
        copy = Path(name, _MISREAD.sub("_", path.name))
        if path.is_dir():
            shutil.copytree(path, copy)
        else:
            for file in path.parent.iterdir():
                if file.is_file() and (file == path or file.name.startswith(f"{path.stem}.")):
                    shutil.copyfile(file, Path(name, _MISREAD.sub("_", file.name)))
        yield copy
