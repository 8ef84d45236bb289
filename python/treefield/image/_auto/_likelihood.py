"""The composite likelihood of groups of pixels, and its maximum by Fisher scoring."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.optimize import lsq_linear

from ..._checks import Floats
from ...covariance import Covariance
from ._groups import Groups

_JITTER = 1e-11  # of the variance: keeps the smoothest models' matrices invertible
_FISHER_GROUPS = 3  # of each level; the curvature only steers, so a few are enough
_STEP = 1e-5


@dataclass(frozen=True)
class Family:
    """Models as a function of a vector, with a weak Gaussian prior that settles what the data leave open."""

    build: Callable[[Floats], tuple[Covariance, float]]  # the covariance and the noise
    low: Floats
    high: Floats
    centre: Floats
    precision: Floats


@dataclass(frozen=True)
class Optimum:
    vector: Floats
    loss: float  # minus the log-likelihood and the log prior, less a constant
    information: Floats


class Likelihood:
    """Each group is taken through its differences, so the image's mean plays no part."""

    def __init__(self, groups: Groups, spacing: tuple[float, float]) -> None:
        self._groups = groups
        lags = groups.lags * spacing
        self._at = functools.lru_cache(maxsize=16)(lambda term: term.at(lags))
        members = [np.flatnonzero(groups.level == level) for level in np.unique(groups.level)]
        few = [each[:: -(-len(each) // _FISHER_GROUPS)] for each in members]
        self._few = np.concatenate(few)
        self._few_weight = np.concatenate(
            [np.full(len(f), groups.weight[m].sum() / len(f)) for f, m in zip(few, members, strict=True)]
        )

    def maximize(self, family: Family, start: Floats, tolerance: float = 0.1, steps: int = 20) -> Optimum:
        """Take damped steps until one would add less than ``tolerance`` to the log-likelihood."""
        vector = np.clip(start, family.low, family.high)
        loss, inverse, table = self._evaluate(family, vector)
        if not np.isfinite(loss):
            raise ValueError("covariance is not positive definite on this grid; pass a valid model")
        damping = 1e-3
        for _ in range(steps):
            gradient, information = self._slope(family, vector, inverse, table)
            while True:
                step = _bounded_step(
                    gradient, information, damping, family.low - vector, family.high - vector
                )
                promised = -gradient @ step - 0.5 * step @ information @ step
                if promised < tolerance:
                    return Optimum(vector, loss, information)
                trial = self._evaluate(family, vector + step)
                gain = loss - trial[0]
                damping *= 0.2 if gain > 0.6 * promised else 1.0 if gain > 0.2 * promised else 10.0
                if gain > 0:
                    break
                damping = max(damping, 0.01)
            vector = vector + step
            loss, inverse, table = trial
        return Optimum(vector, loss, information)

    def _table(self, family: Family, vector: Floats) -> Floats:
        covariance, noise = family.build(vector)
        table = np.sum([self._at(term) for term in getattr(covariance, "terms", [covariance])], axis=0)
        table -= table[0]
        table[0] = noise + _JITTER * covariance.variance
        return table

    def _evaluate(self, family: Family, vector: Floats) -> tuple[float, Floats, Floats]:
        groups = self._groups
        table = self._table(family, vector)
        matrices = _differenced(table[groups.index])
        try:
            factors = np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            return np.inf, matrices, table
        terms = 2 * np.log(np.einsum("gii->gi", factors)).sum(axis=1)
        roots = np.array([dtrtri(factor.T)[0] for factor in factors])  # three times as fast as np.linalg.inv
        inverse = roots @ roots.swapaxes(1, 2).copy()
        terms += np.einsum("gij,gij->g", inverse, groups.scatter)
        prior = family.precision @ (vector - family.centre) ** 2
        return 0.5 * float(groups.weight @ terms + prior), inverse, table

    def _slope(self, family: Family, vector: Floats, inverse: Floats, table: Floats) -> tuple[Floats, Floats]:
        """The gradient of the loss and its expected Hessian."""
        groups = self._groups
        nudges = np.where(vector + _STEP > family.high, -_STEP, _STEP)
        changes = np.array([self._table(family, vector + nudge) - table for nudge in np.diag(nudges)])
        changes /= nudges[:, None]

        pull = np.empty(groups.index.shape)
        pull[:, 1:, 1:] = (inverse - inverse @ groups.scatter @ inverse) * groups.weight[:, None, None]
        pull[:, 0, 1:] = pull[:, 1:, 0] = -np.einsum("gij->gj", pull[:, 1:, 1:])
        pull[:, 0, 0] = -pull[:, 0, 1:].sum(axis=1)
        gradient = 0.5 * changes @ np.bincount(groups.index.ravel(), pull.ravel(), len(table))

        products = inverse[self._few] @ _differenced(
            changes.take(groups.index[self._few], axis=1, mode="clip")
        )
        products *= np.sqrt(0.5 * self._few_weight)[:, None, None]
        information = products.reshape(len(vector), -1) @ products.swapaxes(2, 3).reshape(len(vector), -1).T
        return gradient + family.precision * (vector - family.centre), information + np.diag(family.precision)


def _differenced(matrices: Floats) -> Floats:
    """From the covariance of k values to that of their differences from the first."""
    rows = matrices[..., 1:, :] - matrices[..., :1, :]
    return rows[..., 1:] - rows[..., :1]


def _bounded_step(gradient: Floats, information: Floats, damping: float, low: Floats, high: Floats) -> Floats:
    """The Levenberg-Marquardt step within a box, and no longer than the quadratic can be trusted."""
    scale = np.sqrt(np.diag(information) + 1e-12)
    factor = np.linalg.cholesky(information / scale / scale[:, None] + (damping + 1e-9) * np.eye(len(scale)))
    limits = (np.maximum(low, -1.5) * scale, np.minimum(high, 1.5) * scale)
    step = lsq_linear(factor.T, -np.linalg.solve(factor, gradient / scale), limits, method="bvls").x / scale
    return np.clip(step, low, high)
