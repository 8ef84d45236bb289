from collections.abc import Sequence
from typing import TypeAlias

from .._util import Advance, Floats, Mask

_Pair: TypeAlias = tuple[int, int]

class Memo: ...

class Window:
    def __init__(
        self,
        mask: Floats,
        noise: Floats,
        offset: Floats,
        images: Sequence[Floats],
        trend: Sequence[tuple[Floats, Floats]],
    ) -> None: ...

class Canvas:
    def __init__(
        self,
        images: Floats,
        variance: Floats | None,
        corner: _Pair,
        rows: Floats,
        cols: Floats,
        solve: bool,
        gaps_only: bool,
        wanted: Mask | None,
        scale: float,
        unit: float,
        shift: float,
    ) -> None: ...

class _Tree:
    def gather(
        self,
        window: Window,
        level: int,
        corner: _Pair,
        roots: _Pair,
        memo: Memo | None,
        unit: float,
        farthest: float,
        threads: int,
        progress: Advance | None,
        /,
    ) -> Floats: ...
    def merge(
        self, messages: Floats, sets: int, bottom: int, level: int, memo: Memo | None, threads: int, /
    ) -> Floats: ...
    def split(
        self,
        messages: Floats,
        sets: int,
        bottom: int,
        level: int,
        adjoints: Floats,
        variance: bool,
        memo: Memo | None,
        threads: int,
        /,
    ) -> Floats: ...
    def paint(
        self,
        window: Window,
        level: int,
        corner: _Pair,
        adjoints: Floats,
        canvas: Canvas,
        share: int,
        coefficients: Floats,
        uncertainty: Floats,
        memo: Memo | None,
        threads: int,
        progress: Advance | None,
        /,
    ) -> None: ...

class Quadtree(_Tree):
    def __init__(
        self,
        levels: Sequence[tuple[Floats, Floats]],
        noise_scale: float,
        least_noise: float,
        common_noise: float,
        single_levels: int,
    ) -> None: ...
    def least_pivot(self, level: int, /) -> float: ...

class GapTree(_Tree):
    def __init__(
        self,
        levels: Sequence[tuple[Floats, Floats]],
        noise: float,
        tolerance: float,
        constant_trend: bool,
        single_levels: int,
    ) -> None: ...
