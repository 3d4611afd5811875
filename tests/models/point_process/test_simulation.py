import numpy as np
import pytest
from scipy import integrate, stats

import wombling_pymc as wp
from wombling_pymc.points._inputs.case_covariates import Continuous

AREAS = wp.datasets.grid(1, 2).with_columns(people=[4000, 1000], poor=[0.0, 1.0])


def test_places_marks_and_traits_have_the_stated_intensity():
    cases = wp.points.simulate(
        AREAS,
        population="people",
        intercept={"a": 0.0, "b": -1.0},
        covariates={"north": lambda points: points.y, "poor": "poor"},
        case_covariates={"age": (0, 10), "sex": {"f": 3, "m": 1}},
        interactions=[("age", "poor")],
        coefficients={"north": [2, -1], "age": 0.2, "age:poor": -0.5, "sex[m]": np.log(2)},
        random_seed=0,
    )
    for (mark, area), group in cases.groupby(["mark", "area"], observed=True):
        level, north = {"a": (1, 2), "b": (np.exp(-1), -1)}[mark]
        people, slope = [(4000, 0.2), (1000, -0.3)][area]
        mean = people * level * np.expm1(north) / north * np.sinh(5 * slope) / (5 * slope) * 1.25
        assert abs(len(group) - mean) < 4 * np.sqrt(mean)
        assert stats.binomtest((group["sex"] == "m").sum(), len(group), 0.4).pvalue > 1e-4
        for values, rate, width in [(group.geometry.y, north, 1), (group["age"], slope, 10)]:
            uniform = np.expm1(rate * values) / np.expm1(rate * width)
            assert stats.kstest(uniform, "uniform").pvalue > 1e-4


def test_a_peak_between_the_probes_is_not_cut_off():
    def spike(points):
        return np.log(3) * (np.abs(points.x - 0.5) < 1e-4)

    areas = AREAS.with_columns(people=[300_000, 0])
    cases = wp.points.simulate(
        areas, population="people", intercept=0, residual=spike, random_seed=0
    )
    assert abs((spike(cases.geometry) > 0).sum() - 180) < 4 * np.sqrt(180)


def test_a_pattern_may_be_empty():
    options = {"case_covariates": {"sex": ["f", "m"]}, "residual": "poor"}
    cases = wp.points.simulate(AREAS, population="people", intercept=-40, **options)
    assert cases.empty
    assert list(cases) == ["area", "sex", "geometry"]


@pytest.mark.parametrize("slope", [-3.0, -1e-9, 0.0, 1e-3, 0.4])
def test_the_integral_over_a_range_matches_quadrature(slope):
    trait = Continuous("age", 20, 30)
    m0, m1, m2 = (
        integrate.quad(lambda v, k=k: v**k * np.exp(slope * v) / 10, -5, 5)[0] for k in range(3)
    )
    mean, variance = trait.moments(np.array([[slope]]))
    assert trait.log_mean([np.array(slope)], np) == pytest.approx(np.log(m0), abs=1e-9)
    assert mean.item() == pytest.approx(m1 / m0, abs=1e-8)
    assert variance.item() == pytest.approx(m2 / m0 - (m1 / m0) ** 2, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"intercept": 30}, "too many to simulate"),
        ({"coefficients": {"rich": 1}, "covariates": ["poor"]}, "no term rich.*poor"),
        ({"coefficients": {"poor": [1, 2]}, "covariates": ["poor"]}, "one for each mark"),
        ({"case_covariates": ["age"]}, 'which values "age" can take'),
        ({"residual": lambda points: [1, 2]}, "a number for each point"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        wp.points.simulate(AREAS, population="people", **{"intercept": -3, **options})
