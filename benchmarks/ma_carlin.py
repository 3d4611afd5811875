"""Rebuild Tables 1 to 3 of Ma & Carlin (2007), and maps like its Figures 2 to 7."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import wombling_pymc as wp
from benchmarks import datasets, squared_weights, tables
from benchmarks.site_edge_readings import CANCERS, paired, readings, short_runs
from benchmarks.tables import Row
from wombling_pymc._util.typing import Fit

MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "IID": ("iid", {}),
    "MultiIID": ("multi_iid", {}),
    "IndCAR": ("car", {}),
    "IndSE": ("site_edge", {}),
    "MIAR": ("miar", {}),
    "GMCAR": ("gmcar", {}),
    "SEMIAR": ("se_miar", {}),
    "SHARED-G": ("shared", {}),
    "SHARED-C": ("shared", {"residuals": "car"}),
    "SESHARED": ("se_shared", {}),
}
WEIGHTS = (None, (0.3, "neighbors"), (1.0, "neighbors"), (0.3, "all"), (1.0, "all"))

# The paper's DIC and pD.
TABLE_1 = {
    "IndCAR": [(1546.2, 73.8), (1546.6, 74.0), (1546.4, 75.7), (1569.6, 97.2), (1562.2, 94.7)],
    "MIAR": [(1537.4, 76.2), (1537.4, 55.5), (1546.9, 41.8), (1780.7, 10.8), (1766.2, 9.8)],
    "SHARED-G": [(1535.0, 80.6), (1535.0, 79.8), (1535.0, 80.8), (1552.3, 99.2), (1546.7, 92.5)],
    "SHARED-C": [(1536.0, 71.3), (1536.3, 73.0), (1537.6, 75.1), (1552.3, 87.2), (1548.4, 86.1)],
}
TABLE_2 = {
    "IndSE": {0.1: (1563.6, 41.1), 1: (1544.5, 55.6), 100: (1542.6, 64.2)},
    "SEMIAR": {0.1: (1541.4, 80.5), 1: (1535.9, 71.8), 100: (1534.9, 74.4)},
    "SESHARED": {0.1: (1532.6, 84.9), 1: (1533.9, 84.7), 100: (1538.4, 88.5)},
}
TABLE_3 = {
    "IID": (1563.3, 98.8),
    "MultiIID": (1552.4, 107.1),
    "GMCAR": (1533.8, 70.7),
    **{name: rows[0] for name, rows in TABLE_1.items()},
}
CHOSEN_NU = {"IndSE": 100, "SEMIAR": 100, "SESHARED": 0.1}


def _weighted(data: Path, weights: tuple[float, Any] | None) -> wp.Areas:
    areas = datasets.minnesota(data)
    if weights is None:
        return areas
    # The paper does not give the unit of distance. In degrees, as a GeoBUGS map has them,
    # omega = 0.3 is close to 0/1 weights, as the paper says it is.
    degrees = wp.Areas(areas.table.to_crs(4326).set_crs(None, allow_override=True))
    return degrees.with_distance_weights(weights[0], over=weights[1])


def _label(weights: tuple[float, str] | None) -> str:
    return "0/1" if weights is None else f"omega {weights[0]:g}, {weights[1]}"


@cache
def fitted(data: Path, name: str, nu: float | None, weights: tuple[float, str] | None) -> Fit:
    """One of the paper's models."""
    areas, (factory, options) = _weighted(data, weights), MODELS[name]
    order = ("lung", "esophagus", "larynx") if name == "GMCAR" else CANCERS
    columns = [[f"{cancer}_{kind}" for cancer in order] for kind in ("obs", "exp")]
    options = options if nu is None else {"nu": nu}
    # Weights between all pairs are slow, and DIC needs no long run.
    length = {"draws": 400, "tune": 200} if weights and weights[1] == "all" else {}
    return tables.fit(getattr(wp.models, factory)(areas, *columns, **options), **length)


def _cell(idata: Fit, paper: tuple[float, float]) -> str:
    found = wp.posterior.dic(idata)
    return f"{found['dic']:.1f} ({found['p_d']:.0f}) / {paper[0]} ({paper[1]:.0f})"


def table_1(data: Path) -> Iterator[Row]:
    """Table 1, weights: DIC (pD) here / in the paper."""
    for k, weights in enumerate(WEIGHTS):
        cells = {
            name: _cell(fitted(data, name, None, weights), rows[k])
            for name, rows in TABLE_1.items()
        }
        yield {"Weights": _label(weights)} | cells


def miar_in_bugs(data: Path) -> Iterator[Row]:
    """Table 1's MIAR by a Gibbs sampler, without and with the fault of BUGS: DIC (pD)."""
    for weights, paper in zip(WEIGHTS, TABLE_1["MIAR"], strict=True):
        areas = _weighted(data, weights)
        counts, expected = (
            areas.table[[f"{cancer}_{kind}" for cancer in CANCERS]].to_numpy(float)
            for kind in ("obs", "exp")
        )
        right, squared = (squared_weights.dic(areas.graph, counts, expected, k) for k in (1, 2))
        cells = {"Right": right, "Squared": squared, "Paper": paper}
        yield {"Weights": _label(weights)} | {
            k: f"{a:.1f} ({b:.1f})" for k, (a, b) in cells.items()
        }


def table_2(data: Path) -> Iterator[Row]:
    """Table 2, binding strengths: DIC (pD) here / in the paper."""
    for name, rows in TABLE_2.items():
        for nu, paper in rows.items():
            idata = fitted(data, name, nu, None)
            cuts = 216 * float(idata["posterior"]["cut"].mean())
            row = {"Model": name, "nu": nu, "DIC (pD)": _cell(idata, paper), "Cuts": f"{cuts:.0f}"}
            yield row | tables.convergence(idata)


def table_3(data: Path) -> Iterator[Row]:
    """Table 3, all models: DIC (pD) here / in the paper."""
    for name in MODELS:
        nu = CHOSEN_NU.get(name)
        idata, paper = fitted(data, name, nu, None), TABLE_2[name][nu] if nu else TABLE_3[name]
        label = f"{name}, nu {nu}" if nu else name
        yield {"Model": label, "DIC (pD)": _cell(idata, paper)} | tables.convergence(idata)


def figures(data: Path, out: Path) -> Iterator[Row]:
    """What the maps of SESHARED show."""
    areas, idata = datasets.minnesota(data), fitted(data, "SESHARED", 0.1, None)
    boundaries, names = wp.posterior.boundaries, areas.table["name"]
    shared = wp.posterior.area_summary(idata, areas, on="shared")
    specific = wp.posterior.area_summary(idata, areas, on="specific")
    # The paper ranks borders by |median difference|. It names no share, so this is the default.
    largest = partial(boundaries, idata, areas, rule="top", signed=True, summary="median")
    composite = {
        "Mean difference": largest(combine="mean"),
        "Shared component": largest(on="shared"),
    }
    certain = {
        "Mean difference": boundaries(idata, areas, combine="mean", rule="interval"),
        "Shared component": boundaries(idata, areas, on="shared", rule="interval"),
    }
    cuts = boundaries(idata, areas, on="shared", rule="cut")
    residual = largest(on="specific")
    draw = partial(wp.plot.panels, areas, column="median")
    maps = {
        "shared": draw(fill=shared, edges=composite),
        "certain": draw(fill=shared, edges=certain),
        "cuts": draw(fill=shared, edges=cuts, fuzzy=True),
        "risks": draw(fill=idata, edges=largest()),
        "residuals": draw(fill=specific, edges=residual),
    }
    out.mkdir(parents=True, exist_ok=True)
    for name, figure in maps.items():
        figure.savefig(out / f"minnesota-{name}.png", dpi=100)
    for status in ("high", "low"):
        yield {
            "Finding": f"Shared component {status}",
            "Where": ", ".join(names[shared["status"].to_numpy() == status]),
        }
    for name, edges in certain.items():
        pairs = edges.loc[edges["boundary"], ["left", "right"]].to_numpy()
        yield {
            "Finding": f"{name}: 95% interval excludes 0",
            "Where": ", ".join(f"{names[a]}-{names[b]}" for a, b in pairs),
        }
    larynx = residual[residual["outcome"] == "larynx_obs"]
    sides = larynx[["left", "right"]].apply(lambda ids: ids.map(names))
    ramsey = larynx.loc[(sides == "Ramsey").any(axis=1), "boundary"]
    yield {
        "Finding": "Ramsey's borders among the larynx residual boundaries",
        "Where": f"{ramsey.sum()} of {len(ramsey)}",
    }
    loadings = idata["posterior"]["loadings"].median(("chain", "draw")).to_numpy()
    yield {"Finding": "Loadings (the paper has 0.98 and 0.92)", "Where": loadings.round(2).tolist()}


def main() -> None:
    every = (table_3, table_2, readings, short_runs, paired, table_1, miar_in_bugs, figures)
    parts = {part.__name__: part for part in every}
    parser = tables.parser(__doc__, parts)
    parser.add_argument("--out", type=Path, default=Path("build"), help="where the maps go")
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        extra = [arguments.out] if name == "figures" else []
        tables.show(parts[name].__doc__ or name, parts[name](arguments.data, *extra))


if __name__ == "__main__":
    main()
