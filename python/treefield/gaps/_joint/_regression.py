"""Ridge regression of a layer on the mixture's images, on differences between nearby pixels."""

import numpy as np

from ... import _core
from ..._util import Floats, Integers, Mask
from ._sample import Singles, pixel_pairs

STENCIL = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))  # in the order of the core's ``combine``

_SHIFTED = 4  # images whose neighbouring pixels count too, for layers that are blurred or displaced
_PAIRS = 12_000
_SPREAD_PAIRS = 1500
_STRIPS = 5  # which are left out in turn
_RIDGES = np.array([1e-4, 1e-3, 1e-2, 0.1, 1, 10])  # for each difference
_LEAST_RIDGE = 15  # in differences


def regress(layer: Singles, images: Singles, usable: Mask, everywhere: Integers) -> tuple[Floats, Floats]:
    """Two sets of weights (images, 5): on the completed helpers alone, and on everything.

    A helper that is flat where the layer is observed would get a huge weight, so each ridge is scaled by the helper's
    spread over the pairs ``everywhere``.
    """
    count = len(images)
    shifted = min(_SHIFTED, count - 1)
    terms = [(image, 0) for image in range(count)] + [
        (k, s) for s in range(1, len(STENCIL)) for k in range(shifted)
    ]
    pairs, weights = pixel_pairs(usable & ~np.isnan(layer), _PAIRS), np.zeros((2, count, len(STENCIL)))
    if pairs.shape[1] < _STRIPS:
        return weights[0], weights[1]
    rows = np.vstack(
        [_core.stack.differences(layer[None], 0, pairs), _core.stack.differences(images, shifted, pairs)]
    )
    grams = np.array([strip @ strip.T for strip in np.array_split(rows, _STRIPS, axis=1)], np.float64)
    wide = _core.stack.differences(
        images, shifted, everywhere[:, :: -(-everywhere.shape[1] // _SPREAD_PAIRS)]
    )
    spread = np.maximum(np.mean(wide * wide, axis=1), np.einsum("kii->i", grams)[1:] / pairs.shape[1]) + 1e-12
    for own, used in zip(weights, (np.arange(1, count - 1), np.arange(len(terms))), strict=True):
        own[tuple(np.array(terms)[used].T)] = _ridge(grams, used, spread[used], pairs.shape[1])
    return weights[0], weights[1]


def _ridge(grams: Floats, used: Integers, spread: Floats, count: int) -> Floats:
    """The coefficients of these terms, at the strength that does best on the strips left out. Term 0 is the layer."""
    index, scale = np.r_[0, used + 1], np.r_[1, spread**-0.5]
    grams = grams[:, index][:, :, index] * np.outer(scale, scale)
    total = grams.sum(axis=0)
    ridges = (_RIDGES * count + _LEAST_RIDGE)[:, None, None, None] * np.eye(len(used))
    rest = total - grams
    trials = np.linalg.solve(rest[:, 1:, 1:] + ridges, rest[None, :, 1:, :1])
    losses = (trials * (grams[:, 1:, 1:] @ trials - 2 * grams[:, 1:, :1])).sum(axis=(1, 2, 3))
    return scale[1:] * np.linalg.solve(total[1:, 1:] + ridges[losses.argmin(), 0], total[1:, 0])
