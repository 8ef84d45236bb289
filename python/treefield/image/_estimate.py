"""The entry points for images."""

from collections.abc import Callable
from typing import Any

from ..covariance import Covariance
from ._options import check_options
from ._plan import Effort, Plan, finish, prepare, read_image, smooth
from ._result import Estimate


def estimate(
    image: Any,
    covariance: Covariance | Callable[..., Any] | None = None,
    noise: Any = None,
    mean: Any = None,
    spacing: float | tuple[float, float] = 1.0,
    accuracy: str = "balanced",
    threads: int | None = None,
    *,
    trend: Any = 0,
    tolerance: float = 1e-6,
    max_iterations: int = 500,
    progress: bool | None = None,
) -> Estimate:
    """Fill the gaps of an image and denoise it, with an error map, in O(N).

    Parameters
    ----------
    image : array, DataArray or Dask array
        NaN or masked pixels are missing. It is never changed.
    covariance : Covariance or callable, optional
        The field's covariance. By default one is chosen, and ``std`` calibrated, on held-out gaps.
    noise : float or array, optional
        The variance of the measurement noise, for all pixels or for each. It may be zero. Fitted by default.
    mean : float or array, optional
        The field's mean, if it is known. By default ``trend`` is fitted, and its uncertainty is part of ``std``.
    spacing : float or pair
        The distance between rows and between columns, in the unit of the covariance's length.
    accuracy : {"balanced", "fast", "exact"}
        "fast" is one small tree, whose seams may show in wide gaps. "balanced" blends larger, shifted trees. "exact"
        solves the kriging equations for the mean by conjugate gradients.
    threads : int, optional
        By default every core. The result does not depend on it.
    trend : int or array
        The degree of a polynomial, or covariates shaped ``(rows, columns)`` or ``(k, rows, columns)``, to which a
        constant is added.
    tolerance, max_iterations : float and int
        For "exact": the relative residual to reach, and the steps allowed.
    progress : bool, optional
        Show a progress bar. By default, only on a terminal and after a second.

    Returns
    -------
    Estimate

    Raises
    ------
    ConvergenceError
        If "exact" does not reach the tolerance.
    """
    effort = Effort(tolerance, max_iterations, progress)
    values = read_image(image, accuracy)
    options = check_options(values.shape, covariance, noise, mean, spacing, accuracy, threads, trend)
    solver, choice = prepare(values, options)
    return finish(solver, values, smooth(solver, values, effort), choice, effort)


def plan(
    image: Any,
    covariance: Covariance | Callable[..., Any] | None = None,
    noise: Any = None,
    mean: Any = None,
    spacing: float | tuple[float, float] = 1.0,
    accuracy: str = "balanced",
    threads: int | None = None,
    *,
    trend: Any = 0,
    tolerance: float = 1e-6,
    max_iterations: int = 500,
    progress: bool | None = None,
) -> Plan:
    """Prepare to estimate many images that have this image's mask.

    The arguments are those of `estimate`; whatever is fitted is fitted to this image. The plan holds the error map,
    and the factors too if they fit in a third of the free memory.
    """
    values = read_image(image, accuracy)
    options = check_options(values.shape, covariance, noise, mean, spacing, accuracy, threads, trend)
    return Plan(values, options, Effort(tolerance, max_iterations, progress))
