"""Kriging by the bordered (Lagrange) equations, which the library does not use."""

import itertools
from types import SimpleNamespace

import numpy as np


def monomials(points, degree):
    """The trend's columns; none for a degree of None."""
    powers = itertools.product(range((degree or 0) + 1), repeat=points.shape[1])
    columns = [
        np.prod(points**power, axis=1) for power in powers if degree is not None and sum(power) <= degree
    ]
    return np.array(columns).reshape(-1, len(points)).T


def solve(within, across, among, trend, target_trend):
    """Weights (targets, stations) and error covariance, from covariances and trend columns."""
    terms = trend.shape[1]
    left = np.block([[within, trend], [trend.T, np.zeros((terms, terms))]])
    right = np.vstack([across, target_trend.T])
    solution = np.linalg.solve(left, right)
    covariance = among - right.T @ solution
    return SimpleNamespace(
        weights=solution[: len(within)].T, covariance=covariance, variance=np.diag(covariance)
    )


def kriging(points, targets, covariance, noise, degree=0):
    def between(a, b):
        return covariance.at(a[:, None] - b[None])

    within = between(points, points) + np.diag(np.broadcast_to(noise, len(points)))
    trends = monomials(points, degree), monomials(targets, degree)
    return solve(within, between(points, targets), between(targets, targets), *trends)


def field(points, covariance, noise, rng):
    """Noisy values of one sample of a field."""
    matrix = covariance.matrix(points) + (noise + 1e-10 * covariance.variance) * np.eye(len(points))
    return np.linalg.cholesky(matrix) @ rng.standard_normal(len(points))
