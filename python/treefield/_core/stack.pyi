from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util import Floats, Integers, Mask

_Singles = NDArray[np.float32]

CLASSES: int

def fill_quickly(images: _Singles, levels: int) -> _Singles: ...
def blur(images: _Singles, width: float, reach: int) -> _Singles: ...
def combine(images: _Singles, weights: _Singles, threads: int) -> _Singles: ...
def squared_steps(planes: Sequence[_Singles], threads: int) -> _Singles: ...
def predict(
    planes: Sequence[_Singles],
    means: _Singles,
    precisions: _Singles,
    log_priors: _Singles,
    softness: float,
    threads: int,
) -> _Singles: ...
def predict_mean(
    planes: Sequence[_Singles], means: _Singles, precisions: _Singles, log_priors: _Singles, threads: int
) -> _Singles: ...
def moments(
    planes: Sequence[_Singles], means: _Singles, precisions: _Singles, log_priors: _Singles, softness: float
) -> tuple[_Singles, _Singles, _Singles]: ...
def pixel_pairs(usable: Mask, lags: Sequence[int], fractions: Floats, /) -> Integers: ...
def differences(images: _Singles, shifted: int, pairs: Integers, /) -> _Singles: ...
def finish(
    filled: _Singles | Floats,
    mean: Floats,
    std: Floats,
    noise: float | Floats,
    wanted: Mask | None,
    guide: tuple[float, float, float, _Singles, _Singles] | None,
    limits: tuple[float, float, float, float],
    denoise: bool,
    with_std: bool,
) -> tuple[NDArray[Any], ...]: ...
