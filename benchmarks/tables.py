"""What the benchmarks of the areal models share: their arguments, fits and printed tables."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pymc as pm

import wombling_pymc as wp
from wombling_pymc._util.typing import Fit

Row = dict[str, Any]


def parser(description: str | None, parts: Iterable[str]) -> argparse.ArgumentParser:
    """A parser for the data folder, and for the names of the parts to run."""
    found = argparse.ArgumentParser(description=description)
    found.add_argument("--data", type=Path, default=Path("data"), help="the folder of data sets")
    found.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    return found


def run_parts(
    description: str | None, parts: Mapping[str, Callable[[Path], Iterable[Row]]]
) -> None:
    """Print the table of each part that the command line asks for."""
    arguments = parser(description, parts).parse_args()
    for name in arguments.parts or parts:
        show(parts[name].__doc__ or name, parts[name](arguments.data))


def show(title: str, rows: Iterable[Mapping[str, Any]]) -> None:
    """Print a Markdown table, a row at a time."""
    print(f"\n{title}\n")
    for number, row in enumerate(rows):
        lines = [row.keys(), ["---"] * len(row), row.values()] if number == 0 else [row.values()]
        print(*(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n", flush=True)


def fit(model: pm.Model, seed: int = 1, **options: Any) -> Fit:
    """A fit without warnings, for benchmarks that print the diagnostics themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return wp.fit(model, random_seed=seed, progressbar=False, **options)


def convergence(idata: Fit) -> Row:
    """The worst R-hat and ESS, bulk or tail, of the risks and of the hyperparameters."""
    table, posterior = wp.sampling.diagnostics(idata), idata["posterior"]
    table["ess"] = table[["ess_bulk", "ess_tail"]].min(axis=1)
    risks = table.loc["relative_risk" if "relative_risk" in table.index else "log_difference"]
    rest = table[[not {"area", "border"} & set(posterior[name].dims) for name in table.index]]
    return {
        "Risks: R-hat, ESS": f"{risks['r_hat']:.3f}, {risks['ess']:,.0f}",
        "Hyperparameters": f"{rest['r_hat'].max():.3f}, {rest['ess'].min():,.0f}",
        "Divergences": table.attrs["divergences"],
    }
