"""A fit in parts: its halos and seams, its failures, its files, and wherever it runs."""

import os
import signal
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import wombling_pymc as wp
from wombling_pymc.distributions import IntrinsicCAR
from wombling_pymc.geography.partition import partition
from wombling_pymc.plot import style

pytestmark = pytest.mark.samples

QUICK = {"sampler": "laplace", "draws": 1000, "random_seed": 1, "progressbar": False}
CAR = partial(wp.models.car, outcome="cases", expected="expected")


def simulated():
    """Three bands of four columns. One cliff lies on a seam, and the other within a band."""
    grid, rng = wp.datasets.grid(6, 12), np.random.default_rng(0)
    column = grid.table["column"]
    risk = np.where(column < 4, 0.5, np.where(column < 10, 1.0, 2.0))
    return grid.with_columns(
        band=np.array(["west", "middle", "east"])[column // 4],
        risk=risk,
        expected=400.0,
        cases=rng.poisson(400 * risk),
        people=4000,
        level=rng.normal(1000 + 10 * risk, 1),
        error=1.0,
    )


AREAS = simulated()
IS_TRUE = np.ptp(AREAS.table["risk"].to_numpy()[[AREAS.graph.left, AREAS.graph.right]], axis=0) > 0


def in_parts(build=CAR, areas=AREAS, **options):
    here = {} if "client" in options else {"cores": 1}
    return wp.fit_in_parts(build, areas, "band", **(QUICK | here | options))


@pytest.fixture(scope="module")
def result():
    return in_parts()


@pytest.mark.parametrize("place", ["north_carolina", "tokyo"])
@pytest.mark.parametrize("count", [2, 5, 7])
def test_parts_are_connected_and_of_about_one_size_in_any_order_of_rows(place, count):
    areas = getattr(wp.datasets, place)()
    names = partition(areas, count)
    sizes = names.value_counts()
    assert len(sizes) == count
    assert sizes.max() < 1.6 * sizes.min()
    land = pd.Series(areas.contiguity.components, areas.ids)
    for name in sizes.index:
        assert areas.subset(names == name).graph.n_components == land[names == name].nunique()
    shuffled = wp.Areas(areas.table.sample(frac=1, random_state=0))
    assert partition(shuffled, count).to_dict() == names.to_dict()


def test_a_region_of_islands_joins_the_nearest_one():
    apart = AREAS.with_edges(remove=[(0, 1), (0, 12)])
    apart = apart.with_columns(band=apart.table["band"].where(apart.ids != 0, "isle"))
    assert partition(apart, "band")[0] == "west"


def test_each_part_has_a_halo_of_two_columns(result):
    assert result.table["halo"].to_dict() == {"east": 12, "middle": 24, "west": 12}
    assert result.of_areas.sort_index().tolist() == AREAS.table["band"].tolist()


def test_a_border_is_read_from_one_part_and_the_rule_takes_the_whole_map(result):
    edges = wp.posterior.boundaries(result, AREAS, on="log_risk")
    scores = []
    logs = {name: np.log(result[name]["posterior"]["relative_risk"]) for name in result}
    for row in edges.itertuples():
        assert row.part in set(AREAS.table["band"][[row.left, row.right]])
        gap = (logs[row.part].sel(area=row.left) - logs[row.part].sel(area=row.right)).to_numpy()
        assert row.blv == pytest.approx(np.abs(gap).mean(), rel=1e-4)
        scores.append(abs(gap.mean()) / gap.std())
    by_model = stats.false_discovery_control(2 * stats.norm.sf(scores)) <= 0.05
    np.testing.assert_array_equal(edges["boundary"] | edges["borrowed"], by_model)
    assert edges["boundary"][IS_TRUE].all()


@pytest.mark.parametrize(
    "rule",
    [{}, {"share": 0.1}, {"threshold": 0.3, "fdr": 0.1}, {"rule": "substantial_frontier"}],
    ids=str,
)
def test_one_part_gives_what_its_plain_fit_gives(rule):
    whole = wp.fit_in_parts(CAR, AREAS, 1, cores=1, **QUICK)
    for ask in (partial(wp.posterior.boundaries, **rule), wp.posterior.area_summary):
        found = ask(whole, AREAS).drop(columns=["part", "part_status"])
        assert_frame_equal(found, ask(whole[1], AREAS))


def test_the_order_of_the_maps_rows_does_not_matter(result):
    backwards = wp.Areas(AREAS.table.iloc[::-1])

    def by_pair(areas):
        edges = wp.posterior.boundaries(result, areas)
        ends = np.sort(edges[["left", "right"]], axis=1).T
        return edges.set_index(list(ends))[["higher", "ratio", "q_value", "part"]].sort_index()

    assert_frame_equal(by_pair(backwards), by_pair(AREAS))


@pytest.mark.parametrize("stored", [False, True])
def test_a_binomial_risk_is_relative_to_the_whole_map(stored, tmp_path):
    found = in_parts(partial(CAR, expected="people", family="binomial"))
    if stored:
        wp.save_fit(found, tmp_path / "fit.nc")
        found = wp.load_fit(tmp_path / "fit.nc")
    regions = wp.posterior.area_summary(found, AREAS, by="band")
    cases = AREAS.table.groupby("band")["cases"].mean()[regions.index]
    # A region's risk has a posterior sd of about 1%.
    np.testing.assert_allclose(regions["mean"], cases / AREAS.table["cases"].mean(), rtol=0.02)
    np.testing.assert_allclose(regions["observed"], 24 * cases)


def test_a_measurement_is_held_against_the_average_of_the_whole_map():
    found = in_parts(
        partial(wp.models.car, outcome="level", family="gaussian", standard_error="error")
    )
    summary = wp.posterior.area_summary(found, AREAS)
    assert summary.attrs["reference"] == pytest.approx([summary["mean"].mean()])
    assert (summary["status"][AREAS.table["band"] == "west"] == "low").all()


def test_gaps_that_widen_on_a_seam_are_found():
    rng, risk = np.random.default_rng(1), AREAS.table["risk"]
    years = {year: rng.poisson(400 * risk**power) for year, power in enumerate([0, 0.5, 1], 2001)}
    table = pd.concat({year: pd.Series(y, AREAS.ids, name="y") for year, y in years.items()})
    areas = AREAS.with_periods(table.rename_axis(["year", "id"]).reset_index(), "year", "id")
    found = in_parts(partial(wp.models.space_time, outcome="y", expected="expected"), areas)
    for trend in (False, True):
        widened = wp.posterior.changes(found, areas, trend=trend)["verdict"] == "widened"
        assert widened[IS_TRUE].all()
        assert widened[~IS_TRUE].sum() <= 3  # 5% of 12 finds, and three standard errors
    assert len(wp.posterior.boundaries(found, areas)) == 3 * len(areas.edges)


def test_a_model_of_ones_own_is_taken():
    def build(part):
        with wp.ArealModel(part, "cases", "expected") as m:
            return m.observe(IntrinsicCAR("field", part.graph, pm.HalfNormal("sd", 1) ** -2))

    assert wp.posterior.boundaries(in_parts(build), AREAS)["boundary"][IS_TRUE].all()


@pytest.mark.slow
def test_cliffs_are_found_across_seams_and_have_one_least_size():
    build = partial(wp.models.plateau, outcome="level", family="gaussian", standard_error="error")
    with warnings.catch_warnings(action="ignore", category=wp.sampling.ConvergenceWarning):
        found = in_parts(build, sampler="auto", draws=500, chains=2)
    with warnings.catch_warnings(action="ignore"):
        edges = wp.posterior.boundaries(found, AREAS)
    assert edges["boundary"][IS_TRUE].all()
    least = np.log(1.2) * AREAS.table["level"].std(ddof=0)
    assert edges.attrs["probability"] == f"P(difference > {least:g})"


def without_the_east(part):
    if part.table["column"].max() == 11:
        raise ValueError("No luck here.")
    return CAR(part)


def test_a_part_that_fails_is_named_and_its_borders_are_not_passed_off_as_flat(tmp_path):
    with pytest.warns(UserWarning, match=r"1 of 3 parts failed.*: east\..*No luck here"):
        found = in_parts(without_the_east)
    wp.save_fit(found, tmp_path / "fit.nc")
    found = wp.load_fit(tmp_path / "fit.nc")
    assert repr(found) == "A fit of 72 areas in 3 parts. Failed: east."
    with pytest.warns(UserWarning, match="Failed: east"):
        edges, summary = (
            ask(found, AREAS) for ask in (wp.posterior.boundaries, wp.posterior.area_summary)
        )
    lost = (AREAS.table["band"][edges["left"]] == "east").to_numpy()
    np.testing.assert_array_equal(edges["part_status"] == "failed", lost)
    assert edges.loc[lost, ["blv", "probability", "q_value", "higher"]].isna().all(axis=None)
    assert edges.loc[~lost, "blv"].notna().all()
    assert edges.loc[lost, "close_call"].all()
    np.testing.assert_array_equal(summary["mean"].isna(), AREAS.table["band"] == "east")
    regions = wp.posterior.area_summary(found, AREAS, by="band")
    assert regions["mean"].isna().to_dict() == {"west": False, "middle": False, "east": True}
    assert regions["probability"].isna().equals(regions["mean"].isna())
    legend = wp.plot.boundaries(edges, AREAS, fill=summary).get_legend()
    assert "No data: predicted" not in [text.get_text() for text in legend.get_texts()]
    assert style.UNKNOWN in [
        line.get_color() for line in legend.get_lines() if isinstance(line.get_color(), str)
    ]
    plt.close()


def test_a_part_that_has_not_converged_makes_close_calls():
    with pytest.warns(wp.sampling.ConvergenceWarning, match="3 of 3 parts did not converge"):
        found = in_parts(sampler="auto", draws=20, tune=50, chains=2)
    with pytest.warns(UserWarning, match="Not converged: east, middle, west"):
        assert wp.posterior.boundaries(found, AREAS)["close_call"].all()


def test_a_mistake_in_every_part_is_an_error():
    with pytest.raises(ValueError, match=r"No part could be fitted.*deaths"):
        in_parts(partial(CAR, outcome="deaths"))
    with pytest.raises(ValueError, match="from the part that it is given"):
        in_parts(lambda part: CAR(AREAS))


def test_a_damaged_file_of_a_checkpoint_is_fitted_again(tmp_path, result):
    in_parts(checkpoint=tmp_path)
    file = next(tmp_path.iterdir())
    file.write_bytes(file.read_bytes()[:5000])
    again = in_parts(checkpoint=tmp_path)
    assert_frame_equal(*(wp.posterior.boundaries(x, AREAS) for x in (again, result)))


def test_a_checkpoint_is_used_again_unless_the_model_differs(tmp_path, result):
    chosen = {"priors": None}

    def build(part):
        return CAR(part, **chosen)

    with pytest.warns(UserWarning, match="failed"):
        in_parts(without_the_east, checkpoint=tmp_path)
    before = {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
    resumed = in_parts(build, checkpoint=tmp_path)
    assert len(before) == 2
    assert len(list(tmp_path.iterdir())) == 3
    assert all(file.stat().st_mtime_ns == when for file, when in before.items())
    chosen["priors"] = {"sd": 0.01}
    other = in_parts(build, checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 6
    first, again, changed = (wp.posterior.boundaries(x, AREAS) for x in (result, resumed, other))
    assert_frame_equal(again, first)
    assert changed["blv"].max() < first["blv"].max() / 2


def test_a_saved_fit_gives_the_same_and_says_when_its_file_is_replaced(result, tmp_path):
    wp.save_fit(result, tmp_path / "fit.nc")
    loaded = wp.load_fit(tmp_path / "fit.nc")
    wp.save_fit(loaded, tmp_path / "fit.nc")
    assert_frame_equal(*(wp.posterior.boundaries(x, AREAS) for x in (loaded, result)))
    wp.save_fit(in_parts(random_seed=2), tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="moved or replaced"):
        wp.posterior.boundaries(loaded, AREAS)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda x: wp.posterior.dic(x), "cannot take a fit in parts"),
        (lambda x: wp.posterior.compare({"a": x, "b": x}), "cannot take a fit in parts"),
        (lambda x: wp.posterior.blv(x, AREAS), "cannot take a fit in parts"),
        (lambda x: wp.posterior.alignment(x, AREAS, "band"), "cannot take a fit in parts"),
        (lambda x: wp.sampling.diagnostics(x), "cannot take a fit in parts"),
        (lambda x: wp.posterior.area_summary(x, AREAS, on="residual"), "level of its own"),
        (lambda x: wp.posterior.boundaries(x, AREAS, rule="epsilon"), "Use another rule"),
        (lambda x: wp.posterior.boundaries(x, AREAS.subset(range(30))), "another map"),
        (lambda x: wp.posterior.boundaries(x, AREAS.with_edges(add=[(0, 71)])), "lie in no part"),
        (lambda x: in_parts(overlap=0), "overlap"),
        (lambda x: in_parts(drawz=3), "drawz"),
        (lambda x: wp.fit_in_parts(CAR(AREAS), AREAS), "function that makes a model"),
    ],
)
def test_what_parts_cannot_answer_is_refused(result, ask, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ask(result)


def dying_once(flag, part):
    if part.table["column"].max() == 11 and not flag.exists():
        flag.touch()
        os.kill(os.getpid(), signal.SIGTERM)
    return CAR(part)


@pytest.mark.slow
def test_local_processes_give_the_same_draws_and_keep_what_is_trusted(result):
    assert_frame_equal(*(wp.posterior.boundaries(x, AREAS) for x in (in_parts(cores=2), result)))
    with wp.trusting("many"):
        found = in_parts(partial(CAR, expected="many"), AREAS.with_columns(many=10**7), cores=2)
    assert (found.table["status"] == "done").all()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_draws(result, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        found = in_parts(partial(dying_once, tmp_path / "died"), client=client)
    assert (tmp_path / "died").exists()
    assert_frame_equal(*(wp.posterior.boundaries(x, AREAS) for x in (found, result)))
