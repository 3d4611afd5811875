"""The examples in the README, the manual and the docstrings all run."""

import doctest
import importlib
import pkgutil

import matplotlib.pyplot as plt
import pytest

import wombling_pymc
from manual import ROOT, examples

PACKAGES = [
    found.name for found in pkgutil.iter_modules(wombling_pymc.__path__) if found.name != "__main__"
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def test_the_readme_finds_boundaries():
    scope = {"__name__": "example"}
    for found in examples.EXAMPLE.finditer((ROOT / "README.md").read_text("utf-8")):
        exec(compile(found["code"], "README.md", "exec"), scope)
    assert scope["edges"]["boundary"].any()


@pytest.mark.slow
@pytest.mark.parametrize("page", examples.PAGES, ids=lambda page: page.stem)
def test_the_manual(page):
    markdown = page.read_text("utf-8")
    assert len(examples.run(markdown)) == markdown.count("```python\n")
    assert examples.stale(markdown) == []


@pytest.fixture
def _with_an_empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(examples, "CACHE", tmp_path / "cache")


@pytest.mark.usefixtures("_with_an_empty_cache")
def test_each_example_is_followed_by_its_own_fresh_output():
    page = (
        "```python\nx = 6\nprint(x * 7)\n```\n\n```text\n13\n```\n\nWords.\n\n"
        "```python\nimport matplotlib.pyplot as plt\nplt.plot([x])\n```\n\n![A dot](old.png)\n"
    )
    shown = examples.with_outputs(page, lambda png, caption: f"{png[1:4].decode()} of {caption}")
    assert shown.index("42") < shown.index("Words.") < shown.index("PNG of A dot")
    assert "13" not in shown
    assert "old.png" not in shown
    assert examples.stale(page) == ["The page shows\n13\nbut its example prints\n42\n"]


@pytest.mark.usefixtures("_with_an_empty_cache")
def test_examples_run_again_only_once_the_package_changes(monkeypatch):
    page = "```python\nimport uuid\nprint(uuid.uuid4())\n```\n"
    first = examples.run(page)
    assert examples.run(page) == first
    monkeypatch.setattr(examples, "_sources", lambda: "another checksum")
    assert examples.run(page) != first


@pytest.mark.parametrize(
    ("fresh", "is_same"),
    [("ratio  7.5", True), ("ratio 9.0", False), ("risk 7.4", False), ("ratio -7.4", False)],
)
def test_stored_output_may_differ_only_as_a_rerun_does(fresh, is_same):
    assert examples.agree("ratio 7.4", fresh) == is_same


@pytest.mark.slow
@pytest.mark.parametrize("name", PACKAGES)
def test_the_docstrings(name):
    package = importlib.import_module(f"wombling_pymc.{name}")
    inside = pkgutil.walk_packages(getattr(package, "__path__", []), f"{package.__name__}.")
    for module in (package, *(importlib.import_module(found.name) for found in inside)):
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.testmod(module, optionflags=flags).failed == 0, module.__name__
