"""Choosing an image's model."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..._fit import Candidate, CompositeLikelihood, fit_noise
from ..._util import in_background, serial_blas, warn_of_classes
from ...covariance import Covariance, Exponential, Gaussian
from .._choice import Choice
from .._options import Options
from .._sources import Source
from .._tails import fit_tails
from .._values import holds_classes, piled_limits
from ._groups import gather_groups
from ._holdout import Holdout, gap_depths, hold_out
from ._regions import find_regions
from ._sample import Sample, sample_of
from ._search import search, thinned
from ._setting import setting_of
from ._trial import best_two, ranked_candidates

Expect: TypeAlias = Callable[[Covariance, float], object]

_FEWEST = 200  # observed pixels below which none is held out


def choose_model(
    image: Source, options: Options, regional: bool = False, expect: Expect | None = None
) -> Choice:
    """Fit whichever of the options' covariance and noise is None, from a bounded part of an image.

    The image and the options' maps are only sliced, so they may be lazy. The limits are those of that part.
    A spare thread calls ``expect`` with the likeliest model while that is being tried.
    """
    windows = thinned(search(image))
    raw = np.array([each.values for each in windows], np.float64)
    if holds_classes(raw):
        warn_of_classes("the image")
    with serial_blas():
        sample = sample_of([each.area for each in windows], raw, options)
        if options.covariance is not None:
            return _with_covariance(sample, options, options.covariance)
        plain = options.noise is None and options.mean is None and not options.degree and not options.maps
        choice = _allowing_for_bias(
            _choose(sample, options, regional and plain, expect), sample.bias, options
        )
    return replace(choice, limits=piled_limits([raw]))


def _allowing_for_bias(choice: Choice, bias: float, options: Options) -> Choice:
    """The fit sees only differences. A level too far from the known mean for its model gets a term of its own."""
    if bias**2 <= 4 * choice.covariance.variance + choice.noise:
        return choice
    level = Gaussian(bias**2, 1e6 * max(options.shape) * max(options.spacing))
    reason = (
        f"{choice.reason}; the pixels average {bias:+.4g} from the given mean, which the last term allows for"
    )
    return replace(choice, covariance=choice.covariance + level, reason=reason)


def _choose(sample: Sample, options: Options, regional: bool, expect: Expect | None) -> Choice:
    if sample.scale == 0:
        variance = 1e-12 * sample.noise if sample.noise else 1e-60
        reason = "the observed pixels do not vary, so they say nothing of the error"
        return Choice(Exponential(variance, min(options.spacing)), sample.noise or 0.0, reason)
    depths = gap_depths(sample, options.threads)
    depth = float(np.quantile(depths, 0.75)) if depths.size else 1.0
    enough, spare = np.count_nonzero(sample.focus) >= _FEWEST, max(options.threads - 1, 1)
    with in_background(lambda: hold_out(sample, depths, spare) if enough else None, options.threads) as held:
        candidates = ranked_candidates(sample, options, depth)
        likeliest = sample.restore(candidates[0].covariance, candidates[0].noise)
        with in_background(lambda: expect and expect(*likeliest), options.threads):
            if holdout := held():
                return _tried(sample, options, candidates, holdout, depth, regional)
    return Choice(*likeliest, "chosen by likelihood: too few pixels to hold any out")


def _tried(
    sample: Sample,
    options: Options,
    candidates: list[Candidate],
    holdout: Holdout,
    depth: float,
    regional: bool,
) -> Choice:
    best, other = best_two(candidates, holdout, options)
    best = best.calibrated(sample, holdout, options)
    regions, standardized = (
        find_regions(sample, options, holdout, best, depth) if regional else (None, best.error / best.spread)
    )
    scores = best.score(sample, holdout.real_weight), other.score(sample, holdout.real_weight)
    return Choice(
        scores[0].covariance,
        scores[0].noise,
        f"chosen on {len(best.error):,} held-out pixels: {best.candidate.name}",
        scores,
        best.calibration,
        fit_tails(standardized, holdout.weight, holdout.independent),
        regions=regions,
    )


def _with_covariance(sample: Sample, options: Options, covariance: Covariance) -> Choice:
    if sample.scale == 0:
        return Choice(covariance, 0.0, "no noise: the observed pixels do not vary")
    groups = gather_groups(sample, 1.0)
    likelihood = CompositeLikelihood(groups, options.spacing)
    noise = fit_noise(
        likelihood, sample.turned(covariance) / sample.scale**2, setting_of(sample, groups, options)
    )
    return Choice(covariance, noise * sample.scale**2, "noise fitted by likelihood for the given covariance")
