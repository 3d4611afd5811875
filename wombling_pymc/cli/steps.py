"""The steps that every analysis takes, whether of a map or of points."""

import inspect
import shlex
from argparse import Namespace
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

import wombling_pymc as wp
from wombling_pymc import layout
from wombling_pymc._fit.draws import constants_of
from wombling_pymc._fit.gathering import example
from wombling_pymc._util import compat
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Fit
from wombling_pymc.cli.arguments import INPUTS, SAMPLING, SCANS, given
from wombling_pymc.cli.points import read_shapes
from wombling_pymc.cli.results import parameters
from wombling_pymc.geography.labels import columns_like
from wombling_pymc.io.parts import Parts
from wombling_pymc.models._registry import specs
from wombling_pymc.plot.names import spoken

_MODEL_FLAGS = ("covariates", "groups", "family", "metrics", "nu", "top", "standard_error")


def model_arguments(name: str, options: Namespace, beside: Sequence[str]) -> dict[str, Any]:
    """The factory's arguments among the options. Some may be for models `beside` it."""
    asked = given(options, *_MODEL_FLAGS) | dict(options.set)
    own, *others = (inspect.signature(function_of(one)).parameters for one in (name, *beside))
    for key in asked:
        if not any(key in accepted for accepted in (own, *others)):
            takes = [word for word in own if word not in ("areas", "outcome", "expected")]
            raise ValueError(
                f'The {name} model has no option "{key}". It takes {listing(takes, 20)}.'
            )
    for key in _MODEL_FLAGS:
        if key in own and own[key].default is inspect.Parameter.empty and key not in asked:
            raise ValueError(f"The {name} model needs --{key}.")
    return {key: value for key, value in asked.items() if key in own}


def function_of(name: str) -> Callable[..., Any]:
    """The factory, or the scan."""
    return wp.bic.rank_edges if name in SCANS else getattr(wp.models, name)


def sampling_choices(options: Namespace) -> dict[str, Any]:
    """The arguments of `fit` among the options."""
    choices = {"random_seed": options.seed, "progressbar": not options.quiet}
    return given(options, *SAMPLING) | choices


def tables_of(idata: Fit, name: str, options: Namespace) -> dict[str, pd.DataFrame]:
    """The small tables of a fit, by heading."""
    if isinstance(idata, Parts):
        return {"Parts": idata.table.assign(messages=idata.table["messages"].str.join(" "))}
    criteria = pd.concat([wp.posterior.dic(idata), wp.posterior.waic(idata)])
    diagnostics = wp.sampling.diagnostics(idata)
    tables = {} if diagnostics.attrs.get("approximate") else {"Diagnostics": diagnostics}
    tables |= {
        "Parameters": parameters(idata, options.level or 0.95),
        "Criteria": criteria[["dic", "p_d", "waic", "p_waic"]].to_frame(name).T,
    }
    if layout.COEFFICIENTS in compat.group(idata, "posterior"):
        tables["Coefficients"] = wp.posterior.coefficients(idata, **given(options, "level"))
    return tables | {title: make(idata) for title, make in specs()[name].tables.items()}


def settings_of(idata: Fit | None, analysis: Any) -> dict[str, Any]:
    """What it takes to repeat an analysis."""
    settings = {
        "command": shlex.join(["wombling", *_without_folders(analysis.options)]),
        "model": analysis.name,
    }
    settings |= analysis.arguments
    if idata is not None and layout.APPROXIMATE in constants_of(example(idata)):
        settings["sampler"] = "Laplace approximation"
    if isinstance(idata, Parts):
        settings |= {"parts": len(idata), "seed": analysis.options.seed}
    elif idata is not None:
        posterior = compat.group(idata, "posterior")
        settings |= {"chains": posterior.sizes["chain"], "draws": posterior.sizes["draw"]}
        settings |= {"tune": posterior.attrs.get("tuning_steps", 0), "seed": analysis.options.seed}
    packages = ("wombling-pymc", "pymc", "nutpie", "arviz")
    return settings | {"versions": [f"{name} {version(name)}" for name in packages]}


def _without_folders(options: Namespace) -> list[str]:
    """The command's words, with files by their names alone. A folder may name a user or a study."""
    files = given(options, *INPUTS, "out")
    paths = set(map(Path, [*files.values(), *getattr(options, "paths", [])]))
    words = []
    for word in options.words:
        flag, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
        if value and value == getattr(options, "scheduler", None):
            value = "ADDRESS"  # which names a machine
        is_file = value and Path(value) in paths
        words.append(flag + equals + ((Path(value).name or ".") if is_file else value))
    return words


def lines_of(options: Namespace) -> gpd.GeoDataFrame | None:
    """The curves to test, if there are any, by their column of names or else by their file's."""
    if not options.curves:
        return None
    lines = read_shapes(options.curves)
    for column in columns_like(lines.columns, "name"):
        if lines[column].is_unique and lines[column].notna().all():
            return lines.set_axis(lines[column].to_list())
    stem = spoken(Path(options.curves).stem)
    return lines.set_axis(
        [f"{stem} {k + 1}" if len(lines) > 1 else stem for k in range(len(lines))]
    )
