"""Pictures of results. Drawing needs Matplotlib, from the ``plot`` extra."""

from ._figure import check_path, new_figure, save

__all__ = ["check_path", "new_figure", "save"]

from ._image import estimate

__all__ += ["estimate"]

# Series: import from ._series here, then __all__ += [...]

# Sampling design: import from ._design here, then __all__ += [...]
