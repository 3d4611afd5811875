"""Run the notebooks, and turn them into pages.

``python -m manual.notebooks [FILE ...]`` runs them and stores their output.

A Markdown cell that states a result has ``checks`` in its metadata: Python expressions that are
true as long as its words are. Running a notebook here evaluates them at that point.
"""

import re
import sys
import tempfile
import time
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator
from copy import deepcopy
from pathlib import Path

import nbclient
import nbformat
from nbformat import NotebookNode

from manual import ROOT
from manual.outputs import printed, shrunk

PATHS = sorted(ROOT.glob("notebooks/*.ipynb"))
_SOLUTIONS = "## Solutions"
_SECONDS_FOR_A_CELL = 900


def read(path: Path) -> NotebookNode:
    """With its stored output."""
    return nbformat.read(path, as_version=4)


def outputs(notebook: NotebookNode) -> Iterator[NotebookNode]:
    """Those of all cells, in order."""
    for cell in notebook.cells:
        yield from cell.get("outputs", [])


def run(notebook: NotebookNode) -> list[str]:
    """Replace the output in place, from an empty folder. Returns the checks that fail."""
    failed = []
    client = nbclient.NotebookClient(
        notebook, timeout=_SECONDS_FOR_A_CELL, record_timing=False, coalesce_streams=True
    )
    with tempfile.TemporaryDirectory() as folder, client.setup_kernel(cwd=folder):
        for index, cell in enumerate(notebook.cells):
            client.execute_cell(cell, index, execution_count=client.code_cells_executed + 1)
            failed += [
                check for check in cell.metadata.get("checks", []) if not _holds(client, check)
            ]
    return failed


def _holds(client: nbclient.NotebookClient, check: str) -> bool:
    request = client.kc.execute(f"assert {check}", silent=True, stop_on_error=False)
    return client.wait_for_reply(request)["content"]["status"] == "ok"


def store(path: Path) -> list[str]:
    """Run a notebook and write it back. Returns the checks that fail."""
    notebook = read(path)
    failed = run(notebook)
    for output in outputs(notebook):
        if png := output.get("data", {}).get("image/png"):
            output.data["image/png"] = b64encode(shrunk(b64decode(png))).decode()
    nbformat.write(notebook, path)
    return failed


def without_solutions(notebook: NotebookNode) -> NotebookNode:
    """A copy that ends with its exercises, to be set as homework."""
    copy = deepcopy(notebook)
    last = next(k for k, cell in enumerate(copy.cells) if _SOLUTIONS in cell.source)
    del copy.cells[last + 1 :]
    copy.cells[last].source = copy.cells[last].source.partition(_SOLUTIONS)[0].rstrip()
    return copy


def as_markdown(notebook: NotebookNode, show: Callable[[bytes], str]) -> str:
    """The cells with their stored output. `show` gives the Markdown for a picture."""
    parts = []
    for cell in notebook.cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        parts += [_output(output, show) for output in cell.get("outputs", [])]
    return "\n\n".join(parts)


def _output(output: NotebookNode, show: Callable[[bytes], str]) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        return show(b64decode(data["image/png"]))
    if "text/markdown" in data:
        return data["text/markdown"]
    if table := re.search(r"<table.*</table>", data.get("text/html", ""), re.DOTALL):
        return f'<div class="frame">{table[0]}</div>'
    return printed(data.get("text/plain") or output.text)


def main(paths: list[Path]) -> int:
    """Store each notebook, and say how long it took and which of its statements no longer hold."""
    status = 0
    for path in paths:
        start = time.perf_counter()
        failed = store(path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
        for check in failed:
            print(f"  The text needs this, which is false: {check}", flush=True)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main([Path(name) for name in sys.argv[1:]] or PATHS))
