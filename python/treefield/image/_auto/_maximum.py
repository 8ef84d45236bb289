"""The maximum of the trees' likelihood, from a start that the composite likelihood finds."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Floats
from ..._progress import Advance
from ..._threads import serial_blas
from ...covariance import Covariance, PowerLaw
from ...covariance._search import SearchSpace, kind_of
from .._options import Options
from .._solver import Solver
from ._candidates import NOISE, Setting
from ._groups import gather_groups
from ._likelihood import Family, Likelihood, Optimum
from ._sample import read_sample

_TOLERANCE = 0.25  # a round that adds less to the log-likelihood is the last
_ROUNDS = 12
_SIZES = ("variance", "factor")


def maximize_likelihood(
    values: Floats, options: Options, fixed: Collection[str], advance: Advance
) -> tuple[Covariance, Any, float, bool, int]:
    """The covariance, the noise, their log-likelihood, whether the search converged, and its number of sweeps."""
    assert options.covariance is not None
    sample = read_sample(lambda rows, columns: values[rows, columns], options)
    if sample.scale == 0:
        raise ValueError("the observed pixels do not vary about the trend, so no covariance can be fitted")
    missing, evaluations = np.isnan(values), 0

    def log_likelihood(vector: Floats) -> float:
        nonlocal evaluations
        evaluations += 1
        advance(1)
        covariance, noise = restored(vector)
        top = Solver(replace(options, covariance=covariance, noise=noise), missing).top(values)
        return top.restricted_log_likelihood if covariance.intrinsic else top.log_likelihood

    def restored(vector: Floats) -> tuple[Covariance, Any]:
        assert options.covariance is not None
        covariance, noise = sample.restore(*family.build(vector))
        moved = {name: covariance.parameters[name] for name in free}
        return options.covariance.with_parameters(moved), noise if options.noise is None else options.noise

    fixed = [*fixed, *_redundant(options.covariance, fixed)]
    free = SearchSpace(options.covariance, fixed).names
    with serial_blas():
        groups = gather_groups(sample, 1.0)
        setting = Setting.of(sample, groups, options)
        model = sample.turned(options.covariance) / sample.scale**2
        if not free and setting.noise is not None:
            raise ValueError("every parameter and the noise are fixed, so there is nothing to fit")
        family, start = _start(Likelihood(groups, options.spacing), model, fixed, setting)
        share = groups.weight.sum() * groups.index.shape[1] / np.count_nonzero(~missing)
        vector, best, converged = _climb(log_likelihood, family, start.vector, start.information / share)
    return *restored(vector), best, converged, evaluations


def _redundant(model: Covariance, fixed: Collection[str]) -> list[str]:
    """A power law's first length only repeats its variance."""
    free = SearchSpace(model, fixed).names
    terms = getattr(model, "terms", None)
    prefixes = {f"{index}.": term for index, term in enumerate(terms)} if terms else {"": model}
    return [
        prefix + ("length" if isinstance(term.length, float) else "length[0]")
        for prefix, term in prefixes.items()
        if isinstance(term, PowerLaw) and prefix + "variance" in free
    ]


def _start(
    likelihood: Likelihood, model: Covariance, fixed: Collection[str], setting: Setting
) -> tuple[Family, Optimum]:
    """The better composite fit: from the given lengths, or from lengths of a few pixels."""
    names = SearchSpace(model, fixed).names

    def scaled(model: Covariance, kinds: Collection[str], factor: float) -> Covariance:
        values = model.parameters
        return model.with_parameters(
            {name: factor * values[name] for name in names if kind_of(name) in kinds}
        )

    lengths = [model.parameters[name] for name in names if kind_of(name) == "length"]
    starts = [model, scaled(model, ["length"], 4 * setting.pixel / min(lengths))] if lengths else [model]
    fits = []
    for start in starts:
        # A user's function may hold its own scale, so that its length is only a factor.
        limits = (min([0.2 * setting.pixel, *lengths]), max([100 * setting.extent, *lengths]))
        at_zero, nearby = start.at(np.diag([0.0, 3 * setting.pixel]))
        size = setting.roughness / max(at_zero - nearby, 1e-9 * start.variance)
        space = SearchSpace(scaled(start, _SIZES, size), fixed, limits)
        family = _family(space, setting)
        vector = np.append(space.start, [0.05 * setting.roughness] if setting.noise is None else [])
        fits.append((family, likelihood.maximize(family, vector, steps=60)))
    return min(fits, key=lambda fit: fit[1].loss)


def _family(space: SearchSpace, setting: Setting) -> Family:
    def build(vector: Floats) -> tuple[Covariance, float]:
        noise = float(vector[-1]) if setting.noise is None else setting.noise
        return space.model(vector[: len(space.names)]), noise

    rows = [(*limits, centre, 1e-3) for limits, centre in zip(space.bounds, space.start, strict=True)]
    return Family(build, *np.array(rows + [NOISE] * (setting.noise is None)).T)


def _climb(
    function: Callable[[Floats], float], family: Family, vector: Floats, information: Floats
) -> tuple[Floats, float, bool]:
    """Line searches along conjugate directions of the information.

    The trees' likelihood has small jumps, which spoil derivatives but not parabolas a standard error wide.
    """
    inside = (vector > family.low) & (vector < family.high)
    coupled = np.outer(inside, inside) | np.eye(len(vector), dtype=bool)
    directions = np.linalg.inv(np.linalg.cholesky(information * coupled + np.eye(len(vector))))
    best = function(vector)
    for _ in range(_ROUNDS):
        before = best
        for direction in directions:
            vector, best = _line_search(function, family, vector, best, direction)
        if best - before < _TOLERANCE:
            return vector, best, True
    return vector, best, False


def _line_search(
    function: Callable[[Floats], float], family: Family, vector: Floats, value: float, direction: Floats
) -> tuple[Floats, float]:
    def trial(step: float) -> tuple[Floats, float]:
        moved = np.clip(vector + step * direction, family.low, family.high)
        return moved, value if np.array_equal(moved, vector) else function(moved)

    trials = [(vector, value), trial(-1.0), trial(1.0)]
    slope, bend = (trials[2][1] - trials[1][1]) / 2, 2 * value - trials[1][1] - trials[2][1]
    step = slope / max(bend, 0.1)
    if slope * step > 0.05:
        trials.append(trial(math.copysign(min(abs(step), 1.5 / np.abs(direction).max()), step)))
    return max(trials, key=lambda each: each[1])
