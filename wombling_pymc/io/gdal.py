"""Hand GDAL any file: pyogrio takes every path for a URL, and a shapefile for Latin-1."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wombling_pymc.io.text import encoding_of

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


def undeclared_encoding(source: str, layer: str | None, given: str | None) -> str | None:
    """The encoding of a shapefile that does not name its own. None leaves the choice to GDAL."""
    import pyogrio

    info = pyogrio.read_info(source, layer=layer)
    if info["driver"] != "ESRI Shapefile" or info["encoding"] == "UTF-8":  # GDAL has converted it
        return None
    frame = pyogrio.read_dataframe(source, layer=layer, read_geometry=False, encoding="ISO-8859-1")
    cells = [*frame.columns, *frame.select_dtypes(exclude="number").to_numpy().ravel()]
    found = encoding_of(" ".join(map(str, cells)).encode("latin-1"), Path(source).name, given)
    return found.replace("_", "-").upper()
