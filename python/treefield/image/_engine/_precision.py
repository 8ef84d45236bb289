"""A tree's precision on a wholly observed image, as one term for each node (see cpp/mar/gap_sweeps.hpp)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ... import _core
from ..._util import Floats
from ._realization import Levels

_KEPT = 16  # sets of forms, and trees, for the layers of a stack that share a model; each takes 3 to 10 MB


@dataclass(frozen=True, eq=False)
class Precision:
    """The forms of a tree, from the leaves up, with this noise over its variance."""

    forms: list[tuple[Floats, Floats]]
    least_pivots: list[
        float
    ]  # by level: the least share of a measurement's variance that those before it leave
    noise: float

    def on_constant(self) -> float:
        """What a wholly observed leaf says of the mean: 1ᵀK⁻¹1, over the leaves of the tree."""
        variables, total = np.ones(len(self.forms[0][0])), 0.0
        for level, (precision, summary) in enumerate(self.forms):
            total += variables @ precision @ variables / 4**level
            variables = np.tile(variables @ summary, 4)
        return float(total)


@lru_cache(maxsize=_KEPT)
def precision_of(levels: Levels, noise: float) -> Precision | None:
    """None if the forms are too ill-conditioned to use."""
    found = _core.realize.forms(levels, noise)
    return Precision(*found, noise) if found else None


@lru_cache(maxsize=_KEPT)
def gap_tree(
    precision: Precision, negligible: float, constant: bool, single_levels: int
) -> _core.image.GapTree:
    return _core.image.GapTree(precision.forms, precision.noise, negligible, constant, single_levels)
