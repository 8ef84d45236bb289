"""Options that several commands share, so that they are spelled alike."""

from __future__ import annotations

import argparse
import math
import os

from ..io import Table, read_table


def positive_int(text: str) -> int:
    """Parse a whole number of at least 1."""
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def non_negative_float(text: str) -> float:
    """Parse a finite number of at least 0."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number of at least 0")
    return value


def positive_float(text: str) -> float:
    """Parse a finite number above 0."""
    value = non_negative_float(text)
    if value == 0:
        raise argparse.ArgumentTypeError("the value must be above 0")
    return value


def add_work_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--threads``, ``--progress`` and ``--quiet``, which set ``args.threads`` and ``args.progress``."""
    parser.add_argument(
        "--threads", type=positive_int, metavar="N", help="threads to use (default: all cores)"
    )
    parser.add_argument(
        "--progress", action="store_true", default=None, help="show progress even when not on a terminal"
    )
    parser.add_argument(
        "--quiet", dest="progress", action="store_false", default=None, help="show no progress"
    )


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that settle what a table leaves ambiguous."""
    group = parser.add_argument_group("reading tables (needed only where a file is ambiguous)")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    group.add_argument("--dates", choices=["day-first", "month-first"], help="order within dates")
    group.add_argument("--encoding", metavar="NAME", help="text encoding, such as cp1251")


def load_table(path: str | os.PathLike[str], args: argparse.Namespace) -> Table:
    """Read a table as the options of `add_table_options` say."""
    return read_table(path, decimal=args.decimal, dates=args.dates, encoding=args.encoding)
