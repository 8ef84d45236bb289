"""Fits one layer's guide: first without some hidden pixels, which then weigh the candidates, and again with them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..._util import Floats, Integers
from ._guide import ALL_LEVELS, LOCAL_LEVELS, Evaluated, Guide, blind_variance, fill_quickly, predict
from ._hiding import Hidden
from ._mixture import Classes, Conditional, Mixture
from ._regression import regress
from ._sample import Singles, StackSample
from ._selection import Helpers
from ._signs import roughness, signs_of_error, usual_step
from ._timeline import InTime

_PIXELS = 1600  # observed ones that the mixture is fitted to; a quarter as many from anywhere join them
_FIRST_STEPS, _FURTHER_STEPS = 3, 2  # of EM
_EVENNESS = 0.03  # of the least error: a ridge that spreads the weight over candidates that do alike
_LEAST_GAIN = 0.02  # in mean square error, for which a guide is worth a closer look
_NEGLIGIBLE = 0.05  # a weight for which kriging along time is not worth its cost
_BLIND = 0.2  # of the variance that the helpers usually explain; with less, a pixel's guide is interpolated
_MOST_KEPT = 2**23  # values of a stack whose guides are kept rather than computed again; each takes 12 bytes
_WEAK = 4.0  # times the usual variance; the stricter limit that is also tried


class Trained(NamedTuple):
    guide: Guide
    residual: Floats  # the layer minus its guide
    hidden: Hidden
    trial: Floats  # the same, from the guide that never saw the hidden pixels
    signs: Floats  # (3, hidden pixels): that guide's `signs_of_error`, less their means
    usual_signs: Floats  # (3,): those means, for the final guide
    evaluated: Evaluated | None  # the final guide, if the sample is the whole stack and small


def train(
    sample: StackSample, layer: int, helpers: Helpers, in_time: InTime | None, hidden: Hidden
) -> Trained | None:
    """None if the helpers do not help."""
    random, levels = np.random.default_rng(0), ALL_LEVELS if sample.whole else LOCAL_LEVELS
    whole, others = sample.planes[layer], [sample.planes[k] for k in helpers.layers]
    part, masked = hidden.without(whole), hidden.in_helpers(others, helpers.views)
    anywhere = np.flatnonzero(sample.seen)

    def values(planes: list[Singles]) -> tuple[Integers, Singles]:
        pools = (np.flatnonzero(~np.isnan(planes[0])), _PIXELS), (anywhere, _PIXELS // 4)
        pixels = np.unique(
            np.concatenate([random.choice(pool, min(len(pool), n), False) for pool, n in pools])
        )
        return pixels, np.array([plane.ravel()[pixels] for plane in planes])

    def fitted(
        own: Singles, planes: list[Singles], classes: Classes
    ) -> tuple[Mixture, Conditional, float, Floats]:
        prediction = predict(mixture := classes.mixture(), planes)
        blind, usual = blind_variance(mixture), _usual(prediction, anywhere)
        limit = blind - _BLIND * (blind - usual)
        weights = regress(own, prediction.images, prediction.usual_variance <= limit, sample.pairs)
        return mixture, prediction, limit, np.array(weights)

    pixels, first = values([part, *masked])
    start = np.nan_to_num(first)
    start[0] = fill_quickly(part).ravel()[pixels]
    classes = Classes.clustered(start, random).improved(first, _FIRST_STEPS)
    mixture, prediction, limit, weights = fitted(part, masked, classes)
    shared = dict(zip(helpers.layers, masked, strict=True))
    timed = _along_time(in_time, lambda k: shared.get(k, sample.planes[k]))

    def error(guide: Singles) -> Floats:
        """A quick fill stands in for kriging."""
        return (fill_quickly(part - guide) + guide - whole).ravel()[hidden.pixels].astype(np.float64)

    guides = [Guide(helpers.layers, mixture, each, None, limit=limit) for each in weights]
    images = [guide.patched(guide.combined(prediction, None), prediction, levels) for guide in guides]
    errors = np.array(
        [error(image) for image in (0 * images[0], *images, *(() if timed is None else [timed]))]
    )
    shares = _blend(errors)
    if in_time and shares[3] < _NEGLIGIBLE:
        errors, timed, in_time = errors[:3], None, None
        shares = _blend(errors)
    blended = np.square(shares @ errors).mean()
    if not blended < (1 - _LEAST_GAIN) * np.square(errors[0]).mean():
        return None
    guide = Guide(
        helpers.layers, mixture, np.tensordot(shares[1:3], weights, 1), in_time, shares[3:].sum(), limit
    )
    combined = guide.combined(prediction, timed)
    trial, stricter = guide.patched(combined, prediction, levels), _WEAK * _usual(prediction, anywhere)
    strict = stricter < limit and prediction.usual_variance.ravel()[anywhere].max() > stricter
    if strict:
        other = replace(guide, limit=stricter).patched(combined, prediction, levels)
        strict = np.square(error(other)).mean() < np.square(error(trial)).mean()
        trial = other if strict else trial
    step = usual_step(others)
    rough = roughness(masked, step).ravel()[hidden.pixels]
    signs = _at(prediction, hidden.pixels, rough)

    classes = classes.improved(values([whole, *others])[1], _FURTHER_STEPS)
    mixture, prediction, limit, weights = fitted(whole, others, classes)
    limit = min(limit, _WEAK * _usual(prediction, anywhere) if strict else math.inf)
    guide = replace(
        guide, mixture=mixture, weights=np.tensordot(shares[1:3], weights, 1), limit=limit, usual_step=step
    )
    timed = _along_time(in_time, sample.planes.__getitem__)
    final = guide.patched(guide.combined(prediction, timed), prediction, levels)
    there = mixture.predict([plane.ravel()[None, hidden.pixels] for plane in masked])
    usual = signs_of_error(there, rough[None]).mean(axis=(1, 2), dtype=np.float64)
    residual, left = (sample.levelled(whole - each) for each in (final, trial))
    evaluated = None
    if sample.whole and sample.planes.size <= _MOST_KEPT:
        evaluated = final, Conditional(np.empty(0, np.float32), *np.array(prediction[1:]))
    return Trained(guide, residual, hidden, left, signs - signs.mean(axis=1, keepdims=True), usual, evaluated)


def _along_time(in_time: InTime | None, plane: Callable[[int], Singles]) -> Singles | None:
    return in_time.mixture.predict_mean([plane(k) for k in in_time.layers]) if in_time else None


def _at(prediction: Conditional, pixels: Integers, rough: Singles) -> Floats:
    variances = (each.ravel()[pixels] for each in prediction[1:])
    return signs_of_error(Conditional(prediction.images, *variances), rough).astype(np.float64)


def _usual(prediction: Conditional, pixels: Integers) -> float:
    """The variance where the helpers are fairly complete."""
    variances = prediction.usual_variance.ravel()[pixels[:: -(-len(pixels) // _PIXELS)]]
    return float(np.partition(variances, len(variances) // 4)[len(variances) // 4])


def _blend(errors: Floats) -> Floats:
    """The shares of the candidates, none negative and adding up to 1, whose blend has the least error."""
    gram = errors @ errors.T
    gram /= max(np.diag(gram).min(), 1e-12 * np.diag(gram).max(), 1e-300)
    factor = np.linalg.cholesky(gram + np.diag(_EVENNESS + 1e-9 * np.diag(gram))).T
    shares = nnls(np.vstack([factor, np.ones(len(gram))]), np.r_[np.zeros(len(gram)), 1])[0]
    return shares / shares.sum()
