"""The names that the manual shows keep their import paths, and their parameters.

`public_names.txt` is the record. A line may be added, and a signature may gain optional parameters
at its end. A default may become None only if that means the same as before. After such a change,
rewrite the record with ``python -m tests.test_public_names``.
"""

import inspect
import re
from pathlib import Path
from pkgutil import resolve_name

import wombling_pymc

RECORD = Path(__file__).with_name("public_names.txt")
REFERENCE = Path(__file__).parents[1] / "docs" / "api.md"
STORED_NAMES = ("layout", "points.stored")  # docs/fits.md refers to these


def signature(function):
    """Without annotations, whose spelling differs between versions of Python."""
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def is_ours(item):
    return getattr(item, "__module__", "").startswith("wombling_pymc")


def describe(path, item):
    if not inspect.isclass(item):
        yield path + (signature(item) if callable(item) else "")
        return
    yield path + (signature(item.__init__) if is_ours(item.__init__) else "")
    for name, member in vars(item).items():
        if not name.startswith("_") and name not in ("kind", "stats_dtypes"):
            function = getattr(member, "__func__", member)
            yield f"{path}.{name}" + (signature(function) if inspect.isfunction(function) else "")


def public_names():
    yield from wombling_pymc.__all__
    for path in re.findall(r"::: wombling_pymc\.(\S+)", REFERENCE.read_text("utf-8")):
        item = resolve_name(f"wombling_pymc.{path}")
        if inspect.ismodule(item):
            for name in item.__all__:
                yield from describe(f"{path}.{name}", getattr(item, name))
        else:
            yield from describe(path, item)
    for path in STORED_NAMES:
        for name, value in vars(resolve_name(f"wombling_pymc.{path}")).items():
            if name.isupper() and isinstance(value, str | int | tuple):
                yield f"{path}.{name} = {value!r}"


def test_the_public_names_are_those_on_record():
    assert sorted(public_names()) == RECORD.read_text("utf-8").splitlines()


def test_the_version_is_the_installed_one():
    from importlib.metadata import version

    assert wombling_pymc.__version__ == version("wombling-pymc")


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(public_names())), "utf-8")
