"""Observed pixels hidden in the shape of the image's own gaps, and kriged from their neighbours."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _core
from ..._util import Floats, Integers, Mask
from ...covariance import Covariance
from .._local import krige_targets
from ._cells import Cells
from ._sample import Sample
from ._search import spread_over, tiling

_BUDGET = 300_000  # pixels among which some are hidden
_TILE = 256
_HIDDEN = 0.2  # the share of the observed pixels to hide
_SPARE = 0.1  # the weight of gaps unlike the sample's, which the rest of the image may have
_CLASSES = 8  # of depth: under 2 pixels, under 4, ...
_DEPTHS = 8000  # real gaps' pixels whose depth is measured
_FEWEST_TARGETS, _MOST_TARGETS = 4000, 8000  # hidden pixels to predict; between these, as many as are missing
_RIM = 8  # the first neighbours of a target, which surround it


@dataclass(frozen=True, eq=False)
class Holdout:
    training: _core.choice.Observed  # tiles of the sample without the hidden pixels, aimed at the targets
    reach: list[int]  # the longest lags that kriging them takes
    raw: Floats  # (tiles, height, width), the same from the sample's ``raw``
    pixels: Integers  # (targets,), in order, numbered through the tiles
    truth: Floats  # (targets,)
    raw_truth: Floats  # (targets,)
    depth: Floats  # (targets,), the distance to the nearest pixel of the training data
    share: Floats  # (targets,), of the hidden pixels at that depth, those that are targets
    weight: Floats  # (targets,), adds up to 1, and follows the depths of the real gaps, with a little for any other
    realism: Floats  # (targets,), the part of the weight that is owed to the real gaps

    @property
    def real_weight(self) -> Floats:
        """The weights under which the targets' errors foretell those in the real gaps."""
        weight = self.weight * self.realism
        return weight / weight.sum() if weight.any() else self.weight

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.raw, texture=True)

    def part(self, targets: Integers, hidden: Mask, level: float, unit: float, threads: int) -> "Holdout":
        """Some of the targets, with more pixels hidden, and with the raw values less a level and in another unit."""
        raw, truth = (
            np.where(hidden, np.nan, (self.raw - level) / unit),
            (self.raw_truth[targets] - level) / unit,
        )
        training, pixels, weight = (
            _core.choice.Observed(raw, threads),
            self.pixels[targets],
            self.weight[targets],
        )
        reach, rest = training.aim(pixels), (self.depth[targets], self.share[targets], weight / weight.sum())
        return Holdout(training, reach, raw, pixels, truth, truth, *rest, self.realism[targets])

    @property
    def worth(self) -> Floats:
        """How much of an independent error each target is. Those deep in a gap move together."""
        return np.asarray(1 / (1 + self.share * (self.depth**1.5 / 0.7 - 1)))

    @property
    def independent(self) -> float:
        """How many independent errors the weighted targets are worth."""
        return 1 / float(self.weight**2 @ (1 / self.worth))

    def predict(self, covariance: Covariance, noise: float, spacing: tuple[float, float]) -> Floats:
        """The mean and the ``std`` at the targets, under a candidate."""
        return krige_targets(self.training, self.reach, covariance, noise, spacing)

    def clearly_less(self, losses: Floats, others: Floats) -> bool:
        """Whether the first losses are smaller by two standard errors. Those in one patch are not independent."""
        tile, row, column = np.unravel_index(self.pixels, self.raw.shape)
        side = int(4 * np.quantile(self.depth, 0.9))
        _, rows, columns = (length // side + 1 for length in self.raw.shape)
        patch = (tile * rows + row // side) * columns + column // side
        gains = np.bincount(patch, self.weight * (others - losses))
        return bool(gains.sum() > 2 * np.linalg.norm(gains))


def gap_depths(sample: Sample, threads: int) -> Floats:
    """The distances of some missing pixels from the nearest observed one."""
    missing = np.flatnonzero(np.isnan(sample.values))
    if len(missing) > _DEPTHS:
        missing = missing[np.random.default_rng(0).integers(len(missing), size=_DEPTHS)]
    return _depths(_core.choice.Observed(sample.values, threads), missing)


def _depths(observed: _core.choice.Observed, pixels: Integers) -> Floats:
    """They are zero in a window with nothing observed."""
    down, across = observed.nearest(pixels).T.astype(float)
    return np.where(down == np.iinfo(np.int32).max, 0, np.sqrt(down**2 + across**2))


def hold_out(sample: Sample, real_depths: Floats, threads: int) -> Holdout | None:
    """Lay shifted copies of the real gaps, and a few squares of other sizes, over some tiles of the sample."""
    rng = np.random.default_rng(0)
    typical = float(np.median(real_depths)) if real_depths.size else 1.0
    tiles, raw, focus, donors = _tiles(sample)
    hidden = np.zeros(tiles.shape, dtype=bool)
    for tile, hide in zip(tiles, hidden, strict=True):
        seen = ~np.isnan(tile)
        hide |= _shifted_gaps(seen, donors, typical, rng)
        hide |= _squares(seen, len(donors) > 0 or not sample.whole, rng)
        hide &= seen
        if not (seen & ~hide).any():
            hide[:] = False
    pixels = np.flatnonzero(hidden & focus)
    truth, raw_truth = tiles.take(pixels), raw.take(pixels)
    tiles[hidden] = raw[hidden] = np.nan
    training = _core.choice.Observed(tiles, threads)
    depth = _depths(training, pixels)
    weight, realism = _weights(depth, real_depths)
    chance = np.minimum(weight * np.clip(len(real_depths), _FEWEST_TARGETS, _MOST_TARGETS), 1)
    drawn = np.flatnonzero(rng.random(len(pixels)) < chance)
    reach = training.aim(pixels[drawn])
    if sample.has_flats:  # Amid equal values any model is right, which says nothing of it.
        moves = training.neighbours()[:, :_RIM]
        moves = np.where(moves == np.iinfo(np.int32).max, moves[:, :1], moves)
        rims = raw.take(pixels[drawn, None] + moves[..., 0] * tiles.shape[2] + moves[..., 1])
        drawn = drawn[np.ptp(rims, axis=1) > 0]
        reach = training.aim(pixels[drawn])
    if not len(drawn):
        return None
    pixels, weight = pixels[drawn], weight[drawn] / chance[drawn]
    return Holdout(
        training,
        reach,
        raw,
        pixels,
        truth[drawn],
        raw_truth[drawn],
        depth[drawn],
        chance[drawn],
        weight / weight.sum(),
        realism[drawn],
    )


def _tiles(sample: Sample) -> tuple[Floats, Floats, Mask, Mask]:
    """Copies of the sample's values, raw values and focus on the tiles to use; and real gaps in the tiles' shape."""
    shape = sample.values.shape[1:]
    areas = tiling(shape, _TILE) if math.prod(shape) > _BUDGET else [(slice(0, shape[0]), slice(0, shape[1]))]
    places = [(window, *area) for window in range(len(sample.values)) for area in areas]
    missing = np.array([np.isnan(sample.values[place]) for place in places])
    absent = np.array([np.count_nonzero(each) for each in missing]) / missing[0].size
    useful = np.array([np.count_nonzero(sample.focus[place]) for place in places], float)
    count = max(1, _BUDGET // missing[0].size)
    chosen = spread_over(useful, count)
    # A small image is used several times, with other pixels hidden.
    repeats = max(round(3 * _MOST_TARGETS / _HIDDEN / useful[chosen].sum()), 1)
    chosen = chosen.repeat(np.clip(count // len(chosen), 1, min(repeats, 4)))
    values, raw, focus = (
        np.array([each[places[k]] for k in chosen]) for each in (sample.values, sample.raw, sample.focus)
    )
    return values, raw, focus, missing[spread_over(absent * (1 - absent), 4 * count)]


def _shifted_gaps(seen: Mask, donors: Mask, typical: float, rng: np.random.Generator) -> Mask:
    observed = np.count_nonzero(seen)
    gaps = np.zeros_like(seen)
    for _ in range(12 if len(donors) else 0):
        gaps |= np.roll(donors[rng.integers(len(donors))], rng.integers(seen.shape), axis=(0, 1))
        if np.count_nonzero(gaps & seen) > 0.6 * _HIDDEN * observed:
            break
    share = np.count_nonzero(gaps & seen) / observed
    if share > 1.5 * _HIDDEN:  # hiding so much would make gaps far worse than the real ones
        cell = max(1, int(min(4 * typical, math.sqrt(observed) / 4)))
        rows, columns = (np.arange(length) // cell for length in seen.shape)
        gaps &= (rng.random((rows[-1] + 1, columns[-1] + 1)) < _HIDDEN / share)[np.ix_(rows, columns)]
    return gaps


def _squares(seen: Mask, wide: bool, rng: np.random.Generator) -> Mask:
    """Single pixels, and if ``wide`` squares too: they stand for gaps that are rare or outside the sample."""
    gaps = rng.random(seen.shape) < (0.015 if wide else 0.1)
    for side in (3, 8, 20) if wide else ():
        if 40 * side**2 <= np.count_nonzero(seen):
            area = min(side, seen.shape[0]) * min(side, seen.shape[1])
            for i, j in rng.integers(seen.shape, size=(round(0.025 * seen.size / area), 2)):
                gaps[i : i + side, j : j + side] = True
    return gaps


def _weights(depth: Floats, real_depths: Floats) -> tuple[Floats, Floats]:
    classes, real_classes = (
        np.minimum(np.log2(np.maximum(each, 1)).astype(np.intp), _CLASSES - 1)
        for each in (depth, real_depths)
    )
    held, real = (np.bincount(each, minlength=_CLASSES) for each in (classes, real_classes))
    owed, spare = real / max(real.sum(), 1), _SPARE * held / max(held.sum(), 1)
    weight = (owed + spare) / np.maximum(held, 1)
    # A class with few hidden pixels cannot speak for many real ones.
    weight = np.minimum(weight, 3 / max(held.sum(), 1))[classes]
    return weight / (weight.sum() or 1.0), owed[classes] / (owed + spare)[classes]
