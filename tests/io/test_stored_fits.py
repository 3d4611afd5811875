"""What users have stored with a release opens whole, and gives the results that it gave then."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import wombling_pymc as wp
from tests.io.saved.write import FITS, FOLDER, MAP, results

STORED = sorted(FOLDER.glob("format*/*.nc"))

# So few draws give an unreliable LOO, which is still the same number.
pytestmark = pytest.mark.filterwarnings("ignore:LOO is unreliable")


def test_every_model_has_a_stored_fit():
    assert {FITS[path.stem][0] for path in STORED} == set(wp.models.__all__)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_fit_gives_its_risks_blvs_dic_and_loo(path):
    factory = FITS[path.stem][0]
    idata = wp.load_fit(path)
    found = results(idata, factory)
    stored = json.loads(path.with_suffix(".json").read_text())
    assert found.keys() == stored.keys()
    if not path.parent.name.endswith(pm.__version__[0]):
        del stored["loo"]  # each stack's ArviZ smooths the importance weights in its own way
    for name, values in stored.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, err_msg=name)
    if "blv" in stored:
        assert len(wp.posterior.boundaries(idata, MAP)) == len(stored["blv"])


@pytest.mark.parametrize("name", ["format1_pymc5", "format1_pymc6"])
def test_the_first_files_of_the_format_give_their_table_of_borders(name):
    fit = wp.load_fit(FOLDER / f"{name}.nc")
    edges = wp.posterior.boundaries(fit, wp.datasets.grid(2, 3))
    found = pd.DataFrame(edges).assign(dic=wp.posterior.dic(fit)["dic"])
    stored = pd.read_csv(FOLDER / f"{name}.csv").drop(columns=["q_value", "boundary"])
    pd.testing.assert_frame_equal(found[stored.columns], stored, rtol=1e-9)


@pytest.mark.parametrize("name", ["format2_pymc5_in_parts", "format2_pymc6_in_parts"])
def test_a_stored_fit_in_parts_gives_its_table_of_borders(name):
    edges = wp.posterior.boundaries(wp.load_fit(FOLDER / f"{name}.nc"), MAP)
    stored = pd.read_csv(FOLDER / f"{name}.csv", dtype={"part": str})
    assert edges["part"].tolist() == stored.pop("part").tolist()
    np.testing.assert_allclose(edges[stored.columns], stored, rtol=1e-5)
