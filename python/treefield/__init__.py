"""Gaussian inference in O(N) on multiscale trees.

Fill and denoise images with an error map (`estimate`), measure the roughness of a series (`series`), krige
points (`krige`), decide where to measure next (`design`), and build multiscale models (`mar`).
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._threads import instruction_set as instruction_set

__version__ = "0.1.0"

# Everything else loads on first use, so that importing the package stays cheap.
_PACKAGES = ("covariance", "design", "image", "io", "kriging", "mar", "plot", "series")
_NAMES = {
    "covariance": (
        "Cauchy",
        "Covariance",
        "Custom",
        "Exponential",
        "Gaussian",
        "Matern",
        "PowerLaw",
        "Spherical",
        "Sum",
    ),
    "image": ("ConvergenceError", "Estimate", "Plan", "estimate", "fit_covariance", "plan", "simulate"),
    "kriging": ("krige",),
}
_HOMES = {name: package for package, names in _NAMES.items() for name in names}

__all__ = ["instruction_set", *_PACKAGES, *_HOMES]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _PACKAGES:
            return _import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted(__all__)
