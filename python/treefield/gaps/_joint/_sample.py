"""A bounded part of every layer, as one small stack."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._util import Floats, Integers, Mask, real_array, require, require_memory
from ...image import Area, eager, is_dask
from .._stack import Request, Stack

Singles: TypeAlias = NDArray[np.float32]

FEWEST = 60  # observed pixels, with fewer of which nothing can be learned about a layer
LAGS = (1, 3, 6)  # in pixels. Differences over them ignore smooth offsets, which kriging will take up.

_MOST_VALUES = 2**26  # in all layers
_MOST_PIXELS, _LEAST_PIXELS = 512**2, 128**2  # in one
_BYTES_PER_VALUE = 30  # as read, standardized, and what is learned about it
_WINDOWS = 3  # along each axis
_GUTTER = 16  # empty pixels between windows, more than any lag or filter reaches
_PAIRS = 6000  # on which layers are compared
_WILD = 1e4  # standard deviations; values are clipped here, so that their squares fit in single precision


@dataclass(frozen=True, eq=False)
class StackSample:
    """The layers, and then the covariates. A large image is a mosaic of windows, with gutters between them."""

    values: list[Any]  # as they were read
    planes: Singles  # (layers, rows, columns), less their centres, over their scales
    centres: Floats
    scales: Floats  # 1 for a constant layer
    counts: Integers  # of observed pixels
    varies: Mask
    windows: list[Area]
    whole: bool

    @cached_property
    def seen(self) -> Mask:
        """The pixels that any plane observes."""
        return np.asarray(~np.isnan(self.planes).all(axis=0))

    @cached_property
    def informative(self) -> Mask:
        """The planes that can guide or be guided."""
        return self.varies & (self.counts >= FEWEST)

    @cached_property
    def pairs(self) -> Integers:
        return pixel_pairs(self.seen, _PAIRS)

    @cached_property
    def detail(self) -> tuple[Singles, Singles]:
        """Each plane's differences over `pairs`, 0 where unknown; and 1 where they are known."""
        first, second = (self.planes.reshape(len(self.planes), -1).take(each, axis=1) for each in self.pairs)
        first -= second
        return np.nan_to_num(first), (~np.isnan(first)).astype(np.float32)

    @cached_property
    def squared_detail(self) -> Singles:
        return np.square(self.detail[0])

    @cached_property
    def detail_norms(self) -> Singles:
        return np.sqrt(self.squared_detail.sum(axis=1))

    def missing_at(self, layers: Integers, pixels: Integers) -> Floats:
        """The share of these pixels, by flat index, that each layer misses."""
        return np.isnan(self.planes.take(np.add.outer(layers * self.planes[0].size, pixels))).mean(axis=1)

    def levelled(self, image: Any) -> Floats:
        """An image without the steps in level between windows, which lie far apart."""
        image = image.astype(np.float64)
        for window in self.windows if len(self.windows) > 1 else ():
            if not np.isnan(image[window]).all():
                image[window] -= np.nanmean(image[window])
        return image


def row_products(matrix: Singles, rows: Integers, vector: Singles) -> Singles:
    """``matrix[rows] @ vector``. A copy of most rows in a range would take longer than a product with all."""
    first, end = rows.min(), rows.max() + 1
    return (
        (matrix[first:end] @ vector)[rows - first] if end - first < 3 * len(rows) else matrix[rows] @ vector
    )


def standardized(values: Any, centre: float, scale: float) -> Singles:
    with np.errstate(invalid="ignore", over="ignore"):
        plane = (values - values.dtype.type(centre)) / values.dtype.type(scale)
        return np.clip(plane, -_WILD, _WILD, out=plane).astype(np.float32, copy=False)


def pixel_pairs(usable: Mask, most: int) -> Integers:
    """The flat indices (2, n) of usable pixels that are `LAGS` apart, from the top of the image to the bottom."""
    return _core.stack.pixel_pairs(usable, LAGS, _fractions(most))


@cache
def _fractions(count: int) -> Floats:
    """The golden ratio keeps a thinned choice from falling into step with the rows or the lags."""
    return np.sort(np.arange(count) * 0.6180339887498949 % 1)


def sample_stack(stack: Stack, request: Request) -> StackSample:
    sources = [stack.values, *request.covariates]
    count, shape = len(stack) + len(request.covariates), stack.values.shape[1:]
    side = int(np.sqrt(np.clip(_MOST_VALUES // count, _LEAST_PIXELS, _MOST_PIXELS)))
    short = min(*shape, side)
    lengths = (
        [short if size == min(shape) else side**2 // short for size in shape] if short < side else [side] * 2
    )
    (rows, height), (columns, width) = map(_cuts, shape, lengths)
    way_out = "pass fewer layers at a time, or fill them separately"
    require_memory(_BYTES_PER_VALUE * count * height * width, f"learning from {count} layers", way_out)
    cuts = [((a, b), (c, d)) for a, c in rows for b, d in columns]
    parts = [[source[(..., *area)] for area, _ in cuts] for source in sources]
    parts = (
        require("dask").compute(parts)[0] if is_dask(stack.values) else [list(map(eager, p)) for p in parts]
    )
    values = []
    for own in parts:
        mosaic = own[0]
        if len(cuts) > 1:
            mosaic = np.full((*own[0].shape[:-2], height, width), np.nan, own[0].dtype)
            for part, (_, window) in zip(own, cuts, strict=True):
                mosaic[(..., *window)] = part
        values += list(mosaic.reshape(-1, height, width))

    planes, summary = np.empty((count, height, width), np.float32), []
    for number, image in enumerate(values):
        image = real_array("data" if number < len(stack) else "covariates", image, missing=True)
        seen = image[~np.isnan(image)]
        varies = seen.size > 0 and seen.min() < seen.max()
        centre = float(values[number].dtype.type(seen.mean())) if seen.size else 0.0
        scale = float(seen.std()) if varies else 1.0
        planes[number] = standardized(values[number], centre, scale)
        summary.append((centre, scale, seen.size, varies))
    centres, scales, counts, varying = map(np.array, zip(*summary, strict=True))
    return StackSample(values, planes, centres, scales, counts, varying, [w for _, w in cuts], len(cuts) == 1)


def _cuts(size: int, length: int) -> tuple[list[tuple[slice, slice]], int]:
    """Along one axis: each window in the image and in the mosaic, and the mosaic's length."""
    if size <= length:
        return [(slice(0, size), slice(0, size))], size
    width = (length + _GUTTER) // _WINDOWS - _GUTTER
    starts = [size * (2 * k + 1) // (2 * _WINDOWS) - width // 2 for k in range(_WINDOWS)]
    places = range(0, _WINDOWS * (width + _GUTTER), width + _GUTTER)
    cuts = [(slice(a, a + width), slice(b, b + width)) for a, b in zip(starts, places, strict=True)]
    return cuts, cuts[-1][1].stop
