"""Pictures of results. Drawing needs Matplotlib, from the ``plot`` extra."""

from ._figure import check_path, new_figure, save

__all__ = ["check_path", "new_figure", "save"]

from ._image import estimate

__all__ += ["estimate"]

from ._series import forecast, hurst_curve, hurst_posterior  # noqa: E402

__all__ += ["forecast", "hurst_curve", "hurst_posterior"]

from ._design import error_curve, gain_map, kriged_map, leaf_set

__all__ += ["error_curve", "gain_map", "kriged_map", "leaf_set"]
