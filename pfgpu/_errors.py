"""The errors and warnings that pfgpu raises."""

from __future__ import annotations

import sys
import traceback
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


def users_line(error: BaseException | None = None) -> str:
    """The line of the user's code that an error came from, or else the one that is running, as
    " at FILE:LINE (`code`)".
    """
    frames = traceback.extract_tb(error.__traceback__) if error else traceback.extract_stack()
    own = [frame.filename.startswith(PACKAGE) for frame in frames]
    last_call = max((k for k, f in enumerate(frames) if own[k] and f.name == "_call"), default=0)
    outside = [frame for k, frame in enumerate(frames) if k >= last_call and not own[k]]
    # Between pfgpu and the user's code may be dataclasses.replace, and a constructor that it wrote.
    between = ("contextlib.py", "dataclasses.py", "<string>")
    outside = [frame for frame in outside if Path(frame.filename).name not in between] or outside
    if not outside:
        return ""
    # The first such frame is the model's method. Deeper ones in its folder are its helpers.
    folder = Path(outside[0].filename).parent
    frame = [frame for frame in outside if Path(frame.filename).parent == folder][-1]
    return f" at {frame.filename}:{frame.lineno}" + (f" (`{frame.line}`)" if frame.line else "")
