from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import wombling_pymc as wp
from wombling_pymc._fit import limits

pytestmark = pytest.mark.samples
QUICK = "--sampler laplace --draws 500 --seed 1 --quiet --out out"


def test_a_fit_in_parts_writes_the_usual_files(wombling):
    status, said, _ = wombling(f"fit DATA --parts 2 --cores 1 {QUICK}")
    assert status == 0
    assert "Parts: 2 done." in said
    borders = pd.read_csv("out/borders.csv")
    assert set(borders["part"]) == {1, 2}
    assert borders["boundary"].sum() >= 4
    assert len(wp.load_fit("out/fit.nc")) == 2
    assert not Path("out/unfinished-parts").exists()


def test_a_map_past_a_limit_is_taken_in_parts(wombling, monkeypatch):
    monkeypatch.setattr(limits, "MOST_CELLS", 15)
    monkeypatch.setattr(wp, "fit_in_parts", partial(wp.fit_in_parts, overlap=1))
    status, _, errors = wombling(f"fit DATA {QUICK}")
    assert (status, "--parts" in errors) == (1, True)
    assert wombling(f"fit DATA --parts 2 --cores 1 {QUICK}")[0] == 0


@pytest.mark.slow
def test_a_scheduler_takes_the_parts_and_stays_out_of_the_report(wombling):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        status, *_ = wombling(f"fit DATA --parts --scheduler {cluster.scheduler_address} {QUICK}")
    assert status == 0
    assert "127.0.0.1" not in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--scheduler tcp://127.0.0.1:1", "Give --parts too"),
        ("--parts 2 --along x", "Leave out --parts"),
        ("--parts 99", "from 1 to 16 parts"),
        ("--unit cases", "Leave out --unit"),
    ],
)
def test_flags_that_cannot_take_effect_are_refused(wombling, flags, words):
    status, _, errors = wombling(f"fit DATA {flags} {QUICK}")
    assert status == 1
    assert words in errors
