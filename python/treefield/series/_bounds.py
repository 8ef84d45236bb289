"""Warnings that h is at a bound, which mostly means that a path and its increments were mixed up."""

from __future__ import annotations

import warnings

import numpy as np

from ._model import Model, Options
from ._objective import Objective
from ._process import Fgn, Mbm, Process, is_path

_SUSPECT = 0.25  # correlated increments, taken for a path, give an h up to about here
_SAMPLE = 4096


def advice(process: Process, upper: bool) -> str:
    if is_path(process):
        if upper:
            return "y is smoother than this process can be; take its differences, or raise trend"
        return "y looks like increments rather than a path; try process='fgn'"
    if upper:
        return "y looks like a path rather than increments; try process='fbm'"
    if isinstance(process, Fgn):
        return "y looks like differences of increments; sum it, or try the undifferenced series as 'fgn'"
    return "y has no long memory"


def _fits_better_as_increments(model: Model, hurst: float) -> bool:
    """The farther h is from 0, the more evidence it takes: a log-likelihood ratio of 3 at 0.1, and 7 at 0.2."""
    series = model.series
    values = np.full(len(series.missing), np.nan)
    rows = np.arange(len(values))[series.rows][:_SAMPLE]
    values[rows] = series.values[:_SAMPLE]
    scores = []
    for process in ("fbm", Fgn(delta=1.0)):
        options = Options.read(process, model.options.trend, 8, 0.0, model.options.threads)
        try:
            rival = Model.read(values, series.input_times, options, bayes=False)
        except ValueError:  # the first values alone may be constant
            return False
        objective = Objective(rival)
        scores.append(objective(objective.maximize().position))
    return scores[1] > scores[0] + 40 * hurst - 1


def warn_at_bound(model: Model, hurst: float, at_bound: bool, way_out: str = "") -> None:
    """Warn, from the caller's caller, if h is at a bound or is low only because y is not a path."""
    process = model.process
    name = "h(t)" if isinstance(process, Mbm) else "h"
    if at_bound:
        message = f"{name} = {hurst:.3f} is at its bound: {advice(process, hurst > 0.5)}{way_out}"
    elif (
        is_path(process)
        and hurst < _SUSPECT
        and model.options.noise == 0
        and _fits_better_as_increments(model, hurst)
    ):
        message = f"{name} = {hurst:.3f} is near its bound: {advice(process, False)}"
    else:
        return
    warnings.warn(message, UserWarning, stacklevel=3)
