"""Stationary covariance models, shared by every estimator in the library."""

from ._base import Covariance, Sum
from ._custom import Custom, as_covariance
from ._matern import Matern
from ._models import Cauchy, Exponential, Gaussian, PowerLaw, Spherical

__all__ = [
    "Cauchy",
    "Covariance",
    "Custom",
    "Exponential",
    "Gaussian",
    "Matern",
    "PowerLaw",
    "Spherical",
    "Sum",
    "as_covariance",
]
