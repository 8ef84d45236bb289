"""What every package needs: checks, labels, threads, memory, progress and extras. No statistics."""

from ._checks import Floats, Integers, Mask, Seed, generator, integer, number, one_of, real_array
from ._encoding import CF_ATTRIBUTES, Encoding, UnusableError
from ._extras import require
from ._indices import index_array, parent_array, require_all_reached
from ._labels import (
    axis_step,
    describes_values,
    error_attributes,
    grid_period,
    grid_rotation,
    image_axes,
    is_longitude,
    is_time,
    states_classes,
    unwrapped,
)
from ._memory import available_memory, require_memory
from ._progress import Advance, progress_bar
from ._sentinels import (
    joined_survey,
    survey,
    undeclared_marks,
    warn_of_classes,
    without_marks,
    without_undeclared,
)
from ._threads import in_background, instruction_set, map_in_threads, serial_blas, thread_count

__all__ = [
    "CF_ATTRIBUTES",
    "Advance",
    "Encoding",
    "Floats",
    "Integers",
    "Mask",
    "Seed",
    "UnusableError",
    "available_memory",
    "axis_step",
    "describes_values",
    "error_attributes",
    "generator",
    "grid_period",
    "grid_rotation",
    "image_axes",
    "in_background",
    "index_array",
    "instruction_set",
    "integer",
    "is_longitude",
    "is_time",
    "joined_survey",
    "map_in_threads",
    "number",
    "one_of",
    "parent_array",
    "progress_bar",
    "real_array",
    "require",
    "require_all_reached",
    "require_memory",
    "serial_blas",
    "states_classes",
    "survey",
    "thread_count",
    "undeclared_marks",
    "unwrapped",
    "warn_of_classes",
    "without_marks",
    "without_undeclared",
]
