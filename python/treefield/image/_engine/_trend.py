"""The unknown part of an image's mean, and its generalized least-squares fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._util import Floats


@dataclass(frozen=True)
class GridTrend:
    """A polynomial in row and column, each scaled to run from -1 to 1, plus covariates. A known mean has no terms."""

    shape: tuple[int, int]
    degree: int | None
    covariates: int = 0

    @property
    def powers(self) -> list[tuple[int, int]]:
        """The powers of row and column in each term, the constant first. A single row has no slope down it."""
        degrees = range(0 if self.degree is None else self.degree + 1)
        pairs = [(total - across, across) for total in degrees for across in range(total + 1)]
        return [(down, across) for down, across in pairs if down < self.shape[0] and across < self.shape[1]]

    def __len__(self) -> int:
        return len(self.powers) + self.covariates

    def factors(self, rows: slice, cols: slice, covariates: Floats | None) -> list[tuple[Floats, Floats]]:
        """Each term on a window, as the product of two arrays that take no memory of their own."""
        y, x = (
            (2 * np.arange(part.start, part.stop) + 1 - size) / max(size - 1, 1)
            for part, size in zip((rows, cols), self.shape, strict=True)
        )
        one = np.ones(())
        pairs = [
            (y[:, None] ** down if down else one, x**across if across else one)
            for down, across in self.powers
        ]
        pairs += [(covariate, one) for covariate in ([] if covariates is None else covariates)]
        shape = (len(y), len(x))
        return [(np.broadcast_to(a, shape), np.broadcast_to(b, shape)) for a, b in pairs]


class TrendFit(NamedTuple):
    coefficients: Floats  # (terms, images)
    uncertainty: Floats  # (terms, terms): L, where LᵀL is the coefficients' covariance
    misfit: Floats  # (images,): the quadratic form of what the trend leaves
    log_determinant: float  # of FᵀK⁻¹F


def fit_trend(quadratic: Floats, terms: int) -> TrendFit:
    """From [y F]ᵀ K⁻¹ [y F], for images y and terms F."""
    images = len(quadratic) - terms
    if terms == 0:
        return TrendFit(np.empty((0, images)), np.empty((0, 0)), quadratic.diagonal(), 0.0)
    normal = quadratic[images:, images:]
    lower, failed = linalg.lapack.dpotrf(normal, lower=True)
    if failed or (lower.diagonal() ** 2 <= 1e-11 * normal.diagonal()).any():
        raise ValueError(
            f"the observed pixels cannot tell the {terms} terms of the trend apart: they are too few or lie on a "
            "line, or a covariate is constant or repeats another; use a simpler trend"
        )
    root = linalg.lapack.dtrtri(lower, lower=True)[0]
    whitened = root @ quadratic[images:, :images]
    misfit = quadratic.diagonal()[:images] - (whitened**2).sum(axis=0)
    return TrendFit(root.T @ whitened, root, misfit, 2 * float(np.log(lower.diagonal()).sum()))
