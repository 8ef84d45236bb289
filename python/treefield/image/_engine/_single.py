"""Decides whether the sweeps between the tiles and the pixels may run in single precision.

Where they do, rounding moves the mean and the std by under 1% of the std in the root mean square, which is far less
than the trees differ from kriging. The likelihood is always in double precision.
"""

import math
from typing import NamedTuple

from ..._util import Floats
from ._forest import Forest
from ._precision import Precision

# Smaller images take a fraction of a second anyway, and so keep the digits by which other units give the same answer.
LEAST_PIXELS = 2**20
_LEVELS = 4  # whose pivots are looked at; higher ones hardly differ
_LEAST_PIVOT = 1e-3  # The errors grow a little faster than its reciprocal.
_LEAST_NOISE = 1e-4  # over the variance, for the std of an observed pixel to keep three digits
FARTHEST = 32  # standard deviations of the field between a pixel and the mean; the errors grow with it
_MOST_APART = 0.25  # by which two trees' information on the mean may differ; without rounding it is up to 0.1
# Rounding adds up to 1e-6 over the least pivot to a leaf's information on the mean, which this keeps under a tenth.
_LEAST_INFORMATION = 1e-5
_COARSE = 256  # standard deviations between the offsets that blocks may take


class Narrowing(NamedTuple):
    """The sweeps round ``(image - centre) / unit`` to single precision. A unit of zero stands for double."""

    unit: float = 0.0
    centre: float = 0.0


def single_unit(forest: Forest, gaps_only: bool, precision: Precision | None) -> float:
    """A power of two near the field's standard deviation, or zero if the model needs double precision."""
    if math.prod(forest.shape) < LEAST_PIXELS or math.isnan(forest.noise_share):
        return 0.0
    if not gaps_only and forest.noise_share < _LEAST_NOISE:
        return 0.0
    pivot = precision.least_pivots.__getitem__ if precision else forest.tree.least_pivot
    if min(map(pivot, range(min(_LEVELS, forest.depth + 1)))) < _LEAST_PIVOT:
        return 0.0
    return 2.0 ** round(math.log2(forest.variance) / 2)


def precise_trees(precision: Precision | None) -> int:
    """How many trees still go up in double precision: one, for a likelihood or for a mean that is barely known."""
    return int(
        not precision or precision.on_constant() * min(precision.least_pivots[:_LEVELS]) < _LEAST_INFORMATION
    )


def coarse(offset: float, unit: float) -> float:
    """An offset that other blocks will take too, so that their messages agree to the last bit and round alike."""
    return offset - math.remainder(offset, _COARSE * unit) if unit else offset


def narrowing(unit: float, mean: float, extremes: tuple[float, float]) -> Narrowing:
    """For data with this mean and range, which may lie too far outside their model."""
    if not (unit and max(extremes[1] - mean, mean - extremes[0]) <= FARTHEST * unit):
        return Narrowing()
    return Narrowing(unit, mean - math.remainder(mean, unit / 4))


def sound_forms(forms: list[Floats]) -> list[Floats]:
    """Each tree's quadratic form in the image and the constant, or the first tree's where rounding has spoilt it.

    What the pixels say of the mean is a small difference of large sums, if the correlation is long and the image large.
    """
    first = forms[0]
    return [
        form if abs(form[-1, -1] - first[-1, -1]) <= _MOST_APART * first[-1, -1] else first for form in forms
    ]
