"""The entry point for files."""

import itertools
import os
import tempfile
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .. import plot as drawing
from .._util import (
    joined_survey,
    progress_bar,
    survey,
    thread_count,
    undeclared_marks,
    warn_of_classes,
    without_marks,
)
from ..covariance import Covariance
from ..image import (
    DEFAULT_SIDE,
    Arguments,
    ByWindows,
    NothingObservedError,
    Orientation,
    Source,
    Windowed,
    areas,
    connect,
    eager,
    pointwise,
)
from ..io import (
    MarkedPixels,
    Overlay,
    PathLike,
    Product,
    Raster,
    Write,
    atomic_outputs,
    create_raster,
    destination,
    open_mask,
    open_raster,
)
from ._finish import Images
from ._layers import Layer, fill_layers
from ._report import LayerReport, Report
from ._stack import PLACES, Bounds, Request, Stack, in_days

Paths: TypeAlias = PathLike | Sequence[PathLike]


def fill_file(
    source: Paths,
    target: PathLike,
    *,
    error: PathLike | None = None,
    missing: Paths | None = None,
    where: Paths | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    covariates: PathLike | Sequence[PathLike] | None = None,
    max_error: float | None = None,
    empty: bool = False,
    separately: bool = False,
    accuracy: str = "balanced",
    threads: int | None = None,
    progress: bool | None = None,
    variable: str | None = None,
    band: int | None = None,
    nodata: float | Sequence[float] | None = None,
    spacing: tuple[float, float] | None = None,
    missing_values: Sequence[float] = (),
    missing_bits: Sequence[int] = (),
    missing_preset: str | None = None,
    missing_variable: str | None = None,
    missing_band: int | None = None,
    grow: int = 0,
    where_variable: str | None = None,
    std: PathLike | None = None,
    max_std: float | None = None,
    denoise: bool = False,
    as_float: bool = False,
    cog: bool = False,
    plot: PathLike | None = None,
    covariance: Covariance | Callable[..., Any] | None = None,
    noise: float | None = None,
    trend: int = 0,
    block: int = DEFAULT_SIDE,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Report:
    """Fill the gaps of a raster file, in bounded memory. This is all that ``treefield fill`` does.

    The output has the input's grid, type and metadata. Either every output is written, or none is touched.

    Parameters
    ----------
    source : path or list of paths
        Whatever `treefield.io.open_raster` opens. Several files on one grid, such as one a date, are one stack.
    target : path
        The ending .tif, .nc, .zarr or .npy gives the format. With several sources a name without an ending is a
        folder, which gets a file named as each; so it is for ``error`` and ``std``.
    error : path, optional
        Also write the standard error of each filled value, noise included; it is 0 where observed.
    missing : path or list of paths, optional
        A mask or a quality band of further pixels to discard, such as clouds: one layer, or one for each date or
        layer. Its grid may be coarser, finer or larger. By default every value counts that is neither 0 nor missing.
    missing_values, missing_bits : sequence of int, optional
        The stored values of ``missing`` that count, and the bits that do, with 0 the lowest.
    missing_preset : {"scl", "qa_pixel"}, optional
        Clouds, cirrus, shadows and no data: values 0, 1, 3, 8, 9 and 10 of Sentinel-2's scene classes, or bits 0 to 4
        of Landsat's quality band. It is the default for a file of codes that has one of these words in its name.
    grow : int
        Also discard the pixels within this distance of those that ``missing`` marks.
    where : path, "holes" or "seen", optional
        The gaps to fill: those where this raster is neither 0 nor missing, or as in `fill`.
    covariates : path or list of paths, optional
        Rasters on the same grid that may explain the data. Every layer of each counts.
    bounds, max_error, empty, separately, accuracy, threads, progress
        As in `fill`.
    variable, missing_variable, where_variable : str, optional
        The variable of ``source``, ``missing`` and ``where``, if the file has several.
    band, missing_band : int, optional
        Only this band or time step of each file of ``source`` and of ``missing``, counted from 1.
    nodata : float or sequence of float, optional
        Further stored values that mean missing.
    spacing : (float, float), optional
        The distance between rows and between columns, in place of the file's.
    std : path, optional
        Also write the standard error of the noise-free field, at every pixel, as `estimate` gives it.
    max_std : float, optional
        Leave gaps empty where that is above this.
    denoise : bool
        Replace observed pixels by their estimates too.
    as_float : bool
        Store floats, where the input's type would round.
    cog : bool
        Write Cloud Optimized GeoTIFFs, with overviews.
    plot : path, optional
        Also draw the first layer: input, estimate and error.
    covariance, noise, trend
        As in `estimate`. With a covariance, each layer is filled separately.
    block : int
        The side of a block, a power of two. Memory follows it, not the image.
    workers : int, optional
        Start this many worker processes on this machine.
    scheduler : str, optional
        The address of a running Dask cluster, whose workers see ``source`` at the same path.

    Returns
    -------
    Report
    """
    drawing.check_path(plot)
    if missing is None and (
        missing_values or missing_bits or missing_preset or missing_variable or missing_band or grow
    ):
        raise ValueError("the options of a mask of missing pixels need that mask; name it with --missing")
    with ExitStack() as held:
        raster = held.enter_context(open_raster(source, variable=variable, nodata=nodata))
        outputs = [destination(path, raster, cog=cog) for path in (target, error, std)]
        layers, read = raster.layers_of(band), [raster]

        def opened(paths: Paths, name: str | None = None) -> Raster:
            read.append(held.enter_context(open_mask(paths, variable=name)))
            return read[-1]

        stack = _stack_of(raster, layers, spacing)
        if missing is not None:
            spoilt = MarkedPixels(
                opened(missing, missing_variable),
                raster,
                values=missing_values,
                bits=missing_bits,
                preset=missing_preset or "auto",
                grow=grow,
                band=missing_band,
            )
            stack = stack.without(_source(spoilt.read_layers, layers, raster.shape, bool))
        places: Any = where
        if where is not None and where not in PLACES:
            places = _source(
                MarkedPixels(opened(where, where_variable), raster).read_layers, layers, raster.shape, bool
            )
        guides = [covariates] if isinstance(covariates, str | os.PathLike) else list(covariates or ())
        request = Request(
            Arguments(covariance, noise, None, None, accuracy, threads, trend, progress=progress),
            places,
            bounds,
            *_covariates([opened(path) for path in guides], raster),
            max_error,
            empty,
            separately,
            denoise,
            max_std,
            with_std=std is not None,
        )
        rounds = request.bounds and not as_float  # Rounding to the stored type must not cross the bounds.
        storable = [raster.storable(layer, request.bounds) if rounds else None for layer in layers]
        *drafts, picture = held.enter_context(
            atomic_outputs(*outputs, plot, inputs=[file for each in read for file in each.files])
        )
        scratch = Path(held.enter_context(tempfile.TemporaryDirectory(dir=drafts[0].parent)))
        driver = ByWindows(block, held.enter_context(connect(workers, scheduler, threads)), scratch, progress)
        for each in read:
            each.keep_unpacked(scratch, thread_count(threads))
        stack, has_empty_layer = _surveyed(stack, raster, layers, driver)
        if raster.holds_classes:
            warn_of_classes(raster.path.name)
        has_gaps = request.leaves_gaps or (has_empty_layer and not empty)
        values = Product(layers, has_gaps=has_gaps, as_float=as_float, threads=thread_count(threads), cog=cog)
        errors = replace(values, is_error=True)
        writers = {
            name: held.enter_context(create_raster(draft, raster, product))
            for name, draft, product in zip(
                ("filled", "error", "std"), drafts, (values, errors, errors), strict=True
            )
            if draft
        }
        try:
            with closing(_counted(fill_layers(stack, request, driver), stack, driver)) as filled:
                clipped = map(partial(_within, denoise), filled, storable)
                report = Report(tuple(_store(clipped, stack, raster, writers, picture)))
        except NothingObservedError:
            cause = (
                ""
                if missing is None
                else ", or marked by the mask; name its --missing-values or --missing-bits"
            )
            raise ValueError(
                f"nothing is observed in {raster.path.name}: every pixel is missing{cause}"
            ) from None
    if not denoise and not any(layer.gaps for layer in report.layers):
        advice = "name the value that means missing with --nodata, or use --denoise"
        warnings.warn(f"{raster.name} has no missing pixel; {advice}", stacklevel=2)
    return report


def _source(read: Callable[..., Any], layers: Sequence[int], shape: tuple[int, int], dtype: Any) -> Source:
    return Windowed(read, [np.array(layers), *map(range, shape)], dtype)


def _stack_of(raster: Raster, layers: tuple[int, ...], spacing: Any) -> Stack:
    chosen, grid = list(layers), raster.grid
    is_timed = raster.times is not None and len(set(raster.times[chosen])) > 1
    return Stack(
        _source(raster.read_layers, layers, raster.shape, raster.dtype),
        [raster.label(layer) for layer in layers],
        raster.bands[chosen],
        *in_days(np.asarray(raster.times if is_timed else raster.steps)[chosen]),
        [(low, high) for low, high in raster.limits[chosen].tolist()],
        spacing or grid.spacing,
        grid.period,
        Orientation(grid.mirrored, grid.rotation),
    ).in_order()


def _surveyed(stack: Stack, raster: Raster, layers: tuple[int, ...], driver: ByWindows) -> tuple[Stack, bool]:
    """The stack without values that plainly mean missing, and whether some layer has nothing else."""
    surveys = []
    with progress_bar(driver.progress if len(layers) > 1 else False, len(layers), "reading") as advance:
        for number, layer in enumerate(layers):
            look = partial(survey, packing=raster.packing(layer))
            surveys.append(joined_survey(driver.gather(look, stack.values[number])))
            advance(1)
    if marks := undeclared_marks(surveys, raster.path.name, "--nodata"):
        stack = replace(
            stack, values=pointwise(partial(without_marks, marks), stack.values.dtype, stack.values)
        )
    return stack, any(each.low > each.high and each.marks.keys() <= set(marks) for each in surveys)


def _covariates(rasters: list[Raster], image: Raster) -> tuple[list[Source], list[str]]:
    sources, names = list[Source](), list[str]()
    for raster in rasters:
        read = Overlay(raster, image, "covariate").read_layers
        layers = _source(read, range(raster.layers), image.shape, raster.dtype)
        sources += [layers[number] for number in range(raster.layers)]
        names += [
            f"{raster.path.stem} {n + 1}" if raster.layers > 1 else raster.path.stem
            for n in range(raster.layers)
        ]
    return sources, names


def _counted(layers: Iterator[Layer], stack: Stack, driver: ByWindows) -> Generator[Layer, None, None]:
    """Where layers outnumber the blocks of one, a bar of the layers takes the place of the driver's bar for each."""
    progress: bool | None = False
    first = next(layers)  # What comes before the first has its own bars.
    if len(stack) > len(areas(stack.values.shape[1:], driver.side)):
        progress, driver.progress = driver.progress, False
    with progress_bar(progress, len(stack), f"filling {len(stack)} layers") as advance:
        for layer in itertools.chain([first], layers):
            yield layer
            advance(1)


def _within(denoise: bool, layer: Layer, bounds: Bounds | None) -> Layer:
    """A layer whose estimates are clipped to narrower bounds."""
    if bounds is None or bounds == layer.bounds:
        return layer

    def clipped(filled: Any, error: Any, gaps: Any, *rest: Any) -> tuple[Any, ...]:
        return np.where(gaps | denoise, np.clip(filled, *bounds), filled), error, gaps, *rest

    return layer._replace(images=((area, clipped(*parts)) for area, parts in layer.images))


def _store(
    layers: Iterator[Layer], stack: Stack, raster: Raster, writers: dict[str, Write], picture: Path | None
) -> Iterator[LayerReport]:
    """Write each layer as its blocks come, and draw the first that is not left empty."""
    for number, layer in enumerate(layers):
        preview = drawing.Preview(raster.shape) if picture and not layer.is_empty else None
        gaps = left = 0
        for (rows, columns), parts in layer.images:
            images = Images(*parts)
            for name, write in writers.items():
                write(number, rows, columns, getattr(images, name))
            gaps += int(np.count_nonzero(images.gaps))
            left += int(np.count_nonzero(np.isnan(images.filled)))
            if preview:
                spread = images.error if images.std is None else images.std
                preview.add(rows, columns, eager(stack.values[number, rows, columns]), images.filled, spread)
        if picture and preview:
            figure, grid = drawing.new_figure(), raster.grid
            title = f"{raster.path.name}: {layer.report.name}"
            preview.draw(figure, (grid.x, grid.y) if grid.located else None, title, raster.units)
            drawing.save(figure, picture)
            picture = None
        yield replace(layer.report, gaps=gaps, filled=gaps - left)
