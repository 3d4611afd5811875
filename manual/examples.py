"""Run the examples of a page, and put what they print and draw below each.

A page may keep a copy of an example's output straight after it, for those who read the source: a
``text`` block, a picture, or both. The site shows the fresh output in its place.
``python -m manual.examples`` draws the stored pictures again.
"""

import hashlib
import io
import math
import pickle
import re
import sysconfig
import tempfile
import warnings
from collections.abc import Callable
from contextlib import chdir, redirect_stdout
from dataclasses import astuple, dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from manual import ROOT
from manual.outputs import printed, shrunk

EXAMPLE = re.compile(
    r"^```python\n(?P<code>(?s:.*?))^```\n"
    r"(?:\n```text\n(?P<text>(?s:.*?))^```\n)?"
    r"(?:\n!\[(?P<caption>.*)\]\((?P<picture>.*)\)\n)?",
    re.MULTILINE,
)
PAGES = [
    page for page in sorted(ROOT.glob("docs/**/*.md")) if EXAMPLE.search(page.read_text("utf-8"))
]
CACHE = ROOT / ".manual_cache"
_DPI = 130
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_RERUN = 0.05  # the share by which a stored number may differ from that of a fresh run
_TABLES = "display.width", 100, "display.max_columns", 20, "display.precision", 3


@dataclass(frozen=True)
class Output:
    """What one example printed or warned of, and its figures as PNG files."""

    text: str
    pictures: list[bytes]


def run(markdown: str) -> list[Output]:
    """Run a page's examples in order, in an empty folder.

    The result is reused until the examples, the package or an installed library change.
    """
    blocks = [found["code"] for found in EXAMPLE.finditer(markdown)]
    if not blocks:
        return []
    saved = CACHE / hashlib.sha256(repr([blocks, _sources()]).encode()).hexdigest()
    if saved.exists():
        return [Output(*fields) for fields in pickle.loads(saved.read_bytes())]
    plt.switch_backend("agg")
    scope = {"__name__": "example"}
    with tempfile.TemporaryDirectory() as folder, chdir(folder), plt.rc_context():
        results = [_run_block(block, scope) for block in blocks]
    CACHE.mkdir(exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=CACHE, delete=False) as whole:
        pickle.dump(list(map(astuple, results)), whole)
    Path(whole.name).replace(saved)
    return results


@cache
def _sources() -> str:
    """A checksum of all that an example's output depends on, but for its own code."""
    checksum = hashlib.sha256()
    package = (ROOT / "wombling_pymc").rglob("*.py")
    for file in sorted([*package, Path(__file__), ROOT / "manual" / "outputs.py"]):
        checksum.update(file.read_bytes())
    # Not all of sys.path, to which an import of setuptools adds the libraries inside it.
    installed = metadata.distributions(path=[sysconfig.get_path("purelib")])
    versions = sorted({f"{found.name} {found.version}" for found in installed})
    checksum.update(repr(versions).encode())
    return checksum.hexdigest()


def _run_block(code: str, scope: dict[str, Any]) -> Output:
    text = io.StringIO()
    try:
        with (
            redirect_stdout(text),
            pd.option_context(*_TABLES),
            warnings.catch_warnings(record=True) as caught,
        ):
            # A user's Python hides these, unless their own code is at fault.
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="(?!example)")
            exec(compile(code, "example", "exec"), scope)
        for warning in caught:
            print(f"{warning.category.__name__}: {warning.message}", file=text)
        return Output(text.getvalue(), [_picture(number) for number in plt.get_fignums()])
    finally:
        plt.close("all")


def _picture(number: int) -> bytes:
    png = io.BytesIO()
    plt.figure(number).savefig(png, format="png", dpi=_DPI, bbox_inches="tight")
    return shrunk(png.getvalue())


def with_outputs(markdown: str, show: Callable[[bytes, str | None], str]) -> str:
    """The page with fresh output. `show` gives the Markdown for a picture and its caption."""
    outputs = iter(run(markdown))

    def replace(found: re.Match[str]) -> str:
        output = next(outputs)
        parts = [f"```python\n{found['code']}```"]
        parts += [printed(output.text)] if output.text else []
        parts += [show(picture, found["caption"]) for picture in output.pictures]
        return "\n\n".join(parts) + "\n"

    return EXAMPLE.sub(replace, markdown)


def stale(markdown: str) -> list[str]:
    """What is wrong with the copies of output that a page keeps."""
    faults = []
    for found, output in zip(EXAMPLE.finditer(markdown), run(markdown), strict=True):
        if found["text"] is not None and not agree(found["text"], output.text):
            faults.append(f"The page shows\n{found['text']}but its example prints\n{output.text}")
        if found["picture"] is not None and not output.pictures:
            faults.append(f"The page shows {found['picture']}, but its example draws nothing.")
    return faults


def agree(stored: str, fresh: str) -> bool:
    """Whether the words are the same, and the numbers as near as those of two runs."""
    if _NUMBER.sub("#", stored).split() != _NUMBER.sub("#", fresh).split():
        return False
    pairs = zip(_NUMBER.findall(stored), _NUMBER.findall(fresh), strict=True)
    return all(math.isclose(float(old), float(new), rel_tol=_RERUN) for old, new in pairs)


def store_pictures(page: Path) -> None:
    """Write each picture that the page keeps: the last figure of the example above it."""
    markdown = page.read_text("utf-8")
    examples = list(EXAMPLE.finditer(markdown))
    if any(found["picture"] for found in examples):
        for found, output in zip(examples, run(markdown), strict=True):
            if found["picture"]:
                (page.parent / found["picture"]).write_bytes(output.pictures[-1])


if __name__ == "__main__":
    for page in PAGES:
        store_pictures(page)
