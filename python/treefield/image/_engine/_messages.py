"""What passes between the parts of a tree: a record for each node of a rectangle (see cpp/mar/quadtree.hpp)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..._util import Floats
from ._single import Narrowing
from ._trend import TrendFit

Grids: TypeAlias = tuple[Floats, ...]  # for each tree, (rows, columns, size)

_HEADER = 2  # numbers between a message's quadratic form and its data


@dataclass(frozen=True, eq=False)
class Messages:
    """Sent up by the nodes of one level."""

    level: int
    corner: tuple[int, int]  # the first node's place among all of its level
    records: Grids
    sets: int  # images, then terms of the trend
    offset: float  # what was taken from the pixels, so that a large mean costs no precision
    observed: int  # pixels
    extremes: tuple[float, float]  # no pixel, less a known mean, lies outside these
    rounded: bool  # whether any tree went up in single precision

    @property
    def nodes(self) -> tuple[slice, slice]:
        return _nodes(self.corner, self.records)


@dataclass(frozen=True, eq=False)
class Adjoints:
    """Sent down to the nodes of one level."""

    level: int
    corner: tuple[int, int]
    records: Grids
    trends: tuple[TrendFit, ...]  # one for each tree
    offset: float
    narrowing: Narrowing

    @property
    def nodes(self) -> tuple[slice, slice]:
        return _nodes(self.corner, self.records)

    def part(self, nodes: tuple[slice, slice]) -> "Adjoints":
        """Those that lie among the given nodes."""
        both = _overlap(nodes, self.nodes)
        records = tuple(np.ascontiguousarray(grid[_within(both, self.corner)]) for grid in self.records)
        return replace(self, corner=(both[0].start, both[1].start), records=records)


def _nodes(corner: tuple[int, int], records: Grids) -> tuple[slice, slice]:
    rows, cols, _ = records[0].shape
    return slice(corner[0], corner[0] + rows), slice(corner[1], corner[1] + cols)


def _overlap(first: tuple[slice, slice], second: tuple[slice, slice]) -> tuple[slice, slice]:
    rows, cols = (
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)
    )
    return rows, cols


def _within(nodes: tuple[slice, slice], corner: tuple[int, int]) -> tuple[slice, ...]:
    return tuple(slice(part.start - at, part.stop - at) for part, at in zip(nodes, corner, strict=True))


def quadratic(records: Floats, sets: int) -> Floats:
    """A view of yᵀK⁻¹y in each message."""
    return records[..., 1 : 1 + sets * sets].reshape(*records.shape[:-1], sets, sets)


def _mosaic(parts: Sequence[Messages] | Sequence[Adjoints]) -> tuple[tuple[int, int], Grids]:
    corner = min(part.corner for part in parts)
    rows, cols = (max(part.nodes[axis].stop for part in parts) - corner[axis] for axis in (0, 1))
    records = tuple(np.empty((rows, cols, grid.shape[-1])) for grid in parts[0].records)
    if sum(part.records[0].size for part in parts) != records[0].size:
        raise ValueError("some block's message is missing or repeated")
    for part in parts:
        for whole, grid in zip(records, part.records, strict=True):
            whole[_within(part.nodes, corner)] = grid
    return corner, records


def join_adjoints(parts: Sequence[Adjoints]) -> Adjoints:
    """The adjoints of the rectangle that the parts tile."""
    if len(parts) == 1:
        return parts[0]
    corner, records = _mosaic(parts)
    return replace(parts[0], corner=corner, records=records)


def join_messages(parts: Sequence[Messages], rank: int, offset: float | None = None) -> Messages:
    """The messages of the rectangle that the parts tile, all with one offset: by default the first that saw data."""
    first = parts[0]
    if offset is None:
        offset = next((part.offset for part in parts if part.observed), 0.0)
    if len(parts) == 1 and first.offset == offset:
        return first
    corner, records = _mosaic(parts)
    for part in parts:
        for grid in records if part.offset != offset else ():
            _add_constant(grid[_within(part.nodes, corner)], first.sets, rank, part.offset - offset)
    observed, (lows, highs) = (
        sum(part.observed for part in parts),
        zip(*(p.extremes for p in parts), strict=True),
    )
    return replace(
        first,
        corner=corner,
        records=records,
        offset=offset,
        observed=observed,
        extremes=(min(lows), max(highs)),
    )


def _add_constant(records: Floats, sets: int, rank: int, constant: float) -> None:
    """Messages are linear in the data, and the set after the image is the trend's constant term."""
    form = quadratic(records, sets)
    form[..., 0, :] += constant * form[..., 1, :]
    form[..., :, 0] += constant * form[..., :, 1]
    data = records[..., 1 + sets * sets + _HEADER :]
    data[..., :rank] += constant * data[..., rank : 2 * rank]
