"""Signs of a large error at a pixel, which other layers give."""

import numpy as np

from ... import _core
from ._mixture import Conditional
from ._sample import Singles

# The powers of the signs that real stacks show, before a stack's own hidden pixels are heard.
EXPECTED_POWERS = np.array([0.5, 0.2, 0.25])

_WIDTH, _REACH = 1.5, 4  # of the window for roughness, in pixels
_CALM = 0.2  # steps of the usual size that each helper adds to the two of a pixel, so that none seems flat


def usual_step(helpers: list[Singles]) -> float:
    """The mean square difference between neighbouring pixels."""
    squares, counts = _core.stack.squared_steps(helpers, 1).sum(axis=(1, 2), dtype=np.float64)
    return float(max(squares / max(counts, 1), 1e-12))


def roughness(helpers: list[Singles], usual: float, threads: int = 1) -> Singles:
    """The helpers' squared steps around each pixel, over the ``usual`` one. It is 1 where none is observed."""
    sums = _core.stack.blur(_core.stack.squared_steps(helpers, threads), _WIDTH, _REACH)
    sums[0] /= np.float32(usual)
    sums += np.float32(_CALM * len(helpers))
    return sums[0] / sums[1]


def signs_of_error(conditional: Conditional, rough: Singles | None) -> Singles:
    """Three logs: of the variance for which helpers are missing, for how unusual their values are, and of `roughness`.

    The last tells a town from the fields that happen to be visible.
    """
    pattern = np.log(conditional.usual_variance)
    unusual = np.log(np.maximum(conditional.variance, np.float32(1e-30))) - pattern
    return np.array([pattern, unusual, 0 * pattern if rough is None else np.log(rough)])
