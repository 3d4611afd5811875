"""A saved point process does not say where in its area a case lies."""

import numpy as np
import pandas as pd
import pytest

import wombling_pymc as wp
from tests.point_fits import smooth_fit
from wombling_pymc._util import compat


def names(fit):
    return {name for group in compat.groups(fit).values() for name in group.data_vars}


def test_the_areas_terms_are_saved_only_on_request(tmp_path):
    for keep in (False, True):
        wp.save_fit(smooth_fit(), tmp_path / "fit.nc", keep_places=keep)
        assert ("area_log_likelihood" in names(wp.load_fit(tmp_path / "fit.nc"))) == keep


@pytest.mark.parametrize("criterion", [wp.posterior.dic, wp.posterior.waic])
def test_the_criteria_outlast_those_terms(tmp_path, criterion):
    wp.save_fit(smooth_fit(), tmp_path / "fit.nc")
    wp.save_fit(wp.load_fit(tmp_path / "fit.nc"), tmp_path / "again.nc")
    loaded = wp.load_fit(tmp_path / "again.nc")
    pd.testing.assert_series_equal(criterion(loaded), criterion(smooth_fit()), rtol=1e-5)
    with pytest.raises(ValueError, match="keep_places"):
        criterion(loaded.isel(draw=np.arange(3)))
