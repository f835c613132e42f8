"""A model, run on arrays of particles."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pfgpu._errors import PACKAGE, ModelError
from pfgpu.devices.base import Array, Device
from pfgpu.devices.launch import Clock, ceil_div
from pfgpu.devices.random import Purpose
from pfgpu.models import _calls
from pfgpu.models._calls import Shape
from pfgpu.tracing.columns import ArrayScope
from pfgpu.tracing.escape import OpenScope
from pfgpu.tracing.tables import tables_of
from pfgpu.tracing.values import LIFTER, Observed, vector

_FEWEST_OPEN = 97  # OpenScope tells particles from components by their number


def users_line(error: BaseException) -> str:
    """The line of the user's code that an error came from, as " at FILE:LINE (`code`)"."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames if not frame.filename.startswith(PACKAGE)]
    if not outside:
        return ""
    # The first such frame is the model's method. Deeper ones in its folder are its helpers.
    folder = Path(outside[0].filename).parent
    frame = [frame for frame in outside if Path(frame.filename).parent == folder][-1]
    return f" at {frame.filename}:{frame.lineno}" + (f" (`{frame.line}`)" if frame.line else "")


class ArrayModel:
    """States are (components, n) arrays. `clock` says which random numbers to use."""

    def __init__(self, model: Any, device: Device, dtype: Any, shape: Shape = ()) -> None:
        self._model, self._device, self._dtype = model, device, np.dtype(dtype)
        self.shape = shape
        self._open: set[str] = set()  # the methods that have needed real arrays

    def initial(self, n: int, clock: Clock) -> Array:
        def call(scope: ArrayScope, x: Any) -> list[Any]:
            self.shape, items = _calls.initial(self._model, scope)
            return items

        return self._run("initial", call, None, n, clock, Purpose.PREDICT)

    def transition(self, x: Array, t: int, u: Any, clock: Clock) -> Array:
        def call(scope: ArrayScope, x: Any) -> list[Any]:
            return _calls.transition(self._model, self.shape, x, t, u, scope)

        return self._run("transition", call, x, x.shape[1], clock, Purpose.PREDICT)

    def log_likelihood(self, z: np.ndarray, x: Array, t: int, u: Any) -> Array:
        def call(scope: ArrayScope, x: Any) -> list[Any]:
            observed = vector(map(Observed, z.flat), z.shape)
            return [_calls.log_likelihood(self._model, observed, x, t, u)]

        return self._run("log_likelihood", call, x, x.shape[1], Clock(), Purpose.OBSERVE)[0]

    def observe(self, x: Array, t: int, u: Any, clock: Clock) -> tuple[Shape, Array]:
        shapes = []

        def call(scope: ArrayScope, x: Any) -> list[Any]:
            shape, items = _calls.observation(self._model, x, t, u, scope)
            shapes.append(shape)
            return items

        drawn = self._run("observation", call, x, x.shape[1], clock, Purpose.OBSERVE)
        return shapes[-1], drawn

    def observation_shape(self, x: Array, t: int, u: Any) -> Shape:
        shapes = []

        def call(scope: ArrayScope, x: Any) -> list[Any]:
            scope.checking = False  # these particles may never be observed
            shapes.append(_calls.observation_shape(self._model, x, t, u))
            return [0.0]

        self._run("log_likelihood", call, x, x.shape[1], Clock(), Purpose.OBSERVE)
        return shapes[-1]

    def _run(
        self,
        method: str,
        call: Callable[[ArrayScope, Any], list[Any]],
        x: Array,
        n: int,
        clock: Clock,
        purpose: Purpose,
    ) -> Array:
        xp = self._device.xp

        def attempt(kind: type[ArrayScope], copies: int) -> Array:
            sampler = self._device.sampler(clock, purpose, n * copies, self._dtype)
            scope = kind(xp, n * copies, self._dtype, sampler)
            rows = (
                []
                if x is None
                else [x[k] if copies == 1 else xp.tile(x[k], copies) for k in range(len(x))]
            )
            state = vector(map(scope.wrap, rows), self.shape) if rows else None
            lifting = LIFTER.set(scope.lift if isinstance(scope, OpenScope) else None)
            try:
                return xp.stack([scope.data(item)[:n] for item in call(scope, state)])
            finally:
                LIFTER.reset(lifting)

        with np.errstate(all="ignore"), tables_of(self._model):
            if method not in self._open:
                try:
                    return attempt(ArrayScope, 1)
                except ModelError:
                    raise
                except Exception:  # if it is a mistake in the model, it comes again below
                    pass
            result = attempt(OpenScope, ceil_div(_FEWEST_OPEN, n))
            self._open.add(method)
            return result
