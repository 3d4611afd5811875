"""Lines, overlap, perimeters and tables in cases, on truths whose answers are known."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import wombling_pymc as wp
from benchmarks.hostile.truths import Ground
from tests.cases import Case, build
from tests.monte_carlo import how_many, quiet_fit
from wombling_pymc.posterior import alignment, overlap

pytestmark = pytest.mark.samples

GRID = wp.datasets.grid(12, 12)
ROW, COLUMN = GRID.table[["row", "column"]].to_numpy().T
REGION = ROW // 4 * 3 + COLUMN // 4
STEPS = 0.5 * (REGION % 2)  # a chessboard of nine regions
AREAS = GRID.with_columns(region=REGION, stripe=(ROW + 2) // 4, income=ROW + COLUMN, e=400)
ALONG = REGION[GRID.graph.left] != REGION[GRID.graph.right]


def fit_of(log_risks, seed=0, areas=AREAS, **options):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(areas.table["e"].to_numpy() * np.exp(np.atleast_2d(log_risks)))
    columns = {f"y{k}": y for k, y in enumerate(counts)}
    outcome = list(columns) if np.ndim(log_risks) > 1 else "y0"
    model = wp.models.car(areas.with_columns(**columns), outcome, "e", **options)
    return quiet_fit(model, sampler="laplace", draws=400)


def noise(sd, seed, *count):
    return np.random.default_rng([seed, 1]).normal(0, sd, (*count, 144))


@pytest.fixture(scope="module")
def stepped():
    return fit_of(STEPS + noise(0.1, 0), groups="region")


def test_steps_are_found_and_measured_without_their_noise(stepped):
    (row,) = alignment(stepped, AREAS, "region").itertuples()
    assert (row.borders, row.p_value) == (48, 0.001)
    assert row.ratio_low < np.sqrt((0.25 + 0.02) / 0.02) < row.ratio_high
    assert row.placebo_high < row.ratio
    assert alignment(stepped, AREAS, "stripe")["p_value"].item() > 0.05
    assert alignment(stepped, AREAS, "region", on="residual")["p_value"].item() > 0.001


def test_regions_flags_and_inexact_lines_mean_the_same_borders(stepped):
    cuts = [shapely.LineString([(x + 0.2, -1), (x - 0.3, 13)]) for x in (4, 8)]
    lines = gpd.GeoSeries([*cuts, *shapely.transform(cuts, lambda xy: xy[:, ::-1])])
    polygons = AREAS.table.dissolve("region").translate(0.1, 0.1)
    right = alignment(stepped, AREAS, "region")
    for along in (ALONG, pd.Series(ALONG)[::-1], lines.to_frame("geometry"), polygons):
        pd.testing.assert_frame_equal(alignment(stepped, AREAS, along), right)


@pytest.mark.parametrize(
    ("along", "message"),
    [
        (ALONG[:-1], "each of the 264 rows"),
        (shapely.LineString([(50, 50), (60, 60)]), "0 of the 264"),
        (shapely.Point(4, 4), "lines or polygons"),
        ("e", "0 of the 264"),
        (AREAS.table.union_all().buffer(-0.2), "0 of the 264"),
        ("income", "use overlap"),
    ],
)
def test_lines_that_mark_nothing_are_refused(stepped, along, message):
    with pytest.raises(ValueError, match=message):
        alignment(stepped, AREAS, along)


@pytest.mark.slow
def test_few_people_beside_the_lines_fool_neither_test():
    beside = np.isin(np.arange(144), [GRID.graph.left[ALONG], GRID.graph.right[ALONG]])
    areas = AREAS.with_columns(e=np.where(beside, 8, 200))
    ground = Ground(areas, np.ones(144), np.random.default_rng(0))
    p_values = []
    for seed in range(how_many(5)):
        one, other = (
            fit_of(
                [0.2 * ground.rough() for _ in range(8)], 2 * seed + k, areas, priors={"sd": 0.3}
            )
            for k in (0, 1)
        )
        p_values += [
            alignment(one, areas, "region")["p_value"],
            overlap(one, other, areas)["p_value"],
        ]
    for found in (np.concatenate(p_values[::2]), np.concatenate(p_values[1::2])):
        assert stats.binomtest(np.sum(found <= 0.1), len(found), 0.1, "greater").pvalue > 0.0005


def test_overlap_of_two_outcomes_and_of_a_column():
    idata = fit_of([STEPS, -STEPS, noise(0.25, 3)])
    first = idata.sel(outcome="y0")
    table = overlap(first, idata, AREAS, share=48 / 264)
    assert list(table.index) == ["y0", "y1", "y2"]
    ranks = wp.posterior.blv(idata, AREAS, on="log_risk").values[0].argsort(axis=1).argsort(axis=1)
    tops = ranks[np.linspace(0, len(ranks) - 1, 400).astype(int)] >= 264 - 48
    np.testing.assert_allclose(table["shared"], (tops & tops[..., :1]).sum(axis=1).mean(axis=0))
    assert (
        table.loc["y0", "distance"] == 0 < table.loc["y1", "distance"] < table.loc["y2", "distance"]
    )
    assert table.loc["y1", "p_value"] < 0.01 < table.loc["y2", "p_value"]
    assert table.loc["y2", "ratio_low"] < table.loc["y2", "ratio"] < table.loc["y1", "ratio_low"]
    # Populations are equal, so chance alone shares about as many as two random sets would.
    np.testing.assert_allclose(table["shared_by_chance"], 48 * 48 / 264, rtol=0.15)
    exact = overlap(first, "steps", AREAS.with_columns(steps=STEPS), share=48 / 264)
    assert exact["shared"].item() == pytest.approx(tops[:, ALONG, 0].sum(axis=1).mean())
    with pytest.raises(ValueError, match="other outcomes"):
        overlap(idata, idata.sel(outcome=["y0", "y1"]), AREAS)

    ax = wp.plot.placebo(table.iloc[1:])
    assert ax.get_yticklabels()[0].get_text().startswith("y1\np = 0.00")
    assert ax.lines[0].get_xdata()[0] > 0.8 > ax.lines[0].get_xdata()[1]
    plt.close("all")


def test_jumps_are_the_differences_of_the_groups_effects(stepped):
    table = wp.posterior.jumps(stepped, AREAS, "region")
    assert (len(table), set(table["borders"]), set(table["higher"] % 2)) == (12, {4}, {1})
    effects = stepped["posterior"]["region_effect"]
    row = table.iloc[0]
    drawn = effects.sel(region=row["higher"]) - effects.sel(region=row["lower"])
    ends = np.quantile(drawn, [0.025, 0.5, 0.975])
    np.testing.assert_allclose(
        row[["ratio_low", "ratio", "ratio_high"]].astype(float), np.exp(ends)
    )
    with pytest.raises(ValueError, match='groups="stripe"'):
        wp.posterior.jumps(stepped, AREAS, "stripe")


def test_a_contrast_finds_the_gaps_that_only_one_outcome_has():
    idata = fit_of([STEPS * (ROW < 4), -STEPS])
    table = wp.posterior.contrast(idata, AREAS, "y0", "y1")
    low = ROW[GRID.graph.left] >= 4
    assert (table["verdict"][ALONG & low] == "wider").mean() > 0.9
    assert (table["verdict"][ALONG & (ROW[GRID.graph.right] < 4)] == "unsure").all()
    legend = wp.plot.boundaries(table, AREAS, overlay="region").get_legend()
    assert legend.get_title().get_text().startswith("Gaps in y1, beside y0")
    assert len(legend.get_texts()) == 3
    plt.close("all")


def test_perimeters_of_a_lone_high_cell():
    areas = AREAS.with_columns(e=20_000)
    idata = fit_of(np.log(np.where(np.isin(np.arange(144), [0, 65]), 3, 1)), areas=areas)
    table = wp.posterior.perimeters(idata, areas)
    shares = table.loc[[65, 64, 0, 30], ["higher_share", "lower_share"]]
    np.testing.assert_allclose(shares, [[1, 0], [0, 0.25], [0.5, 0], [0, 0]])
    logs = np.log(idata["posterior"]["relative_risk"])
    steepest = abs(logs.sel(area=[53, 64, 66, 77]) - logs.sel(area=65)).max("area")
    drawn = wp.posterior.perimeter_draws(idata, areas)["steepest"].sel(area=65)
    np.testing.assert_allclose(drawn, steepest, rtol=1e-6)
    with pytest.raises(ValueError, match="Give threshold="):
        wp.posterior.perimeters(idata, areas, on="relative_risk")


def test_frontiers_follow_their_definition(stepped):
    ends = wp.posterior.area_summary(stepped, AREAS, on="log_risk")
    left, right = (ends.iloc[rows].reset_index() for rows in (GRID.graph.left, GRID.graph.right))
    apart = (left["low"] > right["high"]) | (right["low"] > left["high"])
    gaps = left["mean"] - right["mean"]
    large = gaps.abs() > 1.96 * np.sqrt((gaps**2).mean())
    for rule, flags in {"frontier": apart, "substantial_frontier": apart & large}.items():
        edges = wp.posterior.boundaries(stepped, AREAS, on="log_risk", rule=rule)
        assert edges["boundary"].tolist() == flags.tolist()
        assert "FDR" not in edges.attrs["boundary"]


def test_a_polygon_whose_outline_winds_between_two_areas_does_not_part_them(stepped):
    inlet = shapely.box(0.8, -1, 1.2, 3)
    polygons = AREAS.table.dissolve("region").difference(inlet)
    assert alignment(stepped, AREAS, polygons)["borders"].item() == ALONG.sum()


@pytest.mark.parametrize("on", ["residual", "region"])
def test_a_table_of_cases_has_the_whole_risks_whatever_chose_its_borders(stepped, on):
    table = wp.posterior.gap_table(stepped, AREAS, on=on, share=0.3)
    risks = stepped["posterior"]["relative_risk"].to_numpy()[0]
    ratios = np.median(risks[:, table["higher"]] / risks[:, table["lower"]], axis=0)
    np.testing.assert_allclose(table["ratio"], ratios, rtol=1e-3)
    assert table["excess"].min() > 0


def test_cases_of_borders_and_regions_come_from_the_draws(stepped):
    shuffled = wp.Areas(AREAS.table.sample(frac=1, random_state=0))
    risks = stepped["posterior"]["relative_risk"]
    counts = stepped["observed_data"]["observed"].to_series()
    table = wp.posterior.gap_table(stepped, shuffled)
    assert table["excess"].is_monotonic_decreasing
    for row in table.iloc[:8].itertuples():
        excess = 400 * (risks.sel(area=row.higher) - risks.sel(area=row.lower))
        found = row.excess_low, row.excess, row.excess_high
        np.testing.assert_allclose(found, np.quantile(excess, [0.025, 0.5, 0.975]))
        assert (row.higher_observed, row.lower_observed) == (counts[row.higher], counts[row.lower])

    row = wp.posterior.area_summary(stepped, shuffled, by="region").loc[4]
    cases = 400 * risks.sel(area=AREAS.ids[REGION == 4]).sum("area")
    assert (row["observed"], row["expected"]) == (counts[REGION == 4].sum(), 6400)
    np.testing.assert_allclose(
        [row["cases"], row["cases_high"]], [cases.mean(), cases.quantile(0.975)]
    )
    assert row.geometry.area == pytest.approx(16)


@pytest.mark.parametrize("family", ["binomial", pytest.param("gaussian", marks=pytest.mark.slow)])
def test_they_take_outcomes_periods_islands_and_missing_cells(family):
    cells = "missing" if family == "gaussian" else "censored"
    areas, model = build(Case("space_time", family, "several", cells, "covariates", "islands"))
    idata = quiet_fit(model, sampler="laplace", draws=200)
    for table in (alignment(idata, areas, "row", on="residual"), overlap(idata, "size", areas)):
        assert table.shape[0] == 6  # a forecast gets no row
        assert np.isfinite(table).all(axis=None)
    assert len(wp.posterior.contrast(idata, areas, "a", "b")) == 4 * len(areas.edges)
    perimeters = wp.posterior.perimeters(idata, areas, threshold=0.2)
    assert perimeters.loc[0, "steepest"].isna().all()
    assert perimeters["higher_share"].add(perimeters["lower_share"]).max() <= 1 + 1e-6
    regions = wp.posterior.area_summary(idata, areas, by="row")
    assert len(regions) == 5 * 8
    assert np.isfinite(regions["mean"]).all()
    if family != "gaussian":
        assert set(wp.posterior.gap_table(idata, areas, share=0.1)["outcome"]) == {"a", "b"}
