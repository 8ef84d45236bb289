from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Index: TypeAlias = NDArray[np.integer[Any]]
_Pair: TypeAlias = Sequence[int]

CELL: int
SCALE_CELL: int
SCALE_REACH: int

def z_order(values: _Floats, corners: _Index, step: int, first: _Pair, /) -> NDArray[np.int32]: ...
def count_quarters(values: _Floats, corners: _Index, step: int, first: _Pair, /) -> tuple[int, ...]: ...
def square_scatter(values: _Floats, side: int, step: int, tried: _Index, /) -> tuple[int, _Floats]: ...
def index_lags(places: _Index, /) -> tuple[NDArray[np.int64], NDArray[Any]]: ...
def describe_cells(image: _Floats, texture: bool, /) -> _Floats: ...
def scale_features(image: _Floats, unit: float, pixels: _Index, threads: int, /) -> _Floats: ...
def rescale(
    image: _Floats,
    before: _Pair,
    centre: float,
    unit: float,
    first_knot: float,
    knot_step: float,
    coefficients: _Floats,
    ranges: _Floats,
    corner: _Pair,
    std: _Floats,
    noise: _Floats,
    threads: int,
    /,
) -> None: ...

class Observed:
    def __init__(self, values: _Floats, threads: int, /) -> None: ...
    def nearest(self, pixels: _Index, /) -> NDArray[np.int32]: ...
    def aim(self, targets: _Index, /) -> list[int]: ...
    def neighbours(self) -> NDArray[np.int32]: ...
    def krige(self, table: _Floats, noise: float, values: _Floats | None = None, /) -> _Floats: ...
