"""Computes the guides of the whole stack, block by block, through a driver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._util import available_memory
from ...image import Area, Driver, OutputKind, Source
from .._stack import Request, Stack
from ._guide import ALL_LEVELS, HALO, LOCAL_LEVELS
from ._lesson import Lesson
from ._sample import StackSample, standardized
from ._signs import roughness, signs_of_error

_BLOCK_BYTES = 2**29  # of every layer of a block with its halo: as read, standardized, and the outputs
_BYTES_PER_VALUE = 14
_SIDES = (1024, 512, 256, 128)
_GROWTH = 1e-4, 6e4  # what half precision holds


def compute_guides(
    stack: Stack,
    request: Request,
    sample: StackSample,
    lessons: Sequence[Lesson],
    driver: Driver,
    threads: int,
) -> list[Source]:
    """Two sources with a layer for each lesson: the guides, and the factors by which the errors grow."""
    room = min(_BLOCK_BYTES, available_memory() // 2)
    fitting = [s for s in _SIDES if len(sample.planes) * (s + 2 * HALO) ** 2 * _BYTES_PER_VALUE <= room]
    side = max(stack.values.shape[1:]) if sample.whole else (fitting or _SIDES[-1:])[0]
    levels = ALL_LEVELS if sample.whole else LOCAL_LEVELS
    work = _Guides(lessons, sample.centres, sample.scales, levels, threads)
    outputs = [OutputKind(len(lessons), np.float32), OutputKind(len(lessons), np.float16)]
    return driver.map(
        work, [stack.values, *request.covariates], outputs, halo=HALO, side=side, label="guiding"
    )


@dataclass(frozen=True, eq=False)
class _Guides:
    lessons: Sequence[Lesson]
    centres: Any
    scales: Any
    levels: int
    threads: int

    def __call__(self, area: Area, around: Area, layers: Any, *covariates: Any) -> tuple[Any, Any]:
        images = [*layers, *covariates]
        needed = {layer for lesson in self.lessons if lesson.guide for layer in lesson.guide.needs}
        planes = {
            layer: standardized(images[layer], self.centres[layer], self.scales[layer]) for layer in needed
        }
        rows, columns = (
            slice(a.start - b.start, a.stop - b.start) for a, b in zip(area, around, strict=True)
        )
        shape = len(self.lessons), rows.stop - rows.start, columns.stop - columns.start
        guides, growths = np.empty(shape, np.float32), np.empty(shape, np.float16)
        for number, lesson in enumerate(self.lessons):
            assert lesson.guide is not None
            guide, prediction = lesson.evaluated or lesson.guide.evaluate(planes, self.levels, self.threads)
            helpers = [planes[layer] for layer in lesson.guide.layers]
            rough = roughness(helpers, lesson.guide.usual_step, self.threads) if helpers else None
            signs = signs_of_error(prediction, rough)[:, rows, columns]
            logs = sum(float(power) * sign for power, sign in zip(lesson.powers, signs, strict=True))
            guides[number] = guide[rows, columns]
            growths[number] = np.clip(float(lesson.growth) * np.exp(logs), *_GROWTH)
        return guides, growths
