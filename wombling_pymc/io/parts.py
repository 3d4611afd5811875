"""A fit in parts: ordinary fits of overlapping regions, which stay on disk until one is read."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._util import compat
from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.typing import Fit
from wombling_pymc.io import netcdf


@dataclass(frozen=True)
class Part:
    """`about` is the group that describes it. Its draws lie in a `file`, `under` a group."""

    about: xr.Dataset
    file: Path | None = None
    under: str = ""

    @classmethod
    def in_file(cls, file: Path, under: str = "") -> Self:
        """Read its description alone."""
        return cls(compat.group(netcdf.read(file, under, [layout.PART]), layout.PART), file, under)

    @property
    def name(self) -> str:
        """Its region, or its number."""
        return self.about.attrs["name"]

    @property
    def status(self) -> str:
        """Whether it is done, has not converged, or failed."""
        return self.about.attrs["status"]

    @property
    def is_core(self) -> pd.Series:
        """By id, True for its own areas and False for its halo."""
        return self.about[layout.IS_CORE].to_series() > 0

    def groups(self, only: Sequence[str] | None = None) -> dict[str, xr.Dataset]:
        """Those of its fit, or `only` some."""
        if self.file is None:
            return {layout.PART: self.about}
        try:
            found = compat.groups(netcdf.read(self.file, self.under, only and [*only, layout.PART]))
        except ValueError:
            found = {}
        if layout.PART not in found or found[layout.PART].attrs != self.about.attrs:
            raise ValueError(
                f"The draws of this fit in parts were in {self.file.name}, which has since been "
                "moved or replaced. Open it again with load_fit, or run fit_in_parts again."
            )
        return found


@dataclass(frozen=True, eq=False, repr=False)
class Parts:
    """What `fit_in_parts` returns. ``result[name]`` reads one part, with its halo, as a plain fit.

    `posterior.boundaries`, `changes`, `contrast`, `agreement` and `area_summary` take the whole of
    it, and so do `plot` and `save_fit`.
    """

    _parts: Sequence[Part]
    _common: xr.Dataset = field(default_factory=xr.Dataset)  # constants of the whole map
    _folder: Any = None  # a temporary one lasts as long as this does

    @property
    def table(self) -> pd.DataFrame:
        """Each part's ``areas``, ``halo``, ``status``, ``seconds`` and ``messages``."""
        rows = {
            part.name: {"areas": part.is_core.sum(), "halo": (~part.is_core).sum()}
            | {key: part.about.attrs[key] for key in ("status", "seconds", "messages")}
            for part in self._parts
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(layout.PART)

    @property
    def of_areas(self) -> pd.Series:
        """The name of each area's own part, by id."""
        cores = (pd.Series(x.name, x.is_core.index[x.is_core]) for x in self._parts)
        return pd.concat(cores).rename(layout.PART)

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[str]:
        return (part.name for part in self._parts)

    def __getitem__(self, name: Hashable) -> Fit:
        part = next((part for part in self._parts if part.name == str(name)), None)
        if part is None:
            raise KeyError(f'There is no part "{name}", only {listing(self)}.')
        if part.status == layout.FAILED:
            raise ValueError(f'The part "{name}" failed: {" ".join(part.about.attrs["messages"])}')
        groups = self._groups(part)
        del groups[layout.PART]
        return compat.make_fit(groups)

    def __repr__(self) -> str:
        table = self.table
        heading = f"A fit of {table['areas'].sum():,} areas in {counted(len(table), 'part')}."
        return " ".join(filter(None, [heading, self._troubles()]))

    def _troubles(self) -> str:
        """Which parts are not done, in words."""
        status = self.table["status"]
        found = {"Failed": layout.FAILED, "Not converged": layout.NOT_CONVERGED}
        named = {words: status.index[status == kind] for words, kind in found.items()}
        return " ".join(f"{words}: {listing(x, 20)}." for words, x in named.items() if len(x))

    def _groups(self, part: Part) -> dict[str, xr.Dataset]:
        """A part's groups, on the scales of the whole map."""
        groups = part.groups()
        if part.status == layout.FAILED or not self._common:
            return groups
        constants, posterior = groups["constant_data"], groups["posterior"]
        if layout.BASELINE in self._common:
            risk = posterior[layout.RELATIVE_RISK]
            factor = constants[layout.BASELINE] / self._common[layout.BASELINE]
            posterior[layout.RELATIVE_RISK] = risk * factor.astype(risk.dtype)
        return groups | {"constant_data": constants.assign(self._common)}

    def _write(self, file: Path) -> None:
        netcdf.write(file, {}, {layout.PARTS: len(self)})
        for number, part in enumerate(self._parts):
            netcdf.append(file, self._groups(part), f"/{number}")

    @classmethod
    def _in_file(cls, file: Path, count: int) -> Self:
        return cls([Part.in_file(file, f"/{number}") for number in range(count)])
