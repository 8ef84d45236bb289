"""Kriging in one call."""

from typing import Any

from numpy.typing import ArrayLike

from .._checks import one_of
from .._threads import thread_count
from ._fit import complete
from ._frame import Trend
from ._model import Kriging
from ._places import Grid, Targets
from ._results import Prediction
from ._stations import Stations

DENSE_UP_TO = 4000


def krige(
    points: ArrayLike,
    values: ArrayLike,
    targets: ArrayLike | Grid,
    covariance: Any = None,
    noise: ArrayLike | None = None,
    trend: Trend = 0,
    *,
    mean: float | None = None,
    target_trend: ArrayLike | None = None,
    geographic: bool = False,
    method: str = "auto",
    resolution: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Prediction:
    """Estimate a field, and the error of the estimate, from values at scattered points.

    Parameters
    ----------
    points : array, (n, dim)
        The stations. A flat array holds points on a line.
    values : array, (n,)
        NaN or masked values are dropped, and values at one place are combined; the result counts both.
    targets : array, (..., dim), or Grid
        Where to estimate.
    covariance : Covariance or callable, optional
        By default a Matérn model is fitted.
    noise : float or array, (n,), optional
        The variance of the measurement error, or nugget. By default it is fitted; 0 interpolates exactly.
    trend : int, array, callable or None
        The unknown part of the mean: the degree of a polynomial (0 is ordinary kriging); or a constant plus
        covariates, shaped (n, p) or as a function of points. None is a known mean of zero.
    mean : float, optional
        A known mean, for simple kriging.
    target_trend : array, (..., p), optional
        The covariates at the targets, if `trend` is an array.
    geographic : bool
        Coordinates are longitude and latitude in degrees, and lengths are in kilometres.
    method : {"auto", "dense", "tree"}
        "dense" is exact and takes O(n³). "tree" moves points in the plane onto a grid for the tree estimator;
        "auto" does so beyond 4000 places.
    resolution : float, optional
        The largest spacing of that grid; by default it suits the points and the targets.
    threads : int, optional
    progress : bool, optional

    Returns
    -------
    Prediction
    """
    method, workers = one_of("method", method, ("auto", "dense", "tree")), thread_count(threads)
    stations = Stations.of(points, values, noise, trend, mean, geographic)
    places = Targets(targets, stations.frame.dim, target_trend)
    model, variances = complete(stations, covariance)
    return Kriging._of(stations, model, variances)._predict(places, workers, progress)
