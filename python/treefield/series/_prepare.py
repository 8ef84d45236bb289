"""From a user's arguments to a model in which nothing is left to choose."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._checks import Floats
from ._model import Model, Options
from ._objective import Objective
from ._process import Mbm

# mBm ties the size of its changes to h(t), except over its unit of time. A free unit therefore lets h(t)
# follow a real series' volatility, and so the step is given up only for this gain in log-likelihood.
_GAIN, _GAIN_PER_VALUE = 10.0, 0.1


def prepare(values: Floats, t: Any, options: Options, *, bayes: bool) -> Model:
    """The model of one series, with mBm's automatic unit of time settled."""
    process = options.process
    if not isinstance(process, Mbm) or process.length != "auto":
        return Model.read(values, t, options, bayes=bayes)

    def model(length: float | None, parents: int) -> Model:
        return Model.read(
            values, t, replace(options, process=replace(process, length=length), parents=parents), bayes=bayes
        )

    free = model(None, 2)
    length = free.series.clock.step
    if process.terms > 1:
        objectives = Objective(free), Objective(model(length, 2))
        modes = [objective.maximize().position for objective in objectives]
        if objectives[0](modes[0]) - objectives[1](modes[1]) > _GAIN + _GAIN_PER_VALUE * len(free.rest):
            length = float(free.named(modes[0], 1.0)["length"])
    return model(length, options.parents)
