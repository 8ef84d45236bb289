"""One estimate, cut into blocks that may be swept at different times or on different machines.

    tiles   = job.up(block, pixels)            for each block; stays with the block
    message = job.summary(tiles)               one record for each tree
    top     = job.top(messages)                once
    spread  = job.spread(tiles, top.reply(message))
    result  = job.down(block, pixels, [job.edge(block, spread of b) for b in job.sources(block)])

An image in memory is a single block. The result does not depend on the cut.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ... import _core
from ..._util import Advance, Floats, Mask
from .._options import NOTHING_OBSERVED, NothingObservedError
from ._cut import Block, Cut
from ._forest import Forest
from ._messages import Adjoints, Messages, join_adjoints, join_messages, quadratic
from ._precision import gap_tree
from ._single import FARTHEST, Narrowing, coarse, narrowing, precise_trees, single_unit, sound_forms
from ._trend import GridTrend, fit_trend

# The factors kept for one mask, by tree and level.
Memos: TypeAlias = defaultdict[tuple[int, int], _core.image.Memo]

# The variance, in units of what the rest of the image can tell, below which a gap's doubt stays within its node.
NEGLIGIBLE = 1e-2


class Pixels(NamedTuple):
    """The data on a block's window. The image is float64 or float32, with NaN for missing."""

    image: Floats
    noise: float | Floats
    mean: float | Floats | None = None  # the known mean
    covariates: Floats | None = None  # (k, rows, columns)
    stack: Sequence[Floats] | None = None  # images to sweep in its place, where it is observed
    wanted: Mask | None = None  # where gaps need an estimate; by default everywhere


@dataclass(frozen=True, eq=False)
class Top:
    """What is known once all messages are in. Likelihoods and coefficients are those of the first image."""

    adjoints: Adjoints
    observed: int
    log_determinant: float  # of the observed pixels' covariance
    log_likelihood: float  # at the fitted trend
    restricted_log_likelihood: float  # with the trend integrated out
    coefficients: Floats

    def reply(self, message: Messages) -> Adjoints:
        return self.adjoints.part(message.nodes)


class Job(Cut):
    """A model on an image's shape, and the cut of that shape. It holds no pixels, and can be pickled.

    With ``gaps_only``, the result is zero except at the gaps that are wanted, and the likelihood may be NaN.
    ``single`` allows single precision where that is safe.
    """

    def __init__(
        self,
        forest: Forest,
        trend: GridTrend,
        side: int | None = None,
        gaps_only: bool = False,
        single: bool = False,
    ) -> None:
        super().__init__(forest, side)
        self.trend, self.gaps_only = trend, gaps_only
        # Pickled with the job, as the forest's levels are.
        self._precision = forest.precision() if gaps_only else None
        single = single and len(trend) <= 1 and not self._thin
        self._unit = single_unit(forest, gaps_only, self._precision) if single else 0.0
        self._precise = precise_trees(self._precision) if self._unit else len(forest.shifts)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tree"}

    @cached_property
    def tree(self) -> _core.image.Quadtree | _core.image.GapTree:
        if self._precision is None:
            return self.forest.tree
        constant = self.trend.degree is not None and len(self.trend) == 1
        return gap_tree(self._precision, NEGLIGIBLE, constant, self._tile_level + 1 if self._unit else 0)

    def everywhere(self) -> "Job":
        """The same job for every pixel and the likelihood."""
        return Job(self.forest, self.trend, self.side, single=self._unit > 0) if self.gaps_only else self

    def edge(self, block: Block, spread: Adjoints) -> Adjoints:
        """The part of a source's adjoints that this block needs."""
        return spread.part(self._covering(block))

    def _window(self, block: Block, pixels: Pixels, offset: float) -> _core.image.Window:
        def plane(value: float | Floats) -> Floats:
            return np.broadcast_to(np.asarray(value, np.float64), pixels.image.shape)

        return _core.image.Window(
            pixels.image,
            plane(pixels.noise),
            plane(offset if pixels.mean is None else pixels.mean),
            [pixels.image] if pixels.stack is None else list(pixels.stack),
            self.trend.factors(*block.window, pixels.covariates),
        )

    def up(
        self,
        block: Block,
        pixels: Pixels,
        threads: int = 1,
        advance: Advance | None = None,
        memos: Memos | None = None,
    ) -> Messages:
        """The messages of the block's tiles."""
        own = pixels.image[block.inside]
        observed = own.size - int(np.count_nonzero(np.isnan(own)))
        offset, extremes = 0.0, (-np.inf, np.inf)
        if len(self.trend) and pixels.stack is None:
            offset = coarse(_first_observed(own if observed else pixels.image), self._unit)
        single = self._unit > 0 and pixels.stack is None and not isinstance(pixels.mean, np.ndarray)
        if single:
            known = float(pixels.mean or 0)
            extremes = (
                float(np.fmin.reduce(own, None, initial=np.inf)) - known,
                float(np.fmax.reduce(own, None, initial=-np.inf)) - known,
            )
        rounded = single and memos is None
        window = self._window(block, pixels, offset)
        (rows, cols), level = block.tiles, self._tile_level
        corner, count = (rows.start, cols.start), (rows.stop - rows.start, cols.stop - cols.start)
        records = [
            self.tree.gather(
                window,
                level,
                self._corner(block, corner, shift),
                count,
                _memo(memos, tree, level),
                self._unit if rounded and tree >= self._precise else 0.0,
                FARTHEST,
                threads,
                advance,
            )
            for tree, shift in enumerate(self.forest.shifts)
        ]
        sets = len(self.trend) + (1 if pixels.stack is None else len(pixels.stack))
        return Messages(level, corner, tuple(records), sets, offset, observed, extremes, rounded)

    def _climb(self, start: Messages, level: int, threads: int, memos: Memos | None) -> list[Messages]:
        """The messages of every level from the start's up to the given one."""
        path = [start]
        for above in range(start.level + 1, level + 1):
            below = path[-1]
            records = tuple(
                self.tree.merge(grid, below.sets, below.level, above, _memo(memos, tree, above), threads)
                for tree, grid in enumerate(below.records)
            )
            path.append(
                replace(
                    below, level=above, corner=(below.corner[0] // 2, below.corner[1] // 2), records=records
                )
            )
        return path

    def _descend(
        self, path: list[Messages], above: Adjoints, variance: bool, threads: int, memos: Memos | None
    ) -> Adjoints:
        while path:
            below = path.pop()
            records = tuple(
                self.tree.split(
                    grid,
                    below.sets,
                    below.level,
                    above.level,
                    adjoints,
                    variance,
                    _memo(memos, tree, above.level),
                    threads,
                )
                for tree, (grid, adjoints) in enumerate(zip(below.records, above.records, strict=True))
            )
            above = replace(above, level=below.level, corner=below.corner, records=records)
        return above

    def _join(self, messages: Sequence[Messages], offset: float | None = None) -> Messages:
        return join_messages(messages, (*self.forest.ranks, 0)[messages[0].level], offset)

    def summary(self, tiles: Messages, threads: int = 1) -> Messages:
        """A block's one message."""
        return self._climb(tiles, self._block_level, threads, None)[-1]

    def top(
        self,
        messages: Sequence[Messages],
        threads: int = 1,
        variance: bool = True,
        memos: Memos | None = None,
    ) -> Top:
        """Joins every block's message, or every block's tiles, and fits the trend."""
        *path, root = self._climb(self._join(messages), self.forest.depth, threads, memos)
        if root.observed == 0:
            raise NothingObservedError(NOTHING_OBSERVED)
        if not all(np.isfinite(grid).all() for grid in root.records):
            raise ValueError(
                "the image's values are too large: their squares overflow; is a nodata value unmasked?"
            )
        terms, scale = len(self.trend), self.forest.variance
        forms = [quadratic(grid[0, 0], root.sets) for grid in root.records]
        trends = tuple(fit_trend(form, terms) for form in (sound_forms(forms) if root.rounded else forms))

        # The unshifted tree has the fewest seams, and so the likelihood nearest to the true one.
        log_determinant = root.records[0][0, 0, 0] + root.observed * np.log(scale)
        misfit = max(trends[0].misfit[0], 0.0) / scale
        likelihood = -0.5 * (root.observed * np.log(2 * np.pi) + log_determinant + misfit)
        if self._precision is not None:
            log_determinant = likelihood = np.nan
        volume = trends[0].log_determinant - terms * np.log(2 * np.pi * scale)
        coefficients = np.mean([trend.coefficients[:, 0] for trend in trends], axis=0)
        coefficients[:1] += root.offset
        single = narrowing(self._unit, float(coefficients.sum()), root.extremes)  # of one term at most
        nothing = Adjoints(
            root.level, (0, 0), (np.empty((1, 1, 0)),) * len(trends), trends, root.offset, single
        )
        adjoints = self._descend(path, nothing, variance, threads, memos)
        return Top(
            adjoints,
            root.observed,
            float(log_determinant),
            float(likelihood),
            float(likelihood - volume / 2),
            coefficients,
        )

    def spread(self, tiles: Messages, reply: Adjoints, threads: int = 1) -> Adjoints:
        """The adjoints of a block's tiles."""
        if tiles.level == reply.level:
            return reply
        path = self._climb(self._join([tiles], reply.offset), reply.level - 1, threads, None)
        return self._descend(path, reply, True, threads, None)

    def paint(
        self,
        block: Block,
        pixels: Pixels,
        adjoints: Adjoints,
        threads: int,
        advance: Advance | None = None,
        memos: Memos | None = None,
        *,
        variance: bool = False,
        solve: bool = False,
    ) -> tuple[Floats, Floats | None]:
        """The trees' blended mean and std; without ``variance``, their means less the offset or their average K⁻¹y."""
        shape = pixels.image[block.inside].shape
        images = np.zeros((1 if pixels.stack is None else len(pixels.stack), *shape))
        variances = np.zeros(shape) if variance else None
        rows, cols = (
            np.ones((len(self.forest.shifts), shape[axis]))
            if solve
            else self.forest.doubts(axis, block.area[axis])
            for axis in (0, 1)
        )
        down, across = block.inside
        unit, centre = adjoints.narrowing if variance else Narrowing()
        offset = centre if unit else adjoints.offset
        canvas = _core.image.Canvas(
            images,
            variances,
            (down.start, across.start),
            rows,
            cols,
            solve,
            self.gaps_only and variance,
            pixels.wanted if self.gaps_only else None,
            np.sqrt(self.forest.variance) if variance else 0.0,
            unit,
            offset - adjoints.offset,
        )
        window, level = self._window(block, pixels, offset), adjoints.level
        twice = None if advance is None else lambda steps: advance(2 * steps)
        for tree, (shift, trend) in enumerate(zip(self.forest.shifts, adjoints.trends, strict=True)):
            corner = self._corner(block, adjoints.corner, shift)
            self.tree.paint(
                window,
                level,
                corner,
                adjoints.records[tree],
                canvas,
                tree,
                trend.coefficients - (offset - adjoints.offset),
                trend.uncertainty,
                _memo(memos, tree, level),
                threads,
                twice,
            )
        return images, variances

    def down(
        self,
        block: Block,
        pixels: Pixels,
        edges: Sequence[Adjoints],
        threads: int = 1,
        advance: Advance | None = None,
    ) -> tuple[Floats, Floats]:
        """The mean and standard deviation on the block's area."""
        adjoints = join_adjoints(edges)
        (mean,), std = self.paint(block, pixels, adjoints, threads, advance, variance=True)
        assert std is not None
        if not self.gaps_only and np.any(np.equal(pixels.noise, 0)):
            image = pixels.image[block.inside]
            certain = (np.broadcast_to(pixels.noise, pixels.image.shape)[block.inside] == 0) & ~np.isnan(
                image
            )
            np.copyto(mean, image, where=certain)
            np.copyto(std, 0.0, where=certain)
        return mean, std


def _first_observed(image: Floats) -> float:
    """The first pixel that is not missing, or else zero."""
    for part in (image[:1], image):
        if not np.isnan(first := part.flat[np.argmin(np.isnan(part))]):
            return float(first)
    return 0.0


def _memo(memos: Memos | None, tree: int, level: int) -> _core.image.Memo | None:
    return None if memos is None else memos[tree, level]
