"""Writes tables as CSV that spreadsheets open safely."""

from __future__ import annotations

import csv
import sys
from collections.abc import Mapping, Sequence
from typing import TextIO

import numpy as np
from numpy.typing import ArrayLike

from ._atomic import PathLike, atomic_outputs
from ._cells import is_number


def write_table(path: PathLike, columns: Mapping[str, ArrayLike | Sequence[str]]) -> None:
    """Write columns as a CSV file in UTF-8, whole or not at all.

    Numbers keep every digit, and NaN, NaT and None become empty cells. Text that a spreadsheet
    would run as a formula gets an apostrophe in front.

    Parameters
    ----------
    path : path
        The file, or "-" for standard output.
    columns : mapping
        A one-dimensional array or a list for each name, all of one length.
    """
    cells = [_format(name, values) for name, values in columns.items()]
    if len({len(column) for column in cells}) != 1:
        sizes = {name: len(column) - 1 for name, column in zip(columns, cells, strict=True)}
        raise ValueError(f"a table needs one or more columns of equal length, not {sizes}")
    if path == "-":
        _write(sys.stdout, cells)
        return
    # Without a byte-order mark, Excel takes UTF-8 for the local code page.
    encoding = "utf-8" if all(all(map(str.isascii, column)) for column in cells) else "utf-8-sig"
    with atomic_outputs(path) as (draft,), draft.open("w", encoding=encoding, newline="") as file:
        _write(file, cells)


def _write(file: TextIO, cells: list[list[str]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(zip(*cells, strict=True))


def _format(name: str, values: ArrayLike | Sequence[str]) -> list[str]:
    """Return a column's cells, its name first."""
    is_text = isinstance(values, list | tuple) and any(isinstance(item, str) for item in values)
    array = np.asarray(values, dtype=object if is_text else None)
    if array.ndim != 1:
        raise ValueError(f"column {name!r} has shape {array.shape}; it must have one dimension")
    if array.dtype.kind == "M":
        cells = np.datetime_as_string(array, unit="auto").tolist()
    elif array.dtype == np.float64:
        cells = list(map(repr, array.tolist()))
    elif array.dtype.kind in "biuf":
        cells = array.astype(str).tolist()
    else:
        cells = ["" if item is None else _defuse(str(item)) for item in array]
    missing = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else array != array
    for row in np.flatnonzero(missing):
        cells[row] = ""
    return [_defuse(str(name)), *cells]


def _defuse(text: str) -> str:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not is_number(text)
    return f"'{text}" if is_formula else text
