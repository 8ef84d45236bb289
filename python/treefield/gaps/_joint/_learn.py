"""Learns on the sample which layers are better filled with the help of others, and how wrong they will be."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._util import Floats, Integers, Mask, map_in_threads, progress_bar, serial_blas, thread_count
from ...covariance import Matern
from ...image import Arguments, Choice, InMemory, check_options, choose, is_lazy, krige_pixels, prepare
from .._stack import Request, Stack
from ._calibration import Trial, calibrate
from ._hiding import hide
from ._lesson import Lesson
from ._sample import FEWEST, StackSample
from ._selection import pick_helpers
from ._sharing import leaders, variogram
from ._sparse import SparseLayers
from ._timeline import Timeline
from ._training import Trained, train

_VALUES_A_CHOICE = 400_000  # Filling so many takes some ten times as long as the choice of one model.
_LEAST_CHOICES = 6
_LEAST_GAIN = 0.03  # in mean square error; below it the simpler fill is kept
_SURE_GAIN = 0.3  # and above this the guide is kept, however few patches speak for it
_SMALL = 64**2  # pixels, up to which kriging along time from many more dates costs nothing to speak of
_FEWEST_HIDDEN = 10
_MOST_TRIED = 3000  # of the hidden pixels of a layer; their errors are too correlated for more to say more
# A guide is fitted where the layer is seen, and drifts away from there. The visible residual cannot show that, so its
# model gets a smooth term: this variance over the residual's mean square difference, and this length in pixels.
_FAR_VARIANCE, _FAR_LENGTH = 1.0, 30.0
# Hidden pixels cannot lie as far out as the gaps of a layer that is mostly missing. Its error grows as this power of
# gaps over observed pixels, which keeps the coverage level up to 95% missing on stacks of temperature and vegetation.
_EXTRAPOLATION = 0.05
_STAND_IN = 12  # the side of a gap in a layer whose own gaps lie outside the sample


class _Tried(NamedTuple):
    trial: Trial
    error: float
    error_alone: float
    helps: bool


def learn(
    stack: Stack, request: Request, arguments: Arguments, sample: StackSample, sparse: list[int]
) -> dict[int, Lesson]:
    """A lesson for each layer about which there is anything to say. The ``sparse`` ones need other dates."""
    threads = thread_count(arguments.threads)

    def each(function: Callable[[Any], Any], items: Iterable[Any], label: str) -> dict[Any, Any]:
        items, results = list(items), {}
        with progress_bar(arguments.progress if items and label else False, len(items), label) as advance:
            for item, result in zip(items, map_in_threads(function, items, threads), strict=True):
                results[item] = result
                advance(1)
        return results

    with serial_blas():
        learner = _Learner(stack, request, arguments, sample, each)
        return learner.lessons() | learner.from_time(sparse)


class _Learner:
    def __init__(
        self,
        stack: Stack,
        request: Request,
        arguments: Arguments,
        sample: StackSample,
        each: Callable[..., Any],
    ) -> None:
        self.stack, self.request, self.sample, self.each = stack, request, sample, each
        self.arguments = arguments._replace(threads=1, progress=False, period=0, trend=0, gaps_only=True)
        self.spacing = check_options(sample.planes.shape[1:], self.arguments).spacing
        self.plain = sample.whole and not arguments.period and not arguments.trend
        extra = len(request.covariates)
        self.times, self.bands = np.r_[stack.times, [np.nan] * extra], np.r_[stack.bands, [-1] * extra]
        self.helpers = np.flatnonzero(sample.informative)
        self.timelines = {}
        if request.separately:
            self.helpers = self.helpers[self.helpers >= len(stack)]
            return
        # On a grid of a few pixels every date is sparse, and they must inform each other all the same.
        dense = sample.counts >= np.clip(np.count_nonzero(sample.seen) // 8, 1, FEWEST)
        for band in np.unique(stack.bands):
            layers = np.flatnonzero((self.bands == band) & dense & np.isfinite(self.times))
            if len(layers) > 1:
                self.timelines[band] = Timeline(sample, layers, self.times, stack.dated)

    def lessons(self) -> dict[int, Lesson]:
        sample = self.sample
        trained = self.each(
            self._train, np.flatnonzero(sample.informative[: len(self.stack)]).tolist(), "learning"
        )
        trained = {layer: own for layer, own in trained.items() if own}
        budget = max(_LEAST_CHOICES, math.prod(self.stack.values.shape) // _VALUES_A_CHOICE)
        variograms = self.each(lambda layer: variogram(trained[layer].residual), trained, "")
        spreads = {layer: math.exp(np.log(own).mean() / 2) for layer, own in variograms.items()}
        units = {layer: sample.scales[layer] * spread for layer, spread in spreads.items()}
        choices, _ = self._shared(
            lambda layer: trained[layer].residual / spreads[layer], variograms, units, budget
        )
        choices = {layer: self._with_far_term(choice) for layer, choice in choices.items()}
        # Filling alone is only the yardstick, and its values hardly depend on the model.
        variograms = self.each(lambda layer: variogram(self._alone(layer)), trained, "")
        alone, own = self._shared(self._alone, variograms, dict.fromkeys(trained, 1.0), budget // 2)

        def tried(layer: int) -> _Tried:
            return self._try(layer, trained[layer], spreads[layer], choices[layer], alone[layer])

        results = self.each(tried, trained, "checking")
        helped = [layer for layer, result in results.items() if result.helps]
        lessons = {
            layer: Lesson(
                choice=alone[layer] if self.plain and layer in own else None,
                held_out_error=result.error_alone,
                error_alone=result.error_alone,
            )
            for layer, result in results.items()
        }
        if helped:
            factors, powers, tails = calibrate([results[layer].trial for layer in helped])
            for layer, factor in zip(helped, factors, strict=True):
                growth = factor * math.exp(-powers @ trained[layer].usual_signs)
                growth *= max(np.count_nonzero(self._gaps(layer)) / sample.counts[layer], 1) ** _EXTRAPOLATION
                scaling = sample.centres[layer], sample.scales[layer], spreads[layer]
                lessons[layer] = Lesson(
                    trained[layer].guide,
                    choices[layer],
                    *scaling,
                    growth,
                    powers,
                    tails,
                    results[layer].error,
                    results[layer].error_alone,
                    None if is_lazy(self.stack.values) else trained[layer].evaluated,
                )
        return lessons

    def _with_far_term(self, choice: Choice) -> Choice:
        far = Matern(_FAR_VARIANCE, (_FAR_LENGTH * self.spacing[0], _FAR_LENGTH * self.spacing[1]), 1.5)
        return replace(choice, covariance=choice.covariance + far)

    def _alone(self, layer: int) -> Floats:
        return self.sample.levelled(self.sample.values[layer])

    def _gaps(self, layer: int) -> Mask:
        """The gaps that other layers see into."""
        observed = ~np.isnan(self.sample.planes[layer])
        gaps = self.sample.seen & ~observed
        if not self.sample.whole and not gaps.any():
            row, column = np.argwhere(observed)[np.count_nonzero(observed) // 2]
            gaps[row : row + _STAND_IN, column : column + _STAND_IN] = True
        return gaps

    def _train(self, layer: int) -> Trained | None:
        sample, gaps, band = self.sample, self._gaps(layer), self.bands[layer]
        if not gaps.any():
            return None
        others = self.helpers[self.helpers != layer]
        helpers = pick_helpers(sample, layer, gaps, others, self.times, self.bands == band, self.stack.dated)
        hidden = hide(~np.isnan(sample.planes[layer]), gaps, np.random.default_rng(0))
        if not len(helpers.layers) or len(hidden.pixels) < _FEWEST_HIDDEN:
            return None
        timeline = self.timelines.get(band) if np.isfinite(self.times[layer]) else None
        units = sample.centres[layer], sample.scales[layer]
        in_time = (
            timeline.predictor(layer, helpers.able, *units, wide=gaps.size <= _SMALL) if timeline else None
        )
        return train(sample, layer, helpers, in_time, hidden)

    def _shared(
        self,
        image: Callable[[int], Floats],
        variograms: dict[int, Floats],
        units: dict[int, float],
        most: int,
    ) -> tuple[dict[int, Choice], set[int]]:
        """A model for each image, and the images that have their own. A given noise is in ``units``."""
        layers, noise = np.array(list(variograms), int), self.arguments.noise
        most = most if noise is None else len(layers)
        led = layers[leaders(np.array(list(variograms.values())), self.sample.counts[layers], most)].tolist()

        def chosen(layer: int) -> Choice | None:
            arguments = self.arguments._replace(noise=noise and noise / units[layer] ** 2)
            return choose(prepare(image(layer), arguments, InMemory())).choice

        choices = self.each(chosen, sorted(set(led)), "fitting")
        return {layer: choices[leader] for layer, leader in zip(variograms, led, strict=True)}, set(led)

    def _try(self, layer: int, trained: Trained, spread: float, choice: Choice, alone: Choice) -> _Tried:
        """Fill the hidden pixels with the guide and without."""
        hidden, shape = trained.hidden, trained.trial.shape
        kept = slice(None, None, -(-len(hidden.pixels) // _MOST_TRIED))
        pixels = hidden.pixels[kept]
        images = trained.trial / spread, self._alone(layer)
        (mean, std), (mean_alone, _) = krige_pixels(
            [hidden.without(image) for image in images],
            [choice, replace(alone, calibration=None)],
            pixels,
            self.spacing,
        )
        errors, errors_alone = mean - images[0].take(pixels), mean_alone - images[1].take(pixels)
        std = np.sqrt(std**2 + choice.noise)
        scores = errors / np.maximum(std, 1e-30)
        patches = _patches(pixels, shape)
        trial = Trial(scores, trained.signs[:, kept], _independent(scores, patches))
        errors *= self.sample.scales[layer] * spread
        sizes = math.sqrt(np.mean(errors**2)), math.sqrt(np.mean(errors_alone**2))
        return _Tried(trial, *sizes, _clearly_helps(errors, errors_alone, patches))

    def from_time(self, layers: list[int]) -> dict[int, Lesson]:
        bands = {band: SparseLayers(self.sample, timeline) for band, timeline in self.timelines.items()}
        able = [layer for layer in layers if self.bands[layer] in bands and np.isfinite(self.times[layer])]
        return {layer: lesson for layer in able if (lesson := bands[self.bands[layer]].lesson(layer))}


def _patches(pixels: Integers, shape: tuple[int, ...]) -> Integers:
    """The square that each pixel lies in. Errors in different ones are taken for independent."""
    side = max(round(math.sqrt(math.prod(shape)) / 8), 1)
    row, column = np.divmod(pixels, shape[1])
    return np.unique(row // side * shape[1] + column // side, return_inverse=True)[1]


def _clearly_helps(errors: Floats, alone: Floats, patches: Integers) -> bool:
    gains = (alone**2 - errors**2) / (alone @ alone + 1e-300)
    chance = 2 * np.linalg.norm(np.bincount(patches, gains - gains.mean()))
    return bool(gains.sum() > np.clip(chance, _LEAST_GAIN, _SURE_GAIN))


def _independent(scores: Floats, patches: Integers) -> float:
    """How many independent errors these are worth for judging their size, from its spread between patches."""
    sums = np.bincount(patches, np.abs(scores) / (np.abs(scores).mean() + 1e-300) - 1)
    worth = len(scores) ** 2 / (sums @ sums + 1e-300) * (len(sums) - 1) / len(sums)
    return float(np.clip(worth, 1, len(scores)))
