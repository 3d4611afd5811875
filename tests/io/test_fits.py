import datetime
import signal
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from wombling_pymc import layout, load_fit, save_fit
from wombling_pymc._util import compat
from wombling_pymc.io.atomic import staged

IDS = {
    "text": ["01", "Do\u00f1a Ana", "1"],
    "integer": [3, 2**40, 1],
    "float": [1.5, 2.0, 3.0],
    "mixed": [1, "1", 2.5],
    "tuple": [("a", 1), ("a", 2), ("b", 1)],
    "date": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
    "uuid": [uuid.UUID(int=k) for k in range(3)],
}


def make_fit(ids=IDS["text"], version=layout.FORMAT_VERSION):
    risk = np.random.default_rng(0).lognormal(size=(2, 50, 3))
    draws = xr.Dataset(
        {"relative_risk": (("chain", "draw", "area"), risk)},
        coords={"area": pd.Index(ids, tupleize_cols=False)},
        attrs={"settings": {"tune": 5, "seed": None}, "adapted": True, "time": 1.5},
    )
    statistics = xr.Dataset({"diverging": (("chain", "draw"), risk[..., 0] > 3)})
    constants = xr.Dataset({layout.VERSION: version, layout.HIGH: ("area", [1, np.inf, np.nan])})
    groups = {"posterior": draws, "sample_stats": statistics, "constant_data": constants}
    return compat.make_fit(groups)


@pytest.mark.parametrize("kind", IDS)
def test_a_fit_comes_back_as_it_was(tmp_path, kind):
    fit = make_fit(IDS[kind])
    save_fit(fit, tmp_path / "fit.nc")
    loaded = load_fit(tmp_path / "fit.nc")
    save_fit(loaded, tmp_path / "fit.nc")
    assert type(loaded) is type(fit)
    for name, group in compat.groups(make_fit(IDS[kind])).items():
        for other in (fit, loaded, load_fit(tmp_path / "fit.nc")):
            assert compat.group(other, name).equals(group)
            assert compat.group(other, name).attrs == group.attrs
    assert list(loaded["posterior"].indexes["area"]) == IDS[kind]


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    save_fit(make_fit(version=layout.FORMAT_VERSION + 1), tmp_path / "fit.nc")
    with pytest.raises(ValueError, match=f"version {layout.FORMAT_VERSION + 1}.*Upgrade"):
        load_fit(tmp_path / "fit.nc")


def test_other_files_are_refused(tmp_path):
    save_fit(make_fit(), path := tmp_path / "fit.nc")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="cut short"):
        load_fit(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match='no "posterior" group'):
        load_fit(path)


def test_a_failed_save_leaves_the_earlier_file(tmp_path):
    save_fit(fit := make_fit(), path := tmp_path / "fit.nc")
    before = path.read_bytes()
    fit["sample_stats"]["unstorable"] = ("chain", np.array([{}, {}]))
    with pytest.raises(ValueError, match=r"unstorable|sequence"):
        save_fit(fit, path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_an_interruption_while_files_move_waits_for_the_last(tmp_path, monkeypatch, request):
    # A process that was started in the background ignores interruptions.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def interrupted(source, target):
        signal.raise_signal(signal.SIGINT)
        source.rename(target)

    def write():
        with staged(tmp_path) as folder:
            (folder / "a").touch()
            (folder / "b").touch()

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
