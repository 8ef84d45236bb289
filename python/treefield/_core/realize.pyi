from collections.abc import Sequence

from .._util import Floats

REACH: int

def next_interface(
    table: Floats, places: Sequence[int], signs: Sequence[float], rank: int, noise: float, /
) -> tuple[Floats, int, Floats, Floats]: ...
def far_covariances(weights: Floats, carry: Floats, tables: Floats, /) -> Floats: ...
def forms(
    levels: Sequence[tuple[Floats, Floats]], noise: float, /
) -> tuple[list[tuple[Floats, Floats]], list[float]] | None: ...
