"""From a block's estimate to its filled values and their errors."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._util import Floats
from ..image import Finish, Pixels, Source
from ._stack import Bounds, Request


class Images(NamedTuple):
    """What a fill makes of a layer, or of a block of it."""

    filled: Any
    error: Any
    gaps: Any  # the pixels that were missing
    std: Any = None  # of the noise-free field, on request


class Scaling(NamedTuple):
    """A guided layer is ``centre + scale * (guide + spread * estimate)``. With no spread, its error is the guide's."""

    centre: float
    scale: float
    spread: float


def finish_for(
    request: Request,
    bounds: Bounds,
    dtype: Any,
    extras: tuple[Source, ...] = (),
    scaling: Scaling | None = None,
) -> Finish:
    """The ``extras`` of a guided layer are the layer, its guide, and the factor by which its error grows in gaps."""
    combine = _Combine(
        bounds, dtype, scaling, request.max_error, request.max_std, request.denoise, request.with_std
    )
    return Finish(combine, (dtype, dtype, bool, dtype)[: 3 + request.with_std], extras)


@dataclass(frozen=True)
class _Combine:
    bounds: Bounds
    dtype: Any
    scaling: Scaling | None
    max_error: float | None
    max_std: float | None
    denoise: bool
    with_std: bool

    def __call__(self, pixels: Pixels, mean: Floats, std: Floats, *extras: Any) -> tuple[Any, ...]:
        observed, guide, growth = extras or (pixels.image, None, None)
        filled = np.array(observed, self.dtype, order="C")
        low, high = inwards(self.bounds, self.dtype).tolist()
        limits = low, high, self.max_error or 0, self.max_std or 0
        guided = (*self.scaling, guide, growth) if self.scaling else None
        return filled, *_core.stack.finish(
            filled, mean, std, pixels.noise, pixels.wanted, guided, limits, self.denoise, self.with_std
        )


def inwards(bounds: Bounds, dtype: Any) -> Any:
    """The nearest numbers of a type that lie within the bounds."""
    with np.errstate(over="ignore"):
        ends = np.array(bounds).astype(dtype)
    outside = [float(ends[0]) < bounds[0], float(ends[1]) > bounds[1]]
    return np.where(outside, np.nextafter(ends, ends[::-1]), ends)
