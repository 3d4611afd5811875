"""`fit_in_parts`: fit the regions of a large map apart, each with a halo of its neighbours."""

import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._families import FAMILIES
from wombling_pymc._fit.names import family_name
from wombling_pymc._util import compat
from wombling_pymc._util.cores import usable_cores
from wombling_pymc._util.digest import digest
from wombling_pymc._util.messages import listing, warn
from wombling_pymc._util.progress import progress_bar
from wombling_pymc._util.workers import arrivals
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import as_coordinate
from wombling_pymc.geography.partition import partition, with_halo
from wombling_pymc.io import netcdf
from wombling_pymc.io.atomic import staged
from wombling_pymc.io.parts import Part, Parts
from wombling_pymc.io.places import without_places
from wombling_pymc.sampling.run import fit, require_options
from wombling_pymc.sampling.settings import require_counts
from wombling_pymc.sampling.verdict import ApproximationWarning, ConvergenceWarning

Groups = dict[str, xr.Dataset]


def fit_in_parts(
    build: Callable[[Areas], pm.Model],
    areas: Areas,
    by: str | int | None = None,
    overlap: int = 2,
    client: Any = None,
    checkpoint: str | Path | None = None,
    *,
    cores: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    **fit_options: Any,
) -> Parts:
    """Fit a model to each part of a large map, on as many cores or machines as there are.

    Each part is fitted with a halo of its neighbours, and has parameters of its own. So a border
    is always read from one part that holds both its sides, and a rule is then applied to the whole
    map at once. The draws stay on disk, and the same seed gives the same draws wherever they run.

    Parameters
    ----------
    build : callable
        Makes a model from an `Areas`. Work out expected counts and scale covariates beforehand, on
        the whole map, since it sees one part at a time.
    areas : Areas
    by : str or int, optional
        A column of regions, or a number of connected parts of about equal size. By default they
        have about 250 areas each.
    overlap : int
        The depth of the halo: 1 for the neighbours, and 2 for their neighbours too.
    client : dask.distributed.Client, optional
        Run on this cluster, whose workers need one thread each and no common disk.
    checkpoint : path, optional
        A folder for the draws, in place of a temporary one. Run the call again to resume it. A part
        is fitted afresh if it failed, or if its model, its data or the options have changed.
    cores : int, optional
        How many parts run at once on this machine; by default one on each core.
    random_seed, progressbar
        As for `fit`.
    **fit_options
        For `fit`, such as ``sampler="laplace"``. ``max_seconds`` is a limit on each part.

    Returns
    -------
    Parts
        Its ``table`` has each part's status. A warning names those that failed or have not
        converged, and the tables and maps mark their borders.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(8, 8), ratio=2, expected=500).draw(1).areas
    >>> build = lambda part: wp.models.car(part, "cases", "expected")
    >>> result = wp.fit_in_parts(build, areas, 2, sampler="laplace", cores=1, progressbar=False)
    >>> result
    A fit of 64 areas in 2 parts.
    >>> len(wp.posterior.boundaries(result, areas))
    112
    """
    if isinstance(build, pm.Model) or not callable(build) or not isinstance(areas, Areas):
        raise TypeError(
            "fit_in_parts takes a function that makes a model, and then the map: "
            'fit_in_parts(lambda part: wp.models.car(part, "cases", "expected"), areas).'
        )
    if client is not None and cores is not None:
        raise ValueError("Give `cores` or `client`, but not both.")
    require_counts(overlap=overlap, cores=usable_cores() if cores is None else cores)
    require_options("fit_in_parts", fit_options)
    names = partition(areas, by)
    temporary = None if checkpoint else tempfile.TemporaryDirectory(prefix="wombling-parts-")
    folder = Path(temporary.name if temporary else str(checkpoint)).expanduser().absolute()
    folder.mkdir(parents=True, exist_ok=True)

    seed = None if random_seed is None else int(np.random.default_rng(random_seed).integers(2**62))
    stored = frozenset(file.stem for file in folder.glob("*.nc") if _opens(file))
    spare = 1 if client else max(1, (cores or usable_cores()) // names.nunique())
    tasks = []
    for name in sorted(set(names), key=lambda name: (name.isdecimal() and int(name), name)):
        core = (names == name).to_numpy()
        kept = with_halo(areas.contiguity, core, overlap)
        some = areas.subset(kept)
        tasks.append(_PartFit(name, build, some, core[kept], fit_options, seed, spare, stored))
    parts = _run(tasks, folder, cores, client, progressbar)
    result = Parts(parts, _common_constants(parts), temporary)
    _report(result)
    return result


def _opens(file: Path) -> bool:
    try:
        Part.in_file(file)
    except (KeyError, ValueError):
        return False
    return True


@dataclass(frozen=True)
class _PartFit:
    """All that a worker needs for one part. `stored` has the keys of those that are done."""

    name: str
    build: Callable[[Areas], pm.Model]
    areas: Areas
    is_core: np.ndarray
    options: Mapping[str, Any]
    seed: int | None
    cores: int
    stored: frozenset[str]

    def __call__(self) -> Groups | str:
        """The part's groups, or its key if it is stored already."""
        started = time.perf_counter()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                model = self.build(self.areas)
                if (key := self._key(model)) in self.stored:
                    return key
                groups = self._fitted(model)
            except Exception as error:
                return self.failed(f"{type(error).__name__}: {error}")
        said = {str(x.message): x.category for x in caught if issubclass(x.category, UserWarning)}
        kinds = [kind for kind in said.values() if not issubclass(kind, ApproximationWarning)]
        is_doubtful = any(issubclass(kind, ConvergenceWarning) for kind in kinds)
        status = layout.NOT_CONVERGED if is_doubtful else layout.DONE
        return groups | self._about(status, list(said), key, time.perf_counter() - started)

    def failed(self, reason: str) -> Groups:
        """The description of a part without draws."""
        return self._about(layout.FAILED, [reason], "", 0.0)

    def _about(self, status: str, messages: list[str], key: str, seconds: float) -> Groups:
        ids = {layout.AREA: np.array(as_coordinate(self.areas.ids))}
        facts = {"name": self.name, "status": status, "messages": messages}
        about = xr.Dataset({layout.IS_CORE: (layout.AREA, self.is_core.astype(np.int8))}, ids)
        return {layout.PART: about.assign_attrs(facts, key=key, seconds=round(seconds, 3))}

    def _key(self, model: pm.Model) -> str:
        """Of the model itself, since the code of `build` does not show what it reads elsewhere."""
        if not isinstance(model, pm.Model):
            raise TypeError(f"`build` must return a pm.Model, and not {type(model).__name__}.")
        if len(model.coords.get(layout.AREA) or ()) > len(self.areas):
            raise ValueError("`build` must make its model from the part that it is given.")
        graph = [*model.basic_RVs, *model.potentials, *model.deterministics, *model.data_vars]
        data = [x.get_value() for x in model.data_vars if hasattr(x, "get_value")]
        data += [model.rvs_to_values[rv] for rv in model.observed_RVs]
        labels = {dim: str(labels) for dim, labels in model.coords.items()}
        settings = sorted(self.options.items()), self.seed, self.name, self.is_core
        return digest(graph, [x.name for x in graph], data, labels, self.areas.graph, settings)

    def _fitted(self, model: pm.Model) -> Groups:
        """In single precision, and without the likelihood, which only a whole fit can compare."""
        seed = np.random.default_rng(
            None if self.seed is None else [self.seed, *self.name.encode()]
        )
        idata = fit(model, cores=self.cores, random_seed=seed, progressbar=False, **self.options)
        groups = without_places(compat.groups(idata))
        groups.pop("log_likelihood", None)
        single = {
            name: draws.astype(np.float32)
            for name, draws in groups["posterior"].items()
            if draws.dtype.kind == "f" and _suits_single_precision(idata)
        }
        return groups | {"posterior": groups["posterior"].assign(single)}


def _suits_single_precision(idata: Any) -> bool:
    """Ratios do. A measurement may have a mean that is far larger than its differences."""
    family = FAMILIES.get(str(family_name(compat.groups(idata).get("constant_data", {}))))
    return family is not None and family.is_count


def _run(
    tasks: list[_PartFit], folder: Path, cores: int | None, client: Any, progressbar: bool
) -> list[Part]:
    """The largest go first, so that no core is left with one at the end."""
    waiting = dict(sorted(enumerate(tasks), key=lambda item: -len(item[1].areas)))
    lost = "Each worker that took this part died, perhaps for lack of memory."
    finished = arrivals(waiting, cores, client, lambda k: tasks[k].failed(lost))
    parts = {}
    with closing(finished), progress_bar("Parts", len(tasks), progressbar) as show:
        for number, found in finished:
            parts[number] = _kept(found, folder)
            show(advance=1)
    return [parts[number] for number in sorted(parts)]


def _kept(found: Groups | str, folder: Path) -> Part:
    """A file is named by its key, so no run ever replaces the draws of another."""
    if isinstance(found, str):
        return Part.in_file(folder / f"{found}.nc")
    if (about := found[layout.PART]).attrs["status"] == layout.FAILED:
        return Part(about)
    with staged(folder) as stage:
        netcdf.write(stage / (name := f"{about.attrs['key']}.nc"), found, {})
    return Part(about, folder / name)


def _common_constants(parts: list[Part]) -> xr.Dataset:
    """What each part took from its own data: a binomial's baseline, and the least cliff."""
    fitted = [part for part in parts if part.status != layout.FAILED]
    each = [part.groups(["constant_data"]).get("constant_data", xr.Dataset()) for part in fitted]
    if not each or not {layout.BASELINE, layout.LEAST_STEP} & set(first := each[0]):
        return xr.Dataset()
    family = FAMILIES[str(family_name(first))]
    cores = [_cells(x, part.is_core.to_numpy()) for x, part in zip(each, fitted, strict=True)]
    low, high, exposure = whole = np.concatenate(cores, axis=-1)
    common: dict[str, Any] = {}
    if layout.BASELINE in first:
        typical = np.array(list(map(family.typical, low, high, exposure)))
        common[layout.BASELINE] = family.baseline(typical, exposure)
    if layout.LEAST_STEP in first:
        own, unit = (
            np.array([family.unit(y[n > 0]) for y, n in zip(cells[0], cells[2], strict=True)])
            for cells in (_cells(first, slice(None)), whole)
        )
        common[layout.LEAST_STEP] = np.ravel(first[layout.LEAST_STEP]) * unit / own
    return xr.Dataset(
        {
            name: first[name].copy(data=np.reshape(x, first[name].shape))
            for name, x in common.items()
        }
    )


def _cells(constants: xr.Dataset, rows: Any) -> np.ndarray:
    """The low, high and exposure of some areas, each as (outcome, cell)."""
    data = constants[[layout.LOW, layout.HIGH, layout.EXPOSURE]].isel({layout.AREA: rows})
    data = data if layout.OUTCOME in data.dims else data.expand_dims(layout.OUTCOME)
    values = data.to_dataarray().transpose("variable", layout.OUTCOME, ...).to_numpy()
    return values.reshape(*values.shape[:2], -1)


def _report(result: Parts) -> None:
    """One warning for each status, with the first thing that such a part said."""
    table = result.table
    if (table["status"] == layout.FAILED).all():
        raise ValueError(f"No part could be fitted. {table['messages'].iloc[0][0]}")
    kinds = {
        layout.FAILED: ("failed, so their borders have no verdict", UserWarning),
        layout.NOT_CONVERGED: (
            "did not converge, so their verdicts may change",
            ConvergenceWarning,
        ),
        layout.DONE: ("gave warnings", UserWarning),
    }
    noisy: pd.DataFrame = table[table["messages"].map(len) > 0]
    for status, some in noisy.groupby("status"):
        words, category = kinds[str(status)]
        warn(
            f"{len(some):,} of {len(table):,} parts {words}: {listing(some.index, 20)}. The "
            f"table of parts has all messages. In {some.index[0]}: {some['messages'].iloc[0][0]}",
            category,
        )
