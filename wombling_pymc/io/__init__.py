"""Files in and out: maps, tables, lists of neighbours and fits."""

from wombling_pymc.io.maps import read_areas
from wombling_pymc.io.tables import read_table

__all__ = ["read_areas", "read_table"]
