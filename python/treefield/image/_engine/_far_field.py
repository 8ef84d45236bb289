"""Covariances between the interfaces of distant nodes, at a cost that does not grow with the nodes.

Between two nodes that do not touch, the covariance is a smooth function of both positions. A polynomial then
stands in for it, and of each interface only its weights on a small grid of Chebyshev points matter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ... import _core
from ..._util import Floats

# Maps lags in pixels along rows (..., a, 1) and columns (..., 1, b) to correlations (..., a, b).
Kernel: TypeAlias = Callable[[Floats, Floats], Floats]

# Points a side, and the largest relative Chebyshev coefficient that each may leave out.
_GRIDS = ((10, 1e-8), (16, 1e-4), (24, np.inf))
_NOTHING = 1e-30  # a correlation that is taken as zero


def _chebyshev(low: float, high: float, count: int) -> Floats:
    return (low + high) / 2 - (high - low) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)


@cache
def _analysis(count: int) -> Floats:
    """From values at the Chebyshev points to the coefficients of the polynomial through them."""
    return np.asarray(np.linalg.inv(chebvander(_chebyshev(-1, 1, count), count - 1)), np.float64)


def _interpolation(low: float, high: float, count: int, at: Floats) -> Floats:
    """The weights (len(at), count) that carry values from the Chebyshev points of an interval to ``at``."""
    return chebvander(np.clip((2 * at - low - high) / (high - low), -1, 1), count - 1) @ _analysis(count)


@dataclass(frozen=True)
class Moments:
    """A node's interface as weights on a square grid of points: its pixels, or Chebyshev points."""

    side: int
    points: Floats  # (p,), in pixels from the node's corner
    weights: Floats  # (r, p, p)

    def parent(self, basis: Floats) -> "Moments":
        """The moments of the interface ``basis.T @ (four children's interfaces)``."""
        r, p, _ = self.weights.shape
        children = basis.T.reshape(-1, r) @ self.weights.reshape(r, p * p)
        weights = children.reshape(-1, 2, 2, p, p).transpose(0, 1, 3, 2, 4).reshape(-1, 2 * p, 2 * p)
        points = np.concatenate([self.points, self.points + self.side])
        return Moments(2 * self.side, points, weights)._at_most(_GRIDS[-1][0])

    def _at_most(self, count: int) -> "Moments":
        if len(self.points) <= count:
            return self
        carry = _interpolation(0, self.side - 1, count, self.points)
        across = (self.weights.reshape(-1, len(carry)) @ carry).reshape(-1, len(carry), count)
        return Moments(self.side, _chebyshev(0, self.side - 1, count), carry.T @ across)

    def covariances(self, kernel: Kernel, offsets: Floats) -> Floats:
        """cov(u here, u of the node at each offset), (len(offsets), r, r). Offsets (n, 2) count nodes."""
        rank, reach = len(self.weights), self.side - 1
        result, left = np.zeros((len(offsets), rank, rank)), np.arange(len(offsets))
        # Each offset takes the coarsest grid that is fine enough for it.
        for count, tolerance in _GRIDS:
            exact = self.side <= count
            lags = np.arange(-reach, reach + 1.0) if exact else _chebyshev(-reach, reach, 2 * count)
            rows, cols = (self.side * offsets[left]).T[:, :, None, None]
            tables = kernel(rows + lags[:, None], cols + lags)
            done = (
                np.full(len(left), True) if exact else _tails(tables) / tolerance <= max(1 - tables.min(), 0)
            )
            if (matter := done & (np.abs(tables).max(axis=(1, 2)) > _NOTHING)).any():
                result[left[matter]] = self._at_most(count)._against(tables[matter], lags, exact)
            if not len(left := left[~done]):
                break
        return result

    def _against(self, tables: Floats, lags: Floats, exact: bool) -> Floats:
        """The covariance for each table of correlations at these lags, which are interpolated unless ``exact``."""
        (r, p, _), reach = self.weights.shape, self.side - 1
        between = (self.points - self.points[:, None]).ravel()
        carry = (
            1.0 * (between[:, None] == lags) if exact else _interpolation(-reach, reach, len(lags), between)
        )
        return _core.realize.far_covariances(self.weights.reshape(r, p * p), carry, tables)


def _tails(tables: Floats) -> Floats:
    """The largest of the last Chebyshev coefficients of each table."""
    analysis = _analysis(tables.shape[1]).copy()
    analysis[0] *= 2  # A constant errs everywhere as much as another term does at its peaks.
    down, across = analysis[-2:] @ tables @ analysis.T, analysis @ (tables @ analysis[-2:].T)
    return np.maximum(np.abs(down).max(axis=(1, 2)), np.abs(across).max(axis=(1, 2)))
