"""The package declares what it imports, and imports what it declares."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]

USED_WITHOUT_IMPORT = {
    "h5netcdf": "xarray's engine for saved fits",
    "h5py": "h5netcdf's backend",
    "libpysal": "ships the example data",
    "nutpie": "its core is loaded by name",
}
OPTIONAL = {"IPython": "only inside a notebook", "distributed": "the extra `dask`"}


def imported():
    for file in (ROOT / "wombling_pymc").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


def test_the_dependencies_are_those_that_are_used():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    declared = {re.match(r"[\w-]+", line)[0].replace("-", "_") for line in project["dependencies"]}
    used = {name.split(".")[0] for name in imported()} - {*sys.stdlib_module_names, "wombling_pymc"}
    used.discard("mpl_toolkits")  # a part of Matplotlib
    assert declared == (used - OPTIONAL.keys()) | USED_WITHOUT_IMPORT.keys()


def test_subpackages_are_there_straight_after_the_import():
    code = "import wombling_pymc as wp; wp.io.read_table, wp.geography.Graph, wp.layout.AREA"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
