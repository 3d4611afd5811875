"""Keep a fit in a netCDF file that opens without its model, on either stack."""

import os
from pathlib import Path
from typing import Any

from wombling_pymc import layout
from wombling_pymc._util.typing import Fit
from wombling_pymc.io.atomic import staged
from wombling_pymc.io.text import Source, existing


def save_fit(idata: Fit, path: Source, *, keep_places: bool = False) -> None:
    """Write a fit to a netCDF file. An earlier file is replaced only once the new one is whole.

    Parameters
    ----------
    idata : InferenceData, DataTree or Parts
        From `fit`, `fit_in_parts` or ``pm.sample``.
    path : path
    keep_places : bool
        Also save a point process's log likelihood by area. ArviZ's ``loo`` needs it, but it gives
        away the address of a case that is alone in its area.

    Examples
    --------
    >>> import pathlib, tempfile, xarray
    >>> draws = xarray.Dataset({"intercept": (("chain", "draw"), [[0.1, 0.3]])})
    >>> path = pathlib.Path(tempfile.mkdtemp(), "fit.nc")
    >>> save_fit(xarray.DataTree.from_dict({"posterior": draws}), path)
    >>> load_fit(path)["posterior"]["intercept"].values.tolist()
    [[0.1, 0.3]]
    """
    from wombling_pymc._util import compat
    from wombling_pymc.io import netcdf
    from wombling_pymc.io.parts import Parts
    from wombling_pymc.io.places import without_places

    target = Path(os.path.expanduser(path)).resolve()
    with staged(target.parent) as folder:
        if isinstance(idata, Parts):
            idata._write(folder / target.name)
        else:
            groups = compat.groups(idata) if keep_places else without_places(compat.groups(idata))
            netcdf.write(folder / target.name, groups, idata.attrs)


def load_fit(path: Source) -> Any:
    """Read a fit that `save_fit`, or its own ``to_netcdf``, wrote. See `save_fit` for an example.

    Returns
    -------
    InferenceData or DataTree
        Whichever the installed ArviZ uses. It is held in memory, and the file is closed. A fit in
        parts comes back as `Parts`, which reads the file a part at a time.
    """
    from wombling_pymc.io import netcdf
    from wombling_pymc.io.parts import Parts

    file = existing(path).absolute()
    fit = netcdf.read(file)
    return Parts._in_file(file, fit.attrs[layout.PARTS]) if layout.PARTS in fit.attrs else fit
