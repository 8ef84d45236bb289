"""The automatic model: fit candidates, choose on held-out gaps, and calibrate the error map."""

from ._calibration import Calibration
from ._choice import Choice, Score, choose_model

__all__ = ["Calibration", "Choice", "Score", "choose_model"]
