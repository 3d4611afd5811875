import os
from pathlib import Path

import pytest

from wombling_pymc.io.atomic import staged_together


def tree(top):
    return {str(p.relative_to(top)): p.is_file() and p.read_text() for p in top.rglob("*")}


def write(folders, names, text):
    with staged_together(folders) as stages:
        for stage in stages:
            for name in names:
                (stage / name).write_text(text)


@pytest.fixture
def folders(tmp_path):
    (tmp_path / "inner").mkdir()
    write([tmp_path, tmp_path / "inner"], "ac", "old")
    return [tmp_path, tmp_path / "inner"]


def lock(monkeypatch, is_locked):
    """Refuse some moves, as Windows does with a file that is open."""
    real = os.replace

    def replace(source, target):
        if is_locked(Path(source), Path(target)):
            raise PermissionError(13, "Access is denied", str(source))
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)


def test_every_folder_gets_its_files_and_nothing_else(folders, tmp_path):
    write(folders, "ab", "new")
    files = {"a": "new", "b": "new", "c": "old"}
    assert tree(tmp_path / "inner") == files
    assert sorted(path.name for path in tmp_path.iterdir()) == [*files, "inner"]


@pytest.mark.parametrize("name", ["a", "b", "c", "inner/a", "inner/b", "inner/c"])
def test_a_locked_file_leaves_every_folder_as_it_was(folders, tmp_path, monkeypatch, name):
    before = tree(tmp_path)
    lock(monkeypatch, lambda *ends: tmp_path / name in ends)
    with pytest.raises(PermissionError) as caught:
        write(folders, "abc", "new")
    assert caught.value.filename == str(tmp_path / name)
    assert tree(tmp_path) == before


def test_an_old_file_that_cannot_be_put_back_is_not_deleted(folders, tmp_path, monkeypatch):
    lock(monkeypatch, lambda _, target: target == tmp_path / "c")
    with pytest.raises(OSError, match="wombling-old"):
        write(folders, "abc", "new")
    assert list(tree(tmp_path).values()).count("old") == 4
