"""Files in and out: maps, tables, lists of neighbours and fits."""

from wombling_pymc.io.fits import load_fit, save_fit
from wombling_pymc.io.maps import read_areas
from wombling_pymc.io.tables import read_table

__all__ = ["load_fit", "read_areas", "read_table", "save_fit"]
