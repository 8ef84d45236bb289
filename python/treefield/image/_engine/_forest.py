"""The trees behind each accuracy: their ranks, their shifts, and the weights that blend them."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._util import Floats
from ...covariance import Covariance
from ._precision import Precision, precision_of
from ._realization import LEAF, realize

# As a share of the variance. Below it, double precision cannot tell a smooth field's pixels apart.
LEAST_NOISE = 1e-10
_SINGLE_LEVELS = (
    6  # the lowest, which a tree also holds in single precision: those of the largest square tile
)


class ForestRecipe(NamedTuple):
    ranks: tuple[int, ...]  # from the leaves up; the last serves all higher levels
    shifts: tuple[int, ...]  # in pixels, along both axes
    leaf: int = LEAF  # an even side; only fusion can use another


# 85 is a third of the way across a node of any size up to 256, so the trees' seams avoid each other at every level.
RECIPES = {
    "fast": ForestRecipe((8, 16, 16, 24), (0,)),
    "balanced": ForestRecipe((16, 24, 32, 40, 48), (0, 85)),
    "exact": ForestRecipe((24, 40, 56, 64), (0, 85, 170)),
}
_SMALL = 128 * 128  # pixels. Up to here, much larger trees still take a fraction of a second.
_GENEROUS = ForestRecipe((40, 64, 80), (0, 85, 170))
# For gaps alone, whose error a third tree lowers as much as larger ranks do, in a fraction of the time.
# 10 gives small nodes the seams that 170 does, and seldom needs a further level.
_THRIFTY = ForestRecipe((16, 24, 32), (0, 85, 10))


def recipe(shape: tuple[int, int], accuracy: str, gaps_only: bool = False) -> ForestRecipe:
    small = shape[0] * shape[1] <= _SMALL and max(shape) <= 2 * _SMALL**0.5
    if not small or accuracy == "fast":
        return RECIPES[accuracy]
    return _THRIFTY if gaps_only else _GENEROUS


def _typical(noise: float | Floats, variance: float) -> float:
    """The median noise over the variance, to the nearest power of four, so that like models share a realization."""
    if not isinstance(noise, float):
        sample = np.asarray(noise[:: -(-noise.shape[0] // 64), :: -(-noise.shape[1] // 64)])
        sample = sample[sample > 0]
        noise = float(np.median(sample)) if sample.size else 0.0
    return (
        4.0 ** round(np.log2(min(noise / variance, 1)) / 2 + 0.01) if noise / variance > LEAST_NOISE else 0.0
    )


def _depth(side: int, leaf: int) -> int:
    """The level of the smallest node that is at least this wide."""
    return max((side - 1) // leaf, 0).bit_length()


def _reduced(shift: int, size: int, root: int) -> int:
    """A shift with the same seams in an image that fits a root of this side. Half a root less may spare a level."""
    shift %= root
    return shift - root // 2 if root // 2 <= shift <= root + root // 2 - size else shift


class Forest:
    """Shifted copies of one quadtree over an image.

    A tree is least right beside the seams between its large nodes. Each pixel takes most from the tree whose
    seams are furthest away.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        covariance: Covariance,
        noise: float | Floats,
        spacing: tuple[float, float],
        accuracy: str,
        adapted: ForestRecipe | None = None,
    ) -> None:
        ranks, shifts, self.leaf = adapted or recipe(shape, accuracy)
        unshifted = _depth(max(shape), self.leaf)
        self.shape = shape
        root = self.leaf << unshifted
        self.shifts = tuple(_reduced(shift, max(shape), root) for shift in shifts) if unshifted else (0,)
        self.depth = _depth(max(shape) + max(self.shifts), self.leaf)
        self.ranks = (ranks + ranks[-1:] * self.depth)[: self.depth]
        side = self.leaf << self.depth
        self.covariance = covariance.bounded((side * spacing[0], side * spacing[1]), 2)
        self.variance = self.covariance.variance
        self._noise = noise if isinstance(noise, float) else np.nan
        # Pickled with the forest: on another CPU, the same interfaces could come out in another basis.
        self.levels = realize(self.covariance, spacing, self.ranks, _typical(noise, self.variance), self.leaf)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tree"}

    @cached_property
    def tree(self) -> _core.image.Quadtree:
        return _core.image.Quadtree(self.levels, 1 / self.variance, LEAST_NOISE, self._noise, _SINGLE_LEVELS)

    def precision(self) -> Precision | None:
        """What a `GapTree` is made of, unless the noise is a map or the field is too smooth for one."""
        return None if np.isnan(self._noise) else precision_of(self.levels, self.noise_share)

    @property
    def noise_share(self) -> float:
        """NaN for a map."""
        return max(self._noise / self.variance, LEAST_NOISE)

    def doubts(self, axis: int, pixels: slice) -> Floats:
        """How far each tree is to be doubted at each of these rows or columns, (trees, pixels)."""
        return _doubts(self.shifts, self.leaf, self.depth, self.shape[axis], pixels.start, pixels.stop)


@lru_cache(maxsize=2)  # The layers of a stack have the same rows and columns.
def _doubts(shifts: tuple[int, ...], leaf: int, depth: int, size: int, start: int, stop: int) -> Floats:
    centres, moves = np.arange(start, stop) + 0.5, np.array(shifts)[:, None]
    doubt = np.full((len(shifts), len(centres)), 1e-3)
    for level in range(depth):
        side = leaf << level
        seam = np.round((centres + moves) / side) * side - moves
        inside = (seam > 0) & (seam < size)
        doubt += inside * 1.5**level / (1 + 4 * (centres - seam) ** 2 / side)
    doubt.flags.writeable = False
    return doubt
