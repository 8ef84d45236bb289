from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Nodes: TypeAlias = NDArray[np.int32]

def depth_first_order(parent: _Nodes, root: int, /) -> _Nodes: ...
def estimate_root(
    parent: _Nodes, order: _Nodes, gain: _Floats, variance: _Floats, chosen: NDArray[np.bool_], /
) -> tuple[float, _Floats]: ...
def water_fill(
    parent: _Nodes, order: _Nodes, gain: _Floats, variance: _Floats, allowed: NDArray[np.bool_], n: int, /
) -> tuple[_Nodes, _Floats]: ...
def halving_order(points: _Floats, /) -> NDArray[np.int64]: ...
def add_outer(matrix: _Floats, left: _Floats, right: _Floats, threads: int) -> None: ...
def score_candidates(
    matrix: _Floats, left: _Floats, right: _Floats, precision: _Floats, variance: _Floats, threads: int, /
) -> tuple[_Floats, _Floats]: ...
def explain(
    terms: list[tuple[int, float, float]],
    stations: _Floats,
    whitener: _Floats,
    vectors: _Floats,
    targets: _Floats,
    /,
) -> tuple[_Floats, _Floats]: ...
