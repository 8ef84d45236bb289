"""A stationary covariance on a grid, embedded in a torus so that FFTs apply it."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._checks import Floats
from ._far_field import Kernel

_BAND = 2**16  # lags evaluated at a time, to stay in cache


def wrapped(period: int) -> Floats:
    """The lag from the first cell of a circle to each cell, by the shorter way."""
    return (np.arange(period, dtype=np.float64) + period // 2) % period - period // 2


def spectrum(kernel: Kernel, rows: Floats, cols: Floats, threads: int) -> Floats:
    """The eigenvalues, as a real FFT lays them out, of the torus whose cells lie at these lags from the first."""
    # A covariance is even, so half of the rows determine it.
    half = rows[: len(rows) // 2 + 1, None]
    step = max(_BAND // len(cols), 1)
    bands = [fft.rfft(kernel(half[at : at + step], cols)) for at in range(0, len(half), step)]
    return fft.hfft(np.concatenate(bands), len(rows), axis=0, workers=threads)


class Convolution:
    """Multiplies images of one shape by a correlation matrix, exactly."""

    def __init__(self, kernel: Kernel, shape: tuple[int, int], threads: int) -> None:
        self._shape, self._threads = shape, threads
        self._periods = [fft.next_fast_len(2 * side - 1, real=True) for side in shape]
        self._spectrum = spectrum(kernel, wrapped(self._periods[0]), wrapped(self._periods[1]), threads)

    def __call__(self, image: Floats) -> Floats:
        waves = fft.rfft(image, self._periods[1], workers=self._threads)
        waves = fft.fft(waves, self._periods[0], axis=0, workers=self._threads)
        waves *= self._spectrum
        return to_pixels(waves, self._periods[1], self._shape, self._threads)


def to_pixels(waves: NDArray[np.complex128], period: int, shape: tuple[int, int], threads: int) -> Floats:
    """The corner of the inverse real FFT that the image takes up. Overwrites ``waves``."""
    rows = fft.ifft(waves, axis=0, overwrite_x=True, workers=threads)[: shape[0]]
    return fft.irfft(rows, period, workers=threads)[:, : shape[1]]
