"""``wombling demo``, ``fit`` and ``compare``."""

import secrets
from argparse import Namespace
from pathlib import Path

import wombling_pymc as wp
from wombling_pymc import layout
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Fit
from wombling_pymc.cli import outputs, parts
from wombling_pymc.cli.analysis import Analysis
from wombling_pymc.cli.arguments import DECIDING, INPUTS, SAMPLING, given, parse, refuse_flags
from wombling_pymc.cli.console import say
from wombling_pymc.cli.preparing import check_flags, prepare_map, prepare_points
from wombling_pymc.cli.reading import read_data
from wombling_pymc.cli.results import in_brief
from wombling_pymc.io.parts import Parts
from wombling_pymc.models._registry import specs

_DEMO = "fit st_louis --model car --outcome homicides --population person_years --out ."


def demo(options: Namespace, warned: list[str]) -> None:
    """Run `fit` on a map that is installed with the package."""
    say("Homicides in the 78 counties around St Louis, 1979 to 1984.")
    say("A boundary here is a border across which the risk differs beyond doubt.\n")
    options = Namespace(**(vars(parse(_DEMO.split())) | vars(options)))
    outputs.require_room(options.out, [])
    _fit(wp.datasets.st_louis().in_period("1979-84"), options, warned)


def fit(options: Namespace, warned: list[str]) -> None:
    """Fit one model and write its results."""
    spec = specs().get(options.model)
    written = outputs.files(bool(options.time), bool(spec and spec.surface))
    outputs.require_room(options.out, given(options, *INPUTS).values(), written)
    if spec and spec.place == layout.POINT:
        _run(prepare_points(options.model, _seeded(options)), warned)
    else:
        check_flags(options.model, options)
        _fit(*read_data(options.map, options), warned)


def compare(options: Namespace, warned: list[str]) -> None:
    """Compare saved fits, or fit several models and compare those."""
    if options.out is not None:
        inputs = [*options.paths, *given(options, *INPUTS).values()]
        outputs.require_room(options.out, inputs, ["comparison.csv"])
        for name in options.models or []:
            outputs.require_room(options.out / name, inputs, outputs.files(bool(options.time)))
    analyses = _analyses(options) if options.models else {}
    fits: dict[str, Fit] = {}
    with outputs.keeping(fits, options.out):
        for name, analysis in analyses.items():
            say(f"Fitting {name}")
            earlier = len(warned)
            _sample(analysis, fits)
            warned[earlier:] = [f"{name}: {text}" for text in warned[earlier:]]
        table = wp.posterior.compare(fits or _saved_fits(options))
        say("\nOn the deviance scale; lower is better.")
        say(in_brief(table).to_string(float_format="%.1f"))
        if options.out is not None:
            results = {name: analyses[name].results(idata) for name, idata in fits.items()}
            outputs.write_comparison(options.out, table, results, warned)
            say(f"\nWrote {listing(['comparison.csv', *results], 20)} in {options.out}")


def _fit(areas: wp.Areas, options: Namespace, warned: list[str]) -> None:
    say(f"{areas}\n")
    _run(prepare_map(areas, options.model, _seeded(options)), warned)


def _run(analysis: Analysis, warned: list[str]) -> None:
    options = analysis.options
    fits: dict[str, Fit] = {}
    with outputs.keeping(fits, options.out):
        _sample(analysis, fits)
        results = analysis.results(fits.get(analysis.name))
        written = outputs.write(options.out, results, warned)
    if isinstance(result := fits.get(analysis.name), Parts):
        parts.tidy(result, options)
    say(results.text())
    say(f"\nWrote {listing(written, 20)} in {options.out}")
    if not fits and (options.out / "fit.nc").exists():
        say("The fit.nc there is from an earlier run: the BIC scan has no draws to save.")
    others = [name for name in outputs.ALL_FILES if name not in [*written, "fit.nc"]]
    if stale := [name for name in others if (options.out / name).exists()]:
        say(f"This run did not write {listing(stale, 20)}, which were there before.")


def _sample(analysis: Analysis, fits: dict[str, Fit]) -> None:
    """Add the model's fit to `fits` or, if it is interrupted, the draws that it has finished."""
    try:
        if (idata := analysis.sample()) is not None:
            fits[analysis.name] = idata
    except KeyboardInterrupt as interruption:
        if (partial := getattr(interruption, "fit", None)) is not None:
            fits[f"{analysis.name}-partial"] = partial
        raise


def _seeded(options: Namespace) -> Namespace:
    seed = secrets.randbelow(10**6) if options.seed is None else options.seed
    return Namespace(**(vars(options) | {"seed": seed}))


def _analyses(options: Namespace) -> dict[str, Analysis]:
    """Every model is built, and so its input checked, before any is sampled."""
    if len(options.paths) > 1 or not options.outcome:
        raise ValueError("With --models, give one map and its --outcome.")
    names = list(dict.fromkeys(options.models))
    for name in names:
        check_flags(name, options)
    areas, options = read_data(options.paths[0], _seeded(options))
    say(f"{areas}\n")
    on_borders = [name for name in names if specs()[name].place != layout.AREA]
    if 0 < len(on_borders) < len(names):
        raise ValueError(
            f"{listing(on_borders)} models differences, not counts: no other compares with it."
        )
    analyses = {name: prepare_map(areas, name, options, beside=names) for name in names}
    if options.sampler == "laplace":
        from wombling_pymc.sampling._laplace.parameters import require_served

        for analysis in analyses.values():
            require_served(analysis.model)
    return analyses


def _saved_fits(options: Namespace) -> dict[str, Fit]:
    fitting = ("table", "outcome", "expected", *SAMPLING, *DECIDING)
    refuse_flags(options, fitting, "{} is for fitting. Name the models with --models.")
    unused = vars(options).keys() - {"command", "words", "paths", "out", "quiet", "debug"}
    refuse_flags(options, sorted(unused), "Saved fits are compared as they are. Leave out {}.")
    files = [path / "fit.nc" if path.is_dir() else path for path in options.paths]
    names = [_fit_name(file) for file in files]
    if len(set(names)) < len(names):
        names = [str(path) for path in options.paths]
    return {name: wp.load_fit(file) for name, file in zip(names, files, strict=True)}


def _fit_name(file: Path) -> str:
    return file.resolve().parent.name if file.name == "fit.nc" else file.stem
