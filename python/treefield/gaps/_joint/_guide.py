"""A layer's guide: its prediction from other layers, pixel by pixel."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ... import _core
from ..._util import Floats, Integers
from ._mixture import Conditional, Mixture
from ._sample import Singles
from ._timeline import InTime

Planes: TypeAlias = Mapping[int, Singles]
Evaluated: TypeAlias = tuple[
    Singles, Conditional
]  # a guide, and the prediction whose variances say how sure it is

ALL_LEVELS = 30  # of a pyramid over a whole image
LOCAL_LEVELS = 3  # of one that must not depend on the blocks
HALO = 64  # what that pyramid and the filters reach, and a multiple of its top cells

_SMOOTHING, _SMOOTHING_REACH = 2.0, 6  # in pixels


def predict(mixture: Mixture, planes: list[Singles], threads: int = 1) -> Conditional:
    """The mixture's prediction, whose spare image is its mean smoothed."""
    prediction = mixture.predict(planes, threads)
    prediction.images[-1:] = _core.stack.blur(prediction.images[:1], _SMOOTHING, _SMOOTHING_REACH)
    return prediction


def fill_quickly(image: Singles, levels: int = ALL_LEVELS) -> Singles:
    return _core.stack.fill_quickly(image[None], levels)[0]


@dataclass(frozen=True, eq=False)
class Guide:
    """A weighted sum of the mixture's images and their neighbouring pixels, and of kriging along time.

    Everything is in the standardized units of the sample. With no ``mixture`` it is the kriging along time alone.
    """

    layers: Integers
    mixture: Mixture | None
    weights: Floats  # (the mixture's images, 5), as the core's ``combine`` takes them
    in_time: InTime | None
    time_weight: float = 1.0
    limit: float = math.inf  # the usual variance above which the guide is better interpolated from around
    usual_step: float = 1.0  # of the helpers, for their `roughness`

    @property
    def needs(self) -> list[int]:
        return [*map(int, self.layers), *map(int, self.in_time.layers if self.in_time else ())]

    def evaluate(self, planes: Planes, levels: int, threads: int = 1) -> Evaluated:
        dates = [planes[k] for k in self.in_time.layers] if self.in_time else []
        if self.mixture is None:
            assert self.in_time is not None
            prediction = self.in_time.mixture.predict(dates, threads)
            return self.patched(prediction.images[0], prediction, levels), prediction
        timed = self.in_time.mixture.predict_mean(dates, threads) if self.in_time else None
        prediction = predict(self.mixture, [planes[k] for k in self.layers], threads)
        return self.patched(self.combined(prediction, timed, threads), prediction, levels), prediction

    def combined(self, prediction: Conditional, timed: Singles | None, threads: int = 1) -> Singles:
        guide = _core.stack.combine(prediction.images, self.weights.astype(np.float32), threads)
        if timed is not None:
            guide += np.float32(self.time_weight) * timed
        return guide

    def patched(self, guide: Singles, prediction: Conditional, levels: int) -> Singles:
        blind = prediction.usual_variance > self.limit
        return fill_quickly(np.where(blind, np.float32(np.nan), guide), levels) if blind.any() else guide


def blind_variance(mixture: Mixture) -> float:
    """The usual variance of a pixel that no helper observes."""
    nothing = [np.full((1, 1), np.nan, np.float32)] * (len(mixture.means) - 1)
    return float(mixture.predict(nothing).usual_variance[0, 0])
