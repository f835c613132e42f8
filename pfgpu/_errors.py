"""The errors and warnings that pfgpu raises."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import Any

PACKAGE = str(Path(__file__).parent)


class FilterError(Exception):
    """A filter cannot go on.

    Where a step failed, `step` is its time t, `filter` the index in the batch (or None), and
    `result` holds the steps of this call that finished before it.
    """

    step: int | None = None
    filter: int | None = None
    result: Any = None


class DeviceError(FilterError):
    """The device is missing, or too small."""


class CompileError(FilterError):
    """The compiled path is not available for this model or this machine."""


class CheckpointError(FilterError, ValueError):
    """A checkpoint is damaged, or belongs to another filter."""


class ModelError(FilterError, ValueError):
    """A model or a resampler gave a value that is not allowed, such as a negative scale."""


class FilterWarning(UserWarning):
    """The filter goes on, but more slowly or less accurately than was asked."""


def warn(message: str) -> None:
    """Issue a FilterWarning that points at the nearest caller outside the package."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, FilterWarning, stacklevel=level)
