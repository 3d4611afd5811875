"""The examples in the manual, the docstrings and the notebooks all run."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import wombling_pymc

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in sorted(ROOT.glob("docs/**/*.md")) if BLOCK.search(page.read_text("utf-8"))
]
PACKAGES = [
    found.name for found in pkgutil.iter_modules(wombling_pymc.__path__) if found.name != "__main__"
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def run_page(page):
    scope = {"__name__": "example"}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, str(page), "exec"), scope)
    return scope


def test_the_readme_finds_boundaries():
    assert run_page(ROOT / "README.md")["edges"]["boundary"].any()


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_manual(page):
    assert "wp" in run_page(page)


@pytest.mark.slow
@pytest.mark.parametrize("name", PACKAGES)
def test_the_docstrings(name):
    package = importlib.import_module(f"wombling_pymc.{name}")
    inside = pkgutil.walk_packages(getattr(package, "__path__", []), f"{package.__name__}.")
    for module in (package, *(importlib.import_module(found.name) for found in inside)):
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.testmod(module, optionflags=flags).failed == 0, module.__name__


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_the_notebooks(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)

    def figures():
        outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
        return sum("image/png" in output.get("data", {}) for output in outputs)

    stored = figures()
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    assert figures() == stored > 0
