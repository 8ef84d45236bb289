"""Turns the text of a table's cells into numbers and dates."""

from __future__ import annotations

import contextlib
import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "-", "--", "."}
)

_EXPONENT = r"(?:e[+-]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)" + _EXPONENT
    )
    for mark, group in ((".", ","), (",", "."))
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<sign>[+-])(?P<zone>\d\d)(?::?(?P<part>\d\d))?)?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = [
    re.compile(day + _CLOCK)
    for day in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})[-/](?P<month>\d\d)",
        r"(?P<first>\d\d?)[-/.](?P<next>\d\d?)[-/.]" + _YEAR,
        r"(?P<day>\d\d?)\.?[- ](?P<name>[a-z]{3,9})\.?[- ]" + _YEAR,
        r"(?P<name>[a-z]{3,9})\.? (?:(?P<day>\d\d?),? )?(?P<year>\d{4})",
    )
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?|")


class CellError(ValueError):
    """A cell that cannot be read. The table adds its file, line and column."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def tidy(cell: str) -> str:
    """Return a cell in lower case, with plain digits, signs and spaces."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    return cell.strip().lower()


def is_number(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    text = tidy(cell)
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def is_value(cell: str) -> bool:
    """Say whether a cell is a number or a date in some spelling."""
    return is_number(cell) or _match_date(tidy(cell)) is not None


def _match_date(text: str) -> dict[str, str] | None:
    for pattern in _DATES:
        if match := pattern.fullmatch(text):
            fields = match.groupdict()
            return fields if fields.get("name", "jan")[:3] in _MONTHS else None
    return None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell needs: 1,5 needs the comma, but 1,500 does not."""
    marks = set()
    for text in map(tidy, cells):
        fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
        if len(fits) == 1:
            marks.add(fits[0])
    return marks


def parse_numbers(cells: Sequence[str], decimal: str | None) -> NDArray[np.float64]:
    """Return cells as numbers, NaN where missing.

    With `decimal` None, a cell whose value depends on the decimal mark is refused if it has a comma.
    """
    if decimal != "," and not any("_" in cell for cell in cells):
        with contextlib.suppress(ValueError):
            values = np.array([float(cell) if cell else math.nan for cell in cells])
            if not np.isinf(values).any():
                return values
    mark = decimal or "."
    plain = str.maketrans({" ": None, "'": None, ",": None, ".": None} | {mark: "."})
    values = np.full(len(cells), np.nan)
    for row, text in enumerate(map(tidy, cells)):
        if text in MISSING:
            continue
        if decimal is None and "," in text and is_number(text):
            raise CellError(row, "could have a decimal or a thousands comma; say which (--decimal)")
        if not _NUMBER[mark].fullmatch(text):
            hint = f" with the decimal mark {mark!r}" if decimal_marks([text]) else ""
            raise CellError(row, f"is not a finite number{hint}; correct it or leave it empty")
        values[row] = float(text.translate(plain))
        if math.isinf(values[row]):
            raise CellError(row, "is too large a number; correct it or leave it empty")
    return values


def parse_dates(cells: Sequence[str], order: str | None) -> NDArray[np.datetime64]:
    """Return cells as times, in UTC where they name a zone, and NaT where missing."""
    if all(map(_ISO.fullmatch, cells)):
        with contextlib.suppress(ValueError):
            return np.array(cells, dtype="datetime64[us]")
    parts = {}
    for row, text in enumerate(map(tidy, cells)):
        if text not in MISSING:
            fields = _match_date(text)
            if fields is None:
                raise CellError(row, "is not a date; write it like 2024-01-31 or 2024-01-31T12:00")
            parts[row] = fields
    order = order or _settle_order(parts)
    times = np.full(len(cells), np.datetime64("NaT", "us"))
    for row, fields in parts.items():
        try:
            times[row] = _moment(fields, order)
        except (ValueError, OverflowError):
            reading = f" when read {order}" if "first" in fields else ""
            raise CellError(row, f"is not a date of the calendar{reading}; correct it") from None
    return times


def _settle_order(parts: dict[int, dict[str, str]]) -> str:
    doubtful = None
    for row, fields in parts.items():
        if "first" in fields:
            first, second = int(fields["first"]), int(fields["next"])
            if max(first, second) > 12:
                return "day-first" if first > 12 else "month-first"
            if first != second and doubtful is None:
                doubtful = row
    if doubtful is not None:
        raise CellError(
            doubtful,
            "could be day-first or month-first, and no other date settles it; say which (--dates)",
        )
    return "day-first"


def _moment(fields: dict[str, str], order: str) -> datetime.datetime:
    year = int(fields["year"])
    if len(fields["year"]) == 2:  # The POSIX rule.
        year += 1900 if year >= 69 else 2000
    if "first" in fields:
        day, month = int(fields["first"]), int(fields["next"])
        if order == "month-first":
            day, month = month, day
    else:
        day = int(fields.get("day") or 1)
        month = _MONTHS.index(fields["name"][:3]) + 1 if "name" in fields else int(fields["month"])
    hour, minute = int(fields["hour"] or 0), int(fields["minute"] or 0)
    second = float((fields["second"] or "0").replace(",", "."))
    if hour > (12 if fields["half"] else 24) or minute > 59 or second >= 61:
        raise ValueError("no such time of day")
    if fields["half"]:
        hour = hour % 12 + (12 if fields["half"] == "pm" else 0)
    if fields["sign"]:
        ahead = 60 * int(fields["zone"]) + int(fields["part"] or 0)
        minute -= ahead if fields["sign"] == "+" else -ahead
    clock = datetime.timedelta(hours=hour, minutes=minute, seconds=second)
    return datetime.datetime(year, month, day) + clock
