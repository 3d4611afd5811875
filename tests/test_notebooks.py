"""The course runs, says what its output shows, and covers every model."""

import json
import re

import pytest

import wombling_pymc as wp
from manual import ROOT

PATHS = sorted(ROOT.glob("notebooks/*.ipynb"))
each_notebook = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)

# Run before a notebook, this notes the name of each model that is fitted.
SPY = """
import wombling_pymc as wp

_fitted = set()
_fit, _fit_and_compare = wp.fit, wp.fit_and_compare

def _noted(idata):
    if "constant_data" in idata and "model_name" in idata["constant_data"].coords:
        _fitted.add(idata["constant_data"]["model_name"].item())
    return idata

def _all_noted(table, fits):
    return table, {name: _noted(idata) for name, idata in fits.items()}

wp.fit = wp.sampling.fit = lambda *args, **options: _noted(_fit(*args, **options))
wp.fit_and_compare = lambda *args, **options: _all_noted(*_fit_and_compare(*args, **options))
"""


def cells(path, kind):
    everything = json.loads(path.read_text("utf-8"))["cells"]
    return [cell for cell in everything if cell["cell_type"] == kind]


def source(path, kind):
    return "\n".join("".join(cell["source"]) for cell in cells(path, kind))


def factories(path):
    return set(re.findall(r"wp\.models\.(\w+)", source(path, "code")))


@pytest.mark.parametrize("name", wp.models.__all__)
def test_each_factory_is_used_and_explained_in_one_notebook(name):
    # That a notebook also fits what it uses is checked when it runs.
    assert any(
        name in factories(path) and f"`{name}`" in source(path, "markdown") for path in PATHS
    )


@each_notebook
def test_each_exercise_has_its_solution(path):
    _, exercises, solutions = re.split("## (?:Exercises|Solutions)", source(path, "markdown"))
    asked = re.findall(r"^(\d+)\. ", exercises, re.MULTILINE)
    assert asked
    assert re.findall(r"^\*\*(\d+)\.\*\*", solutions, re.MULTILINE) == asked


@each_notebook
def test_the_stored_output_is_of_one_clean_run(path):
    code = cells(path, "code")
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    for output in (output for cell in code for output in cell["outputs"]):
        assert output["output_type"] != "error"
        assert output.get("name") != "stderr"  # a warning, with a path of the machine that ran it


@each_notebook
def test_the_list_of_notebooks_has_it(path):
    assert f"(../notebooks/{path.name})" in (ROOT / "docs" / "course.md").read_text("utf-8")


@pytest.mark.slow
@each_notebook
def test_the_copy_for_homework_ends_with_the_exercises(path):
    from manual import notebooks

    last = notebooks.without_solutions(notebooks.read(path)).cells[-1].source
    assert re.findall(r"^## .*", last, re.MULTILINE)[-1] == "## Exercises"
    assert "**1.**" not in last


@pytest.mark.slow
def test_a_statement_that_no_longer_holds_is_reported():
    from nbformat import v4

    from manual import notebooks

    statement = v4.new_markdown_cell("It is 1.", metadata={"checks": ["x == 1", "x == 2"]})
    parts = [v4.new_code_cell("x = 1"), statement, v4.new_code_cell("x = 2")]
    assert notebooks.run(v4.new_notebook(cells=parts)) == ["x == 2"]


@pytest.mark.slow
@each_notebook
def test_it_runs_and_its_statements_hold(path, monkeypatch):
    from nbformat import v4

    from manual import notebooks

    monkeypatch.delenv("MPLBACKEND")
    notebook = notebooks.read(path)

    def figures():
        return sum("image/png" in output.get("data", {}) for output in notebooks.outputs(notebook))

    stored = figures()
    all_fitted = {"checks": [f"_fitted >= set({sorted(factories(path))})"]}
    notebook.cells.insert(0, v4.new_code_cell(SPY))
    notebook.cells.append(v4.new_markdown_cell(metadata=all_fitted))
    assert notebooks.run(notebook) == []
    assert figures() == stored > 0
