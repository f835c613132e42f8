"""Whatever a user passes as observations, as one checked array."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgpu._arguments import is_masked_array
from pfgpu._engines.base import Settings, Steps
from pfgpu._errors import ModelError
from pfgpu.devices import adopt, on_gpu, to_numpy
from pfgpu.devices.base import Array, Device
from pfgpu.models._calls import Shape
from pfgpu.models._inputs import as_input, input_rows


@dataclass(frozen=True)
class Layout:
    """One reading of an array's axes."""

    steps: int
    series: int  # 0 if all filters share one
    shape: Shape


class Intake:
    """Checks a filter's observations and inputs, before any work is done on them."""

    def __init__(self, settings: Settings, shape_at: Callable[[int, Any], Shape] | None) -> None:
        """`shape_at(t, u)` is what the model observes, if it has an `observation` to tell."""
        self._batch, self._device, self._dtype = settings.batch, settings.device, settings.dtype
        self._shape_at, self._most = shape_at, float(np.finfo(settings.dtype).max)
        self._expected: Shape | None = None

    def one(self, z: Any, u: Any, t: int) -> Steps:
        inputs = [as_input(u)]
        if (
            isinstance(z, float)
            and abs(z) <= self._most
            and (self._expected == () or not self._shape_at)
        ):
            return Steps(t, inputs, np.array(z, ndmin=3))
        array = _as_numbers(z, self._device)
        if array.ndim == 0 and array != array:
            return Steps(t, inputs)
        layout = self._layout(array.shape, t, inputs[0], single=True)
        return Steps(t, inputs, *_arrange(array, layout, self._dtype, t), layout.shape)

    def many(self, observations: Any, inputs: Any, t: int) -> Steps:
        array = _as_numbers(observations, self._device)
        if array.shape == (0,) or (array.ndim == 1 and (array != array).all()):
            return Steps(t, input_rows(inputs, len(array)))
        layout = self._layout(array.shape, t, next(iter(input_rows(inputs)), None), single=False)
        z, missing = _arrange(array, layout, self._dtype, t)
        return Steps(t, input_rows(inputs, layout.steps), z, missing, layout.shape)

    def _layout(self, given: Shape, t: int, u: Any, single: bool) -> Layout:
        found = _layouts(given, self._batch, single)
        known = self._expected is not None and _choose(found, self._expected)
        if not known and self._shape_at:
            with suppress(ModelError):  # the step itself reports that, with its number
                self._expected = self._shape_at(t, u.copy() if type(u) is np.ndarray else u)
        if (layout := _choose(found, self._expected)) is None:
            raise _wrong_shape(given, self._expected, self._batch, single)
        return layout


def _as_numbers(values: Any, device: Device) -> Array:
    """Floats with NaN for what is missing. An array stays on the GPU if the filter is there."""
    if on_gpu(values):
        array = device.fetch(adopt(values)[1]) if device.is_gpu else to_numpy(values)
    elif is_masked_array(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, _as_numbers(values.data, device))
    elif isinstance(values, list | tuple):
        array = _from_rows(values, device)
    elif values is None or type(values).__name__ == "NAType":
        array = np.array(np.nan)
    else:
        array = adopt(values)[1]
        if array.dtype == object:
            if array.ndim == 0 and not hasattr(values, "__float__"):
                raise TypeError(f"observations must be numbers, not {values!r}")
            array = _from_rows(array.tolist(), device) if array.ndim else np.array(float(values))
    if array.dtype.kind not in "biuf":
        shown = repr(values) if array.ndim == 0 else array.dtype
        raise TypeError(f"observations must be real numbers, not {shown}")
    return array.astype(np.float64, copy=False)


def _from_rows(rows: Any, device: Device) -> np.ndarray:
    if all(type(row) in (float, int) for row in rows):
        return np.array(rows, np.float64)
    parts = [to_numpy(_as_numbers(row, device)) for row in rows]
    shapes = {part.shape for part in parts if part.ndim or not np.isnan(part)}
    if len(shapes) > 1:
        raise ValueError(f"observations must all have one shape, not {sorted(shapes)}")
    shape = shapes.pop() if shapes else ()
    return np.array([np.broadcast_to(part, shape) for part in parts])  # a None is a missing row


def _layouts(given: Shape, batch: int | None, single: bool) -> list[Layout]:
    """The ways to read this shape, likeliest first. `single` means that it has no time axis."""
    found, time_axes = [], 0 if single else 1
    for series in (batch, None) if batch else (None,):
        rest = given if series is None else given[1:] if given[:1] == (series,) else None
        if rest is not None and len(rest) - time_axes in (0, 1):
            found.append(Layout(1 if single else rest[0], series or 0, rest[time_axes:]))
    return found


def _choose(found: list[Layout], expected: Shape | None) -> Layout | None:
    """The layout whose observations have the model's shape, if the model says what that is."""
    fitting = [layout for layout in found if expected in (None, layout.shape)]
    fitting += [layout for layout in found if {expected, layout.shape} == {(), (1,)}]
    if not fitting:
        return None
    return Layout(
        fitting[0].steps, fitting[0].series, fitting[0].shape if expected is None else expected
    )


def _wrong_shape(
    given: Shape, expected: Shape | None, batch: int | None, single: bool
) -> ValueError:
    tails: list[tuple[Any, ...]] = [(), ("m",)] if expected is None else [expected]
    allowed = [(*([] if single else ["T"]), *tail) for tail in tails]
    allowed += [(batch, *shape) for shape in allowed] if batch else []
    shapes = " or ".join(str(shape).replace("'", "") for shape in allowed)
    name = "the observation" if single else "observations"
    return ValueError(f"{name} must have shape {shapes} for this model, not {given}")


def _arrange(
    array: Array, layout: Layout, dtype: np.dtype, t: int
) -> tuple[Array, np.ndarray | None]:
    """(steps, series, components), and on the host which of them are missing, if any."""
    z = array.reshape(layout.series or 1, layout.steps, math.prod(layout.shape)).transpose(1, 0, 2)
    usable = abs(z) <= float(np.finfo(dtype).max)
    if usable.all():
        return z, None
    missing = to_numpy(z != z)
    if (bad := ~(to_numpy(usable) | missing)).any():
        row, series, k = np.argwhere(bad)[0].tolist()
        raise ValueError(
            "the observation at step "
            f"{t + row}{f' of series {series}' if layout.series else ''} is "
            f"{float(z[row, series, k]):g}, which is not finite in {dtype}; use NaN for a "
            "missing one"
        )
    return z, missing
