"""The way of every image: `prepare` it, `choose` its model, let a driver solve it, and finish the result."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._util import Floats, real_array, without_undeclared
from ..covariance import Covariance
from ._choice import Choice
from ._drivers import Driver, driver_for, require_room
from ._engine import TreeSolver, job_for
from ._errors import LimitedErrors
from ._options import (
    NOTHING_OBSERVED,
    Arguments,
    NothingObservedError,
    Options,
    check_options,
    check_shape,
    usable_image,
)
from ._result import Estimate
from ._scene import Scene
from ._sources import Source, eager, is_dask, is_lazy
from ._values import NO_LIMITS, Limits, confirmed

_WIDEST_MARGIN = 256  # columns from across the seam of a global grid; farther ones hardly inform a gap


def read_image(image: Any, accuracy: Any, *, single: bool = False) -> Floats:
    """The image in memory, if a job of its size fits there. With ``single``, float32 may stay as it is."""
    image = image if hasattr(image, "shape") else real_array("image", image, missing=True)
    way_out = "run it in blocks: pass a Dask array, or use the command `treefield fill`"
    require_room(check_shape(image.shape), accuracy, way_out)
    return usable_image(eager(image), single=single)


def _read_for(image: Any, arguments: Arguments) -> Floats:
    """Only the trees read single precision."""
    single = str(arguments.accuracy) != "exact" and arguments.measurements is None
    return read_image(image, arguments.accuracy, single=single)


def without_sentinels(values: Source) -> Source:
    """An array or a Dask array with NaN for values such as -9999 that plainly mean missing. A warning names them."""
    if not is_dask(values):
        return without_undeclared(values)
    if values.dtype.kind not in "fiu":
        return values
    dtype = np.promote_types(values.dtype, np.float32)
    return values.map_blocks(_chunk_without_sentinels, dtype, meta=np.empty((0,) * values.ndim, dtype))


def _chunk_without_sentinels(chunk: Any, dtype: Any) -> Any:
    with np.errstate(invalid="ignore"):
        return without_undeclared(np.ma.filled(chunk.astype(dtype, copy=False), np.nan), is_part=True)


def prepare(image: Source, arguments: Arguments, driver: Driver, wanted: Source | None = None) -> Scene:
    """Check an image and its arguments. The values of a lazy image are checked as its blocks are read."""
    if is_lazy(image):
        real_array("image", np.empty(0, image.dtype))
        options = check_options(image.shape, arguments, lazy=True)
    else:
        image = _read_for(image, arguments)
        options = check_options(image.shape, arguments, np.isnan(image) if np.ndim(arguments.noise) else None)
    scene = Scene(image, options, wanted)
    if arguments.period and options.measurements is None:
        scene = _wrapped(scene, arguments.period)
    driver.admit(scene.options)
    return scene


def _wrapped(scene: Scene, period: int) -> Scene:
    """The scene with a margin on each side, taken from the other side."""
    scene, (rows, columns) = (
        replace(scene, margin=min(period // 2, _WIDEST_MARGIN), period=period),
        scene.options.shape,
    )
    maps: dict[str, Any] = {name: scene.with_margins(value) for name, value in scene.options.maps.items()}
    return replace(
        scene,
        image=scene.with_margins(scene.image),
        options=replace(scene.options, shape=(rows, columns + 2 * scene.margin), **maps),
        wanted=None if scene.wanted is None else scene.with_margins(scene.wanted),
    )


def _unwrapped(scene: Scene) -> Scene:
    rows, columns = scene.options.shape
    maps: dict[str, Any] = {name: value[..., scene.inside] for name, value in scene.options.maps.items()}
    options = replace(scene.options, shape=(rows, columns - 2 * scene.margin), **maps)
    return Scene(scene.image[:, scene.inside], options, may_be_empty=scene.may_be_empty)


def choose(scene: Scene, *, regional: bool = False) -> Scene:
    """Fit whatever the options leave open, on a bounded part of the image. Regions are for `solve_by_regions`."""
    options = scene.options
    if options.covariance is not None and options.noise is not None:
        return scene
    from ._auto import choose_model  # SciPy's optimizers and filters are slow to import

    # A map of noise may be in a file, which only this thread may read.
    foreseen = options.measurements is None and "noise" not in options.maps
    choice = choose_model(scene.image, options, regional, partial(_realize, options) if foreseen else None)
    choice = replace(choice, limits=_limits_that_hold(choice, scene.image))
    noise = choice.noise if options.noise is None else options.noise
    return replace(scene, options=replace(options, covariance=choice.covariance, noise=noise), choice=choice)


def _realize(options: Options, covariance: Covariance, noise: float) -> object:
    """Leaves a model's trees in their caches."""
    noises = noise if options.noise is None else options.noise
    job = job_for(replace(options, covariance=covariance, noise=noises))
    return job.gaps_only and job.tree


def _limits_that_hold(choice: Choice | None, image: Source) -> Limits:
    return confirmed(choice.limits, [image], driver_for(image).gather) if choice else NO_LIMITS


def solved(scene: Scene, driver: Driver) -> Estimate:
    """The estimate of a scene whose model is complete."""
    outcome = totals = driver.solve(scene)
    options = scene.options
    if scene.margin:  # whose pixels would count twice in the likelihood and the trend
        plain = _unwrapped(scene)
        options, totals = plain.options, driver_for(plain.image).solve(plain)
    assert options.covariance is not None
    (mean, std), errors, choice = outcome.images, outcome.errors, scene.choice
    if choice and not is_lazy(scene.image):  # A plan's image need not be the one that its choice saw.
        choice = replace(choice, limits=_limits_that_hold(choice, scene.image))
    if choice and choice.limits != NO_LIMITS:
        mean = np.clip(mean, *choice.limits)
        errors = errors if is_lazy(mean) else LimitedErrors(errors, mean, choice.limits)
    return Estimate(
        mean,
        std,
        options.covariance,
        options.noise,
        totals.log_likelihood,
        totals.coefficients,
        options.spacing,
        options.accuracy,
        outcome.residual,
        outcome.iterations,
        choice,
        _errors=errors,
    )


def estimate_image(image: Source, arguments: Arguments, *, may_be_empty: bool = False) -> Estimate:
    """The whole way, for an array or a Dask array."""
    driver = driver_for(image, arguments.threads)
    image = image if is_lazy(image) else _read_for(image, arguments)
    scene = prepare(without_sentinels(image), arguments, driver)
    options = scene.options
    if options.measurements is not None and np.isnan(scene.image).all():
        to_fit = options.covariance is None or options.noise is None
        if to_fit or np.isnan(options.measurements.values).all():
            raise NothingObservedError(
                f"{NOTHING_OBSERVED}. Measurements alone will do only with a covariance and a noise"
            )
    return solved(replace(choose(scene), may_be_empty=may_be_empty), driver)


def estimate_with_ranks(image: Floats, ranks: tuple[int, ...], **arguments: Any) -> tuple[Floats, Floats]:
    """The mean and std from "balanced" trees of other ranks, for an image in memory and a given model."""
    options = check_options(image.shape, Arguments(**arguments))
    return TreeSolver(options, np.isnan(image), job_for(options, ranks=ranks)).solve(image)[:2]
