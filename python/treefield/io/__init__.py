"""Rasters and tables, to and from arrays."""

from ._atomic import atomic_outputs
from ._formats import open_raster, write_raster
from ._raster import Grid, Raster
from ._table import Table, read_table
from ._table_writer import write_table

__all__ = [
    "Grid",
    "Raster",
    "Table",
    "atomic_outputs",
    "open_raster",
    "read_table",
    "write_raster",
    "write_table",
]
