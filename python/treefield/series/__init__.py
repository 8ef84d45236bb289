"""Fractal series at any times: the Hurst exponent, its posterior, forecasts and simulation, in O(n)."""

from ._compare import DriftComparison, compare_drift
from ._fit import Fit, fit
from ._likelihood import Likelihood, graph_covariance, likelihood
from ._posterior import Posterior, posterior
from ._predict import Prediction
from ._process import Cauchy, Custom, Fbm, Fgn, Mbm
from ._simulate import simulate

__all__ = [
    "Cauchy",
    "Custom",
    "DriftComparison",
    "Fbm",
    "Fgn",
    "Fit",
    "Likelihood",
    "Mbm",
    "Posterior",
    "Prediction",
    "compare_drift",
    "fit",
    "graph_covariance",
    "likelihood",
    "posterior",
    "simulate",
]
