from dataclasses import dataclass
from functools import partial

import pymc as pm
import pytest
from pandas.testing import assert_frame_equal

import wombling_pymc as wp
from wombling_pymc import studies
from wombling_pymc.studies.checkpoint import fingerprint
from wombling_pymc.studies.tasks import Task

pytestmark = pytest.mark.samples

GRID = wp.datasets.grid(4, 4)
SCENARIOS = {"cliff": studies.cliff(GRID, expected=20), "flat": studies.flat(GRID)}
RAW = partial(wp.posterior.raw_boundaries, outcome="cases", expected="expected", threshold=0.3)
CAR = {"draws": 100, "tune": 100, "chains": 2, "rules": {"fdr": {}, "top": {"share": 0.2}}}


def run(methods=None, scenarios=SCENARIOS, **options):
    options = {"replicates": 4, "processes": 1, "progressbar": False} | options
    return studies.run(scenarios, methods or {"raw": RAW}, **options)


def car():
    return {"car": partial(wp.models.car, outcome="cases", expected="expected")}


class Counting:
    """The raw method, which counts its calls and may be interrupted at one of them.

    The class holds the state, because a checkpoint takes an object's own for its settings.
    """

    def __init__(self, stop_at=None, error=KeyboardInterrupt):
        Counting.calls, Counting.stop_at, Counting.error = 0, stop_at, error

    def __call__(self, areas):
        Counting.calls += 1
        if self.calls == self.stop_at:
            raise self.error("stopped")
        return RAW(areas)


def test_results_depend_on_names_and_seed_alone():
    whole = run({"other": RAW, "raw": RAW})
    part = run(scenarios={"flat": SCENARIOS["flat"]}, replicates=2)
    wanted = whole.query("method == 'raw' and scenario == 'flat' and replicate < 2")
    assert_frame_equal(part, wanted.reset_index(drop=True))
    assert whole["flagged"][:8].tolist() == whole["flagged"][8:].tolist()
    assert not run(random_seed=1).equals(run())


@pytest.mark.parametrize(
    ("damage", "redone"),
    [
        (lambda text: text, 3),
        (lambda text: text[:-20], 4),
        (lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n\r\n"), 3),
        (lambda text: text + b"\x00\xff\n[1]\n", 3),
    ],
)
def test_an_interrupted_study_resumes(tmp_path, damage, redone):
    path = tmp_path / "new" / "study.jsonl"
    with pytest.raises(KeyboardInterrupt):
        run({"raw": Counting(stop_at=6)}, checkpoint=path)
    path.write_bytes(damage(path.read_bytes()))
    for calls in (redone, 0):
        method = Counting()
        assert_frame_equal(run({"raw": method}, checkpoint=path), run())
        assert method.calls == calls


@pytest.mark.parametrize(
    "change",
    [
        {"random_seed": 1},
        {"methods": {"raw": partial(RAW, threshold=0.1)}},
        {"methods": {"raw": lambda areas: RAW(areas, threshold=0.6)}},
        {"scenarios": {"cliff": studies.cliff(GRID, ratio=3)}},
    ],
)
def test_a_changed_study_does_not_reuse_old_results(tmp_path, change):
    path = tmp_path / "study.jsonl"
    run(checkpoint=path)
    run({"raw": lambda areas: RAW(areas, threshold=0.5)}, checkpoint=path)
    assert_frame_equal(run(checkpoint=path, **change), run(**change))


@dataclass
class Top:
    share: float

    def __call__(self, areas):
        return RAW(areas, threshold=None, share=self.share)


@pytest.mark.parametrize(
    "method",
    [
        Top,
        lambda x: Top(x).__call__,
        lambda x: partial(RAW, names={str(x), "other"}),
        lambda x: partial(wp.models.car, priors={"sd": pm.HalfNormal.dist(x)}),
        lambda x: partial(RAW, other=GRID.with_columns(x=x)),
    ],
)
def test_a_checkpoint_sees_the_settings_inside_a_method(method):
    def key(x):
        return fingerprint(Task("flat", SCENARIOS["flat"], "m", method(x), 0, {}, {}, 0, False))

    assert key(0.1) == key(0.1) != key(0.5)


def test_a_misspelt_option_is_named():
    with pytest.raises(TypeError, match="has the option seed"):
        run(seed=5)


def test_a_study_compiles_its_model_once(compilations):
    run(car(), {"flat": SCENARIOS["flat"]}, replicates=1, **CAR)
    with compilations() as compiled:
        assert len(run(car(), replicates=2, **CAR)) == 8
    assert not compiled.buffer


def test_someone_elses_file_is_left_alone(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text("id,cases")
    with pytest.raises(ValueError, match="not a checkpoint"):
        run(checkpoint=path)
    assert path.read_text() == "id,cases"


def test_an_error_names_its_task_or_is_recorded():
    with pytest.raises(ArithmeticError, match='"raw" on replicate 2 of "cliff"'):
        run({"raw": Counting(3, ArithmeticError)})
    with pytest.warns(UserWarning, match="1 task of 8 failed"):
        results = run({"raw": Counting(3, ArithmeticError)}, errors="record")
    assert studies.summarize(results)["replicates"].tolist() == [3, 4]


def test_progress_is_shown(capsys):
    run(progressbar=True)
    assert "100%" in capsys.readouterr().err


def test_local_processes_give_the_same_result():
    assert_frame_equal(run({"raw": lambda areas: RAW(areas)}, processes=2), run())


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_dask_cluster_gives_the_same_result(client):
    assert_frame_equal(run(client=client, processes=None), run())


def test_a_fit_does_not_depend_on_the_fits_before_it():
    whole = run(car(), replicates=2, **CAR)
    part = run(car(), {"flat": SCENARIOS["flat"]}, replicates=2, **CAR)
    assert_frame_equal(part, whole[4:].reset_index(drop=True), check_exact=True)
    assert whole[["dic", "p_d", "rmse", "warned"]].notna().all(axis=None)


@pytest.mark.slow
def test_fits_are_the_same_wherever_they_run(client):
    here = run(car(), **CAR)
    assert_frame_equal(run(car(), processes=2, **CAR), here)
    assert_frame_equal(run(car(), client=client, processes=None, **CAR), here)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_default_rule_keeps_its_false_discovery_rate():
    grid = wp.datasets.grid(8, 8)
    scenarios = {"cliff": studies.cliff(grid, expected=150), "flat": studies.flat(grid)}
    table = studies.summarize(run(car(), scenarios, replicates=60, chains=2), by="scenario")
    assert table.loc["cliff", "fdr"] <= 0.07
    assert table.loc["cliff", "sensitivity"] > 0.3
    assert table.loc["flat", "any_flagged"] <= 0.05
