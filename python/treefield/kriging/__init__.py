"""Kriging of scattered points: simple, ordinary and universal, in any dimension and on the sphere."""

from ._krige import krige
from ._model import Kriging
from ._places import Grid
from ._results import LeaveOneOut, Prediction

__all__ = ["Grid", "Kriging", "LeaveOneOut", "Prediction", "krige"]
