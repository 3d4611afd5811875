import gc
import subprocess
import sys

import pytest

from wombling_pymc._util.startup import without_collection

pytestmark = pytest.mark.samples


def test_nutpies_core_loads_without_arviz_and_nutpie_still_imports_afterwards():
    script = (
        "import sys; from wombling_pymc._compiler import nutpie_core;"
        "core = nutpie_core._core(); assert 'arviz' not in sys.modules;"
        "import nutpie, arviz; assert nutpie._lib is core;"
        "assert sys.modules['nutpie.sample'].arviz.from_dict is arviz.from_dict"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_saved_fit_is_summarised_without_pymc():
    script = (
        "import sys, wombling_pymc as wp;"
        "fit = wp.load_fit('tests/io/saved/format1_pymc6.nc');"
        "wp.posterior.boundaries(fit, wp.datasets.grid(2, 3)); wp.posterior.dic(fit);"
        "assert not {'pymc', 'pytensor'} & sys.modules.keys()"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_collection_is_left_as_it_was():
    with without_collection():
        with without_collection():
            pass
        assert not gc.isenabled()
    assert gc.isenabled()
