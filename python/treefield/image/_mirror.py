"""Carries a model between an array's axes and coordinates of which one runs against its axis."""

from dataclasses import replace
from typing import Any

from ..covariance import Covariance


def mirrored(model: Any) -> Any:
    """A covariance or a Choice as seen with one axis reversed. Anything else has no direction."""
    if isinstance(model, Covariance):
        angles = {
            name: -angle for name, angle in model.parameters.items() if name.endswith("angle") and angle
        }
        return model.with_parameters(angles) if angles else model
    if hasattr(model, "scores"):
        scores = tuple(replace(score, covariance=mirrored(score.covariance)) for score in model.scores)
        return replace(model, covariance=mirrored(model.covariance), scores=scores)
    return model
