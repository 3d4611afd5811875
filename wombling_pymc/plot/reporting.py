"""The report of a fit, as one HTML file."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from wombling_pymc import __version__, layout
from wombling_pymc._fit import draws, gathering
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography import Areas
from wombling_pymc.io.atomic import staged
from wombling_pymc.io.parts import Parts
from wombling_pymc.models._registry import spec_of
from wombling_pymc.plot._report.page import report_page
from wombling_pymc.plot._report.places import names_in
from wombling_pymc.plot._report.results import Shown
from wombling_pymc.plot.names import spoken


def report(
    idata: Fit,
    areas: Areas,
    path: str | Path,
    *,
    names: str | None = None,
    label: str | None = None,
    unit: str | None = None,
    title: str | None = None,
    **rule: Any,
) -> Path:
    """Write a page that tells the finding in plain words, with a map to explore.

    It is one file that works offline, and holds estimates but no counts.

    Parameters
    ----------
    idata : InferenceData, DataTree or Parts
        A fit.
    areas : Areas
        Its map.
    path : path
        A file that ends in ``.html``. An earlier one is replaced.
    names : str, optional
        A column of the areas' names. By default it is ``name``, ``county`` or the like. Namesakes
        are told apart by a column such as ``state`` or ``region``, or else by their ids.
    label : str, optional
        What was counted or measured, such as "homicides". By default the outcome's column says.
    unit : str, optional
        Of a measurement's differences, such as "percentage points".
    title : str, optional
    **rule
        For `posterior.boundaries`, such as ``fdr`` or ``on``.

    Returns
    -------
    Path

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.st_louis().in_period("1979-84")
    >>> model = wp.models.car(areas, "homicides", "expected")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> wp.plot.report(idata, areas, pathlib.Path(tempfile.mkdtemp(), "report.html")).name
    'report.html'
    """
    from wombling_pymc.sampling.verdict import doubts_about

    file = Path(path).expanduser()
    if file.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report's name must end in .html, and {file.name} does not.")
    if rule.get("signed"):
        raise ValueError("A report names each border's higher side. Leave out signed=.")
    named = names_in(areas, names)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        shown = Shown.of(idata, areas, **rule)
    if unit and shown.is_ratio:
        raise ValueError("The gaps of counts are ratios, which have no unit. Leave out unit=.")
    shown.edges.attrs |= {"unit": unit} if unit else {}
    shown = replace(shown, names=named, subject=label or shown.subject)
    doubts = [str(x.message) for x in caught if issubclass(x.category, UserWarning)]
    doubts += [] if isinstance(idata, Parts) else doubts_about(idata)
    options = {name: value for name, value in rule.items() if isinstance(value, str | int | float)}
    example = gathering.example(idata)
    if layout.APPROXIMATE in draws.constants_of(example):
        options["sampler"] = "Laplace approximation"
    settings = {"model": spec_of(example).name, "wombling_pymc": __version__, **options}
    heading = title or (f"Boundaries in {spoken(shown.subject)}" if shown.subject else "Boundaries")
    page = report_page(shown, heading, {}, settings, list(dict.fromkeys(doubts)))
    with staged(file.parent) as folder:
        (folder / file.name).write_text(page, encoding="utf-8")
    return file
