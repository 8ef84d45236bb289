"""Samples of a stationary field on a grid."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, linalg

from .._checks import Floats, Seed, generator, integer
from .._memory import require_memory
from .._threads import serial_blas, thread_count
from ..covariance import Covariance, as_covariance
from ._circulant import spectrum, to_pixels, wrapped
from ._far_field import Kernel, chebyshev_points, interpolation
from ._options import check_shape, check_spacing
from ._realization import pixel_kernel, require_positive_definite

_NEGLIGIBLE = 1e-7  # a correlation
_PADDINGS = (2.5, 4, 8, 16)  # the torus over the image, along each axis
_LARGEST_RETRY = 2**24  # cells
_TOLERANCE = 2e-3  # on the variogram, relative
_CUTOFF = 7.0  # waves around the torus, below which a wave counts as smooth
_POINTS = 24  # a side, for the smooth part


def _reach(kernel: Kernel, shape: tuple[int, int]) -> list[float]:
    """The lag along each axis beyond which the correlation is negligible."""
    lags = np.unique(np.geomspace(1, 2 * max(shape), 96).round())
    signed = np.concatenate([-lags, [0.0], lags])
    felt = np.abs(kernel(signed[:, None], signed)) > _NEGLIGIBLE
    return [1.25 * np.abs(signed[felt.any(axis=1 - axis)]).max() + 1 for axis in (0, 1)]


def _eased(period: int, side: int) -> Floats:
    """Lags that are true within the image, then slow to a halt, so that the torus has no crease."""
    lags = wrapped(period)
    room = period / 2 - (side - 1)
    beyond = np.clip((np.abs(lags) - (side - 1)) / room, 0, 1)
    return lags - np.sign(lags) * room * beyond**4 * (2.5 - 3 * beyond + beyond**2)


class Sampler:
    """Draws fields of unit variance by circulant embedding (Dietrich and Newsam).

    A correlation that outlasts the image gives the torus negative eigenvalues, at its longest waves. Those waves are
    then left out of the FFT. On the image they add up to a smooth field, which is drawn on a few Chebyshev points.
    """

    def __init__(self, kernel: Kernel, shape: tuple[int, int], threads: int) -> None:
        self._shape, self._threads = shape, threads
        self._smooth: tuple[Floats, Floats, Floats] | None = None
        reach = _reach(kernel, shape)
        steps = [
            kernel(np.array([[1.0 * (axis == 0)]]), np.array([1.0 * (axis == 1)])).item() for axis in (0, 1)
        ]
        roughness = 1 - max(steps) + 1e-6
        for padding in _PADDINGS:
            axes = [self._lags(side, far, padding) for side, far in zip(shape, reach, strict=True)]
            cells = len(axes[0]) * len(axes[1])
            if padding > _PADDINGS[0] and cells > _LARGEST_RETRY:
                break
            require_memory(40 * cells, "sampling this image", "sample a smaller one")
            self._periods = len(axes[0]), len(axes[1])
            power = spectrum(kernel, axes[0], axes[1], threads)
            self._smooth, error = None, -2 * np.minimum(power, 0).sum() / cells / roughness
            if error > _TOLERANCE:
                error = self._split(power) - 2 * np.minimum(power, 0).sum() / cells / roughness
            if error <= _TOLERANCE:
                break
        if error > 10 * _TOLERANCE:
            warnings.warn(
                f"the samples' variogram may be too high by up to {error:.0%}: this covariance reaches far "
                "beyond the image, and is hard to embed in a torus",
                stacklevel=4,
            )
        # Real and imaginary parts are drawn alike. The inverse FFT keeps half of the first and last columns' power.
        power[:, 0] *= 2
        power[:, -1] *= 2 if self._periods[1] % 2 == 0 else 1
        self._amplitude = np.sqrt(np.maximum(power, 0) * (self._periods[0] * self._periods[1] / 2))

    def _lags(self, side: int, reach: float, padding: float) -> Floats:
        if side == 1:
            return np.zeros(1)
        if reach < side:
            return wrapped(fft.next_fast_len(int(side + reach) + 1, real=True))
        span = max(side, min(reach, max(self._shape), 256))
        return _eased(fft.next_fast_len(int(padding * span) + 16, real=True), side)

    def _split(self, power: Floats) -> float:
        """Moves the longest waves from ``power`` to the smooth part. Returns the share of it that had to be dropped."""
        count = int(2.5 * _CUTOFF)
        down = np.flatnonzero(np.abs(wrapped(self._periods[0])) <= count)
        across = np.arange(min(count + 1, power.shape[1]))
        waves = wrapped(self._periods[0])[down], across
        low = power[np.ix_(down, across)] * np.exp(
            -(((waves[0][:, None] ** 2 + across**2) / _CUTOFF**2) ** 2)
        )
        power[np.ix_(down, across)] -= low
        low *= np.where((across == 0) | (2 * across == self._periods[1]), 1, 2) / np.prod(self._periods)

        carry, phases = [], []
        for side, period, numbers in zip(self._shape, self._periods, waves, strict=True):
            points = np.arange(side, dtype=np.float64)
            carry.append(np.eye(side) if side <= _POINTS else interpolation(0, side - 1, _POINTS, points))
            points = points if side <= _POINTS else chebyshev_points(0, side - 1, _POINTS)
            phases.append(np.exp(2j * np.pi / period * (points[:, None] - points)[..., None] * numbers))
        size = carry[0].shape[1] * carry[1].shape[1]
        with serial_blas():
            covariance = (
                np.tensordot(phases[0] @ low, phases[1], (2, 2))
                .real.transpose(0, 2, 1, 3)
                .reshape(size, size)
            )
            values, vectors = linalg.eigh(covariance, driver="evd")
        kept = values > 1e-14 * values[-1]
        self._smooth = carry[0], carry[1], vectors[:, kept] * np.sqrt(values[kept])
        return float(-np.minimum(values, 0).sum() / (np.maximum(values[:-1], 0).sum() + 1e-9 * size))

    def draw(self, rng: "np.random.Generator") -> Floats:
        waves = rng.standard_normal((*self._amplitude.shape, 2)).view(np.complex128)[..., 0]
        waves *= self._amplitude
        field = to_pixels(waves, self._periods[1], self._shape, self._threads)
        if self._smooth is not None:
            down, across, root = self._smooth
            with serial_blas():
                field += (
                    down @ (root @ rng.standard_normal(root.shape[1])).reshape(down.shape[1], -1) @ across.T
                )
        return field


def empty_samples(n: int, shape: tuple[int, int]) -> Floats:
    n = integer("n", n, 0)
    require_memory(8 * n * shape[0] * shape[1], f"holding {n} samples", "draw fewer at a time")
    return np.empty((n, *shape))


def simulate(
    covariance: Covariance | Callable[..., Any],
    shape: tuple[int, int],
    n: int = 1,
    *,
    spacing: float | tuple[float, float] = 1.0,
    rng: Seed = 0,
    threads: int | None = None,
) -> Floats:
    """Draw zero-mean Gaussian fields on a grid.

    Parameters
    ----------
    covariance : Covariance or callable
        The model. A power law's fields have the right differences and an arbitrary level.
    shape : (rows, columns)
    n : int
        The number of fields.
    spacing : float or pair
        The distance between rows and between columns, in the unit of the covariance's length.
    rng : int, Generator or None
    threads : int, optional
        By default every core. The result does not depend on it.

    Returns
    -------
    ndarray, shape (n, rows, columns)
    """
    shape, spacing = check_shape(shape, "shape"), check_spacing(spacing)
    model = as_covariance(covariance).bounded((2 * shape[0] * spacing[0], 2 * shape[1] * spacing[1]), 2)
    samples, random = empty_samples(n, shape), generator(rng)
    kernel = pixel_kernel(model, spacing)
    require_positive_definite(kernel, max(shape))
    sampler = Sampler(kernel, shape, thread_count(threads))
    for sample in samples:
        np.multiply(sampler.draw(random), np.sqrt(model.variance), out=sample)
    return samples
