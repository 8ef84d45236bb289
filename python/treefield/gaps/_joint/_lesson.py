"""What is learned about one layer."""

from dataclasses import dataclass, field

import numpy as np

from ..._util import Floats
from ...image import Choice, Tails
from ._guide import Evaluated, Guide


@dataclass(frozen=True, eq=False)
class Lesson:
    """The layer is ``centre + scale * (guide + spread * residual)``, and ``choice`` is the model of the residual.

    Without a guide it is filled alone, and ``choice``, if one was made already, is its own. With a guide and no
    ``spread``, too few pixels are observed for a model in space, and the guide is all that there is.
    """

    guide: Guide | None = None
    choice: Choice | None = None
    centre: float = 0.0
    scale: float = 1.0
    spread: float = 0.0
    # The error grows by this, times the exponential of ``powers`` times the signs of error.
    growth: float = 1.0
    powers: Floats = field(default_factory=lambda: np.zeros(3))
    tails: Tails = field(default_factory=Tails)
    held_out_error: float | None = None
    error_alone: float | None = None
    evaluated: Evaluated | None = None  # the guide on the whole stack, if that is known already
