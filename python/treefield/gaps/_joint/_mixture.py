"""A pixel's values in several layers as a mixture of Gaussians, since land covers differ in their seasons.

It is fitted by the EM algorithm for incomplete data (Ghahramani and Jordan, "Supervised learning from incomplete data
via an EM approach"). Layer 0 is the one to predict.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._util import Floats
from ._sample import Singles

CLASSES = _core.stack.CLASSES

_SOFTNESS = 2.0  # Real classes are not Gaussian, so in a prediction their odds count as their square roots.
_PRIOR = 2.0  # pixels for each layer: how far a class's covariance leans on that of all pixels
_FLOOR = 1e-4  # added to each variance, which keeps single precision safe
_ROUNDS = 4  # of k-means, for a start


class Conditional(NamedTuple):
    """Layer 0, given the values that the other layers have at each pixel."""

    images: Singles  # the mean of layer 0; each further layer, completed; and a spare image
    variance: Singles  # of that mean
    usual_variance: Singles  # at the pixel's pattern of gaps, whatever its values


class Mixture(NamedTuple):
    """As the core takes it, with the classes along the last axis."""

    means: Singles
    precisions: Singles
    log_priors: Singles

    @classmethod
    def of(cls, weights: Floats, means: Floats, covariances: Floats) -> "Mixture":
        """From one class, or from `CLASSES` of them along the first axis."""
        log_priors = np.log(weights / weights.sum()) - 0.5 * np.linalg.slogdet(covariances)[1]
        parts = (
            np.repeat(part, CLASSES // len(weights), 0)
            for part in (means, np.linalg.inv(covariances), log_priors)
        )
        return cls(*(np.ascontiguousarray(np.moveaxis(part, 0, -1), np.float32) for part in parts))

    def predict(self, others: Sequence[Singles], threads: int = 1) -> Conditional:
        rows = _core.stack.predict([others[0], *others], *self, _SOFTNESS, threads).reshape(
            -1, *others[0].shape
        )
        return Conditional(rows[:-2], rows[-2], rows[-1])

    def predict_mean(self, others: Sequence[Singles], threads: int = 1) -> Singles:
        """The first image of `predict`, for one class, in a fraction of the time."""
        return _core.stack.predict_mean([others[0], *others], *self, threads).reshape(others[0].shape)


class Classes(NamedTuple):
    """The state of a fit."""

    sizes: Floats
    means: Floats
    scatters: Floats

    @classmethod
    def clustered(cls, values: Singles, random: np.random.Generator) -> "Classes":
        """A start, from values (layers, pixels) that have 0, the mean, for missing."""
        points = values.T.astype(np.float64)
        guides = np.ascontiguousarray(values[1:].T)
        centres = guides[random.choice(len(guides), CLASSES)]
        for _ in range(_ROUNDS):
            labels = np.argmin((centres * centres).sum(axis=1) - 2 * guides @ centres.T, axis=1)
            members = np.eye(CLASSES, dtype=np.float32)[labels]
            sizes = members.sum(axis=0) + 1e-3
            centres = members.T @ guides / sizes[:, None]
        means = members.T @ points / sizes[:, None]
        deviations = [points[labels == k] - means[k] for k in range(CLASSES)]
        return cls(sizes.astype(np.float64), means, np.array([each.T @ each for each in deviations]))

    def mixture(self) -> Mixture:
        sizes, means, scatters = self
        offsets = means - sizes @ means / sizes.sum()
        pooled = (scatters.sum(axis=0) + (sizes * offsets.T) @ offsets) / sizes.sum()
        prior = _PRIOR * len(pooled)
        covariances = (scatters + prior * pooled) / (sizes + prior)[:, None, None]
        floor = _FLOOR * np.maximum(np.einsum("kii->ki", covariances), 1)
        return Mixture.of(sizes, means, covariances + floor[:, None] * np.eye(len(pooled)))

    def improved(self, values: Singles, steps: int) -> "Classes":
        """After some steps of EM on values (layers, pixels) with NaN for missing."""
        classes = self
        for _ in range(steps):
            moments = _core.stack.moments(list(values), *classes.mixture(), 1.0)
            sizes, sums, products = (np.moveaxis(each, -1, 0).astype(np.float64) for each in moments)
            sizes += 1e-3
            shifts = sums / sizes[:, None]
            products += np.tril(products, -1).swapaxes(1, 2)
            classes = Classes(sizes, classes.means + shifts, products - sums[:, :, None] * shifts[:, None])
        return classes
