"""Write the fit and the boundaries that stand for the installed stack: run it once on each."""

from pathlib import Path

import pymc as pm

import wombling_pymc as wp
from wombling_pymc.layout import FORMAT_VERSION

if __name__ == "__main__":
    stem = Path(__file__).with_name(f"format{FORMAT_VERSION}_pymc{pm.__version__[0]}")
    areas = wp.datasets.grid(2, 3).with_columns(cases=[3, 9, 40, None, "<5", 31], expected=12)
    idata = wp.fit(wp.models.car(areas, "cases", "expected"), draws=20, chains=2, random_seed=1)
    wp.save_fit(idata, stem.with_suffix(".nc"))
    edges = wp.posterior.boundaries(idata, areas).drop(columns="geometry")
    edges.assign(dic=wp.posterior.dic(idata)["dic"]).to_csv(stem.with_suffix(".csv"), index=False)
