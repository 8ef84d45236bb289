"""Puts a stationary covariance on a quadtree, in O(log N).

A leaf's variables are its 8×8 pixels, and any other node's are its four children's interfaces. A node's own
interface is the r combinations of its variables that are most correlated with the ring of nodes around it (Irving
and Willsky, section 4.1; section 4.3 leaves out distant pixels likewise). It is made from the children's interfaces,
and their covariances are carried from level to level (Frakt and Willsky, section 7.1, equation 24). That all nodes of a
level share one interface, so that only its covariances by offset are needed, is in neither paper's algorithm.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ... import _core
from ..._util import Floats, serial_blas
from ...covariance import Cauchy, Covariance, Exponential, Gaussian, Matern, Spherical, Sum
from ._far_field import Kernel, Moments

LEAF = 8

_REACH = _core.realize.REACH  # tables hold the covariance of two interfaces up to this many nodes apart
_FAR = np.array([d for d in product(range(-3, 4), repeat=2) if d > (0, 0) and max(map(abs, d)) > 1])
_PROBE, _PROBE_RIDGE = (
    12,
    1e-7,
)  # the side of the lattices that try a covariance, and the rounding that they allow
_PROVEN = (Cauchy, Exponential, Gaussian, Matern, Spherical)
_KEPT_LEVELS, _KEPT_TREES = 24, 16  # each takes 1 to 3 MB


class LevelPrior(NamedTuple):
    """The prior that the nodes of one level share."""

    covariance: Floats  # (n, n), of the variables
    loading: Floats  # (n, r): their regression on the interface, which has unit covariance


class Levels(tuple[LevelPrior, ...]):
    """A realization, from the leaves up. It equals only itself, so that what is made from it can be cached."""

    __slots__ = ()
    __eq__, __hash__ = object.__eq__, object.__hash__


def pixel_kernel(covariance: Covariance, spacing: tuple[float, float]) -> Kernel:
    """The correlation as a function of lags in pixels."""

    def kernel(rows: Floats, cols: Floats) -> Floats:
        lags = np.stack(np.broadcast_arrays(rows * spacing[0], cols * spacing[1]), axis=-1)
        return covariance.at(lags) / covariance.variance

    return kernel


def _lattice(kernel: Kernel, side: int, step: float) -> Floats:
    """The correlations among the points of a square lattice, (side, side, side, side)."""
    lags = step * np.arange(1.0 - side, side)
    between = np.arange(side) - np.arange(side)[:, None] + side - 1
    return kernel(lags[:, None], lags)[between[:, None, :, None], between[None, :, None, :]]


def require_positive_definite(kernel: Kernel, extent: int) -> None:
    """Tries the covariance on lattices of every scale up to ``extent`` pixels."""
    for step in 2.0 ** np.arange(max((extent // _PROBE).bit_length(), 1)):
        _probe(kernel, step)


def _is_custom(covariance: Covariance) -> bool:
    """Whether it may be anything but a sum of the models that are known to be positive definite."""
    terms = covariance.terms if isinstance(covariance, Sum) else (covariance,)
    return not all(type(term) in _PROVEN for term in terms)


def _probe(kernel: Kernel, step: float) -> None:
    matrix = _lattice(kernel, _PROBE, step).reshape(_PROBE**2, _PROBE**2)
    matrix.flat[:: _PROBE**2 + 1] += _PROBE_RIDGE
    if linalg.lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)[1] != 0:
        raise ValueError(
            "the covariance is not positive definite in two dimensions: it gives some weighted sum of pixels "
            f"{step:g} apart a negative variance; use a valid model such as Matern"
        )


@dataclass(eq=False)
class _Interface:
    """That of one level, with all that the next level is made from."""

    kernel: Kernel
    near: Floats  # its table, as far as nodes touch
    turn: tuple[list[int], list[float]]  # where a half turn takes each variable from, and with which sign
    moments: Callable[[], Moments]
    levels: tuple[LevelPrior, ...]  # up to its own
    scale: Floats  # gives four siblings' interfaces unit variance
    siblings: Floats  # their covariance then, which is that of the parent's variables
    _completed: Moments | None = None

    def _complete(self) -> Moments:
        """Fills the table, and gives the moments. The root's children need neither."""
        if self._completed is None:
            moments = self.moments()
            if self.levels:
                far = moments.covariances(self.kernel, _FAR)
                self.near[tuple((_REACH + _FAR).T)] = far
                self.near[tuple((_REACH - _FAR).T)] = far.transpose(0, 2, 1)
            self._completed = moments
        return self._completed

    def parent(self, rank: int, noise: float) -> "_Interface":
        moments = self._complete()
        basis, evens, near, siblings = _core.realize.next_interface(self.near, *self.turn, rank, noise)
        scale = siblings.diagonal() ** -0.5
        siblings *= np.outer(scale, scale)
        level = LevelPrior(self.siblings, self.siblings @ (basis / self.scale).T * scale[:rank])
        turn = list(range(rank)), [1.0] * evens + [-1.0] * (rank - evens)
        return _Interface(
            self.kernel, near, turn, partial(moments.parent, basis.T), (*self.levels, level), scale, siblings
        )


def _quarter(kernel: Kernel, half: int) -> _Interface:
    """The leaves' children are their quarters, whose interface is all of their pixels."""
    size, lags = half**2, np.arange(1.0 - 4 * half, 4 * half)
    steps = np.arange(half) - np.arange(half)[:, None] + half * np.arange(7)[:, None, None] + half - 1
    table = kernel(lags[:, None], lags)[steps[:, None, :, None, :, None], steps[None, :, None, :, None, :]]
    table = np.ascontiguousarray(table).reshape(7, 7, size, size)
    moments = partial(Moments, half, np.arange(float(half)), np.eye(size).reshape(size, half, half))
    corners = list(product(range(2), repeat=2))
    siblings = np.block([[table[_REACH + y - i, _REACH + x - j] for y, x in corners] for i, j in corners])
    turn = list(range(size))[::-1], [1.0] * size
    return _Interface(kernel, table, turn, moments, (), np.ones(4 * size), siblings)


@lru_cache(maxsize=_KEPT_LEVELS)
def _highest(
    covariance: Covariance, spacing: tuple[float, float], ranks: tuple[int, ...], noise: float, leaf: int
) -> _Interface:
    """The interface of the last rank. A deeper tree goes on from a shallower one."""
    if not ranks:
        kernel = pixel_kernel(covariance, spacing)
        if _is_custom(covariance):
            require_positive_definite(kernel, leaf)
        return _quarter(kernel, leaf // 2)
    below = _highest(covariance, spacing, ranks[:-1], noise, leaf)
    if _is_custom(covariance) and (reach := (leaf << len(ranks)) // _PROBE) > 1:
        _probe(below.kernel, 2.0 ** (reach.bit_length() - 1))
    return below.parent(ranks[-1], noise)


@lru_cache(maxsize=_KEPT_TREES)
def realize(
    covariance: Covariance,
    spacing: tuple[float, float],
    ranks: tuple[int, ...],
    noise: float,
    leaf: int = LEAF,
) -> Levels:
    """The levels of the correlation's quadtree, leaves first: one for each rank, and a root with no interface.

    ``noise``, as a share of the variance, guides the choice of interfaces and is no part of the prior.
    """
    with serial_blas():
        top = _highest(covariance, spacing, ranks, noise, leaf)
    first, *others = *top.levels, LevelPrior(top.siblings, np.empty((len(top.siblings), 0)))
    order = np.arange(leaf**2).reshape(2, 2, leaf // 2, leaf // 2).transpose(0, 2, 1, 3).ravel()
    return Levels([LevelPrior(first.covariance[np.ix_(order, order)], first.loading[order]), *others])


def forget_realizations() -> None:
    """Empty the caches, so that a benchmark times a first call."""
    realize.cache_clear()
    _highest.cache_clear()
