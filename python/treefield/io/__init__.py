"""Rasters and tables, to and from arrays."""

from ._atomic import atomic_outputs
from ._table import Table, read_table
from ._table_writer import write_table

__all__ = ["Table", "atomic_outputs", "read_table", "write_table"]
