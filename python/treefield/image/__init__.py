"""Filling and denoising images, with an error map."""

from ._estimate import estimate, plan
from ._exact import ConvergenceError
from ._plan import Plan
from ._result import Estimate
from ._simulate import simulate

__all__ = ["ConvergenceError", "Estimate", "Plan", "estimate", "plan", "simulate"]
