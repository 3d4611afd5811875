import gc
import subprocess
import sys

from wombling_pymc._startup import deferred, without_collection


def test_a_deferred_module_loads_when_used_and_leaves_no_stand_in(tmp_path, monkeypatch):
    (tmp_path / "slow_module.py").write_text("answer = 42")
    monkeypatch.syspath_prepend(tmp_path)
    with deferred("slow_module"):
        import slow_module
    assert "slow_module" not in sys.modules
    assert slow_module.answer == 42
    real = sys.modules["slow_module"]
    with deferred("slow_module"):
        pass
    assert sys.modules.pop("slow_module") is real is not slow_module


def test_nutpie_still_reaches_arviz_after_our_import():
    script = (
        "import sys, wombling_pymc.sampling._engine.with_nutpie, arviz;"
        "assert sys.modules['nutpie.sample'].arviz.from_dict is arviz.from_dict"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_collection_is_left_as_it_was():
    with without_collection():
        with without_collection():
            pass
        assert not gc.isenabled()
    assert gc.isenabled()
