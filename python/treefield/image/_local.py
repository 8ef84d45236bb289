"""Kriges single pixels from their neighbours: a cheap stand-in for the solver, where a model is only being tried."""

from collections.abc import Iterator, Sequence

import numpy as np

from .. import _core
from .._util import Floats, Integers
from ..covariance import Covariance
from ._choice import Choice

_JITTER = 1e-12  # of the variance: keeps the smoothest models' matrices invertible


def krige_targets(
    observed: _core.choice.Observed,
    reach: list[int],
    covariance: Covariance,
    noise: float,
    spacing: tuple[float, float],
    values: Floats | None = None,
) -> Floats:
    """The mean and the ``std`` (2, targets) where ``observed`` is aimed, for a field of mean zero.

    Other ``values`` with the same gaps may stand in for its own.
    """
    from .._fit import semivariance  # SciPy's optimizers are slow to import

    rows, columns = np.arange(reach[0] + 1.0), np.arange(-reach[1], reach[1] + 1.0)
    table = covariance.variance - semivariance(covariance, spacing[0] * rows, spacing[1] * columns)
    result = observed.krige(table, noise + _JITTER * covariance.variance, values)
    np.sqrt(result[1], out=result[1])
    return result


def krige_pixels(
    images: Sequence[Floats], choices: Sequence[Choice], pixels: Integers, spacing: tuple[float, float]
) -> Iterator[tuple[Floats, Floats]]:
    """The mean and the calibrated ``std`` of images with the same gaps, at some missing pixels by flat index."""
    observed = _core.choice.Observed(images[0][None], 1)
    reach, seen = observed.aim(pixels), ~np.isnan(images[0])
    for image, choice in zip(images, choices, strict=True):
        level = image[seen].mean()
        mean, std = krige_targets(observed, reach, choice.covariance, choice.noise, spacing, image - level)
        yield mean + level, _calibrated(image, choice, pixels, std)


def _calibrated(image: Floats, choice: Choice, pixels: Integers, std: Floats) -> Floats:
    if not choice.calibration:
        return std
    everywhere, whole = np.zeros(image.shape), slice(None)
    everywhere.ravel()[pixels] = std
    scale = choice.calibration.resized((image.shape[0], image.shape[1]))
    return scale.apply(lambda *area: image[area], whole, whole, everywhere, choice.noise).ravel()[pixels]
