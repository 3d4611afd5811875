import numpy as np
import pytest

import wombling_pymc as wp
from wombling_pymc._design.border_values import border_values
from wombling_pymc._design.designs import design_matrix

X = np.arange(1.0, 13)
REGION = np.repeat([1, 2, 3], 4)
SEX = np.resize(["f", "f", "m", "m"], 12)
AREAS = wp.datasets.grid(3, 4).with_columns(x=X, region=REGION, sex=SEX, **{"a b.c": X**2})


def test_a_formula_gives_the_columns_that_one_would_make():
    found = design_matrix(AREAS, "~ log(x) + C(region) + `a b.c` + log(x):sex")
    wanted = {"log(x)": np.log(X), "C(region)[2]": REGION == 2, "C(region)[3]": REGION == 3}
    wanted |= {"a b.c": X**2, "log(x):sex[m]": np.log(X) * (SEX == "m")}
    assert list(found) == list(wanted)
    np.testing.assert_allclose(found.T, np.array(list(wanted.values()), float))
    assert design_matrix(AREAS, "~ x + sex").equals(design_matrix(AREAS, ["x", "sex"]))


def test_transforms_that_learn_from_the_data_and_named_references():
    found = design_matrix(AREAS, "~ scale(x) + C(sex, contr.treatment('m'))")
    np.testing.assert_allclose(found.T, [(X - X.mean()) / X.std(ddof=1), SEX == "f"])
    assert design_matrix(AREAS, "~ bs(x, df=4)").shape == (12, 4)
    assert design_matrix(AREAS, "~ poly(x, 2) + I(np.sqrt(x) > 1e0)").shape == (12, 3)


def test_a_square_root_is_written_as_in_r():
    np.testing.assert_allclose(design_matrix(AREAS, "~ sqrt(x)")["sqrt(x)"], np.sqrt(X))


@pytest.mark.parametrize("name", ["1", "Intercept", "a~b", "x[T.y]", "log(x)"])
def test_a_listed_column_may_have_any_name(name):
    assert design_matrix(AREAS.with_columns(**{name: X**2}), [name]).to_dict("list") == {
        name: list(X**2)
    }
    assert design_matrix(AREAS, "~ 1").shape == (12, 0)


def test_on_borders_each_term_is_differenced():
    left, right = AREAS.contiguity.left, AREAS.contiguity.right
    found = border_values(AREAS, "~ log(x) + C(region)", "metrics")
    np.testing.assert_allclose(found["log(x)"], np.abs(np.log(X[left] / X[right])))
    np.testing.assert_array_equal(found["C(region)"], REGION[left] != REGION[right])


def test_a_point_process_takes_a_formula():
    areas = AREAS.with_columns(people=500)
    cases = wp.points.simulate(areas, population="people", intercept=-4, random_seed=0)
    model = wp.models.areal_point_process(
        areas, cases, population="people", covariates="~ log(x) + sex"
    )
    assert list(model.coords["covariate"]) == ["log(x)", "sex[m]"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x", "no left side"),
        ("~ x - 1", "keep the intercept"),
        ("~ x +", "cannot be used"),
        ("~ unknown(x)", "unknown"),
        ("~ factor(x)", "Write C"),
        ("~ xx", 'no column "xx"'),
        ("~ log(x - 1)", "not a finite number in 0"),
        ("~ x + I(2 * x)", "collinear"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(formula, message):
    with pytest.raises(ValueError, match=message):
        design_matrix(AREAS, formula)


def test_bands_are_categories_in_their_order():
    areas = AREAS.with_columns(rooms=np.resize(np.array([2, "10+", 0, "3-9"], object), 12))
    assert list(design_matrix(areas, "rooms")) == ["rooms[2]", "rooms[3-9]", "rooms[10+]"]


def test_a_covariate_may_be_missing_only_where_the_outcome_is():
    areas = AREAS.with_columns(x=np.where(X == 5, np.nan, X), e=5.0, y=REGION + 3)
    with pytest.raises(ValueError, match='missing value in "x": 4'):
        wp.models.car(areas, "y", "e", ["x"])
    areas = areas.with_columns(y=areas.table["y"].mask(X == 5))
    with pytest.warns(UserWarning, match='neither an outcome nor "x": 4. The typical value 7'):
        wp.models.car(areas, "y", "e", ["x"])


NAMES = ["income", "median income", "median.income", "median-income", "income 2", "log", "C", "x.y"]
SPELLINGS = {
    "{}": lambda x: x,
    "log({})": np.log,
    "np.sqrt({})": np.sqrt,
    "scale({})": lambda x: (x - x.mean()) / x.std(ddof=1),
    "center({})": lambda x: x - x.mean(),
    "I({} ** 2)": np.square,
    "I({} / 10)": lambda x: x / 10,
    "{}.clip(upper=5)": lambda x: x.clip(max=5),
    "I({}.clip(upper=5))": lambda x: x.clip(max=5),
    "{}**2": None,
    "lag({})": None,
    "I({}.cumsum())": None,
}


@pytest.mark.parametrize("seed", range(40))
def test_any_sum_of_terms_gives_their_values_or_an_error(seed):
    """None marks a term that formulaic would drop, or would take from another row."""
    rng = np.random.default_rng(seed)
    values = {name: rng.uniform(1, 9, 12) for name in NAMES}
    chosen = zip(rng.permutation(NAMES)[:3], rng.choice(list(SPELLINGS), 3), strict=True)
    terms = [(str(name), str(spelling)) for name, spelling in chosen]
    formula = "~ " + " + ".join(
        spelling.format(name if name == "income" else f"`{name}`") for name, spelling in terms
    )
    areas = AREAS.with_columns(**values)
    if not all(SPELLINGS[spelling] for _, spelling in terms):
        with pytest.raises(ValueError, match="cannot be used"):
            design_matrix(areas, formula)
        return
    wanted = [SPELLINGS[spelling](values[name]) for name, spelling in terms]
    np.testing.assert_allclose(design_matrix(areas, formula).T, wanted, atol=1e-12, err_msg=formula)
