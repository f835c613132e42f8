"""A model, run on arrays of particles."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pfgpu._errors import ModelError, users_line, warn
from pfgpu.devices.base import Array, Device
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import Clock, ceil_div
from pfgpu.devices.random import Purpose
from pfgpu.models import _calls
from pfgpu.models._calls import Shape
from pfgpu.tracing.columns import ArrayScope
from pfgpu.tracing.escape import OpenScope
from pfgpu.tracing.scope import SCOPE, Reach
from pfgpu.tracing.surroundings import made_ready
from pfgpu.tracing.values import Observed
from pfgpu.tracing.vectors import vector

Call = Callable[..., list[Any]]  # (scope, a particle for each array given) -> scalars
_OPEN = Reach.EVERYTHING + 1
_FEWEST_OPEN = 97  # OpenScope tells particles from components by their number
_NO_DRAWS = Clock()


def observed(z: np.ndarray) -> Any:
    return vector(map(Observed, z.flat), z.shape)


class ArrayModel:
    """States are (components, n) arrays. `clock` says which random numbers to use.

    A method is tried with ever more of its surroundings made ready, and at last on real arrays.
    From Reach.EVERYTHING on, it runs on at least _FEWEST_OPEN particles. That sets the random
    numbers that a seeded simulation gets, so the reach that an operation needs must never change.
    """

    closed: type[ArrayScope] = ArrayScope

    def __init__(self, model: Any, device: Device, dtype: Any, shape: Shape = ()) -> None:
        self.model, self.device, self.dtype, self.shape = model, device, np.dtype(dtype), shape
        self.reaches: dict[str, int] = {}  # what each method has needed

    def is_open(self, method: str) -> bool:
        return self.reaches.get(method) == _OPEN

    def initial(self, n: int, clock: Clock) -> Array:
        def call(scope: ArrayScope) -> list[Any]:
            self.shape, items = _calls.initial(self.model, scope)
            return items

        return self.run("initial", call, n, clock=clock)

    def transition(self, x: Array, t: int, u: Any, clock: Clock) -> Array:
        def call(scope: ArrayScope, x: Any) -> list[Any]:
            return _calls.transition(self.model, self.shape, x, t, u, scope)

        return self.run("transition", call, x.shape[1], x, clock=clock)

    def guided(self, z: np.ndarray, x: Array, t: int, u: Any, clock: Clock) -> tuple[Array, Array]:
        """Draws from the proposal, and the log of transition over proposal at them."""

        def call(scope: ArrayScope, x: Any) -> list[Any]:
            items, ratio = _calls.guided(self.model, self.shape, observed(z), x, t, u, scope)
            return [*items, ratio]

        rows = self.run("proposal", call, x.shape[1], x, clock=clock)
        return rows[:-1], rows[-1]

    def log_likelihood(self, z: np.ndarray, x: Array, t: int, u: Any) -> Array:
        def call(scope: ArrayScope, x: Any) -> list[Any]:
            return [_calls.log_likelihood(self.model, observed(z), x, t, u)]

        return self.run("log_likelihood", call, x.shape[1], x)[0]

    def lookahead(self, z: np.ndarray, x: Array, t: int, u: Any) -> Array:
        def call(scope: ArrayScope, x: Any) -> list[Any]:
            return [_calls.lookahead(self.model, observed(z), x, t, u)]

        return self.run("lookahead", call, x.shape[1], x)[0]

    def log_transition(self, new: Array, x: Array, t: int, u: Any, checking: bool) -> Array:
        def call(scope: ArrayScope, new: Any, x: Any) -> list[Any]:
            scope.checking = checking
            return [_calls.log_transition(self.model, new, x, t, u)]

        return self.run("transition's density", call, x.shape[1], new, x)[0]

    def observe(self, x: Array, t: int, u: Any, clock: Clock) -> tuple[Shape, Array]:
        shapes = []

        def call(scope: ArrayScope, x: Any) -> list[Any]:
            shape, items = _calls.observation(self.model, x, t, u, scope)
            shapes.append(shape)
            return items

        drawn = self.run("observation", call, x.shape[1], x, clock=clock, purpose=Purpose.OBSERVE)
        return shapes[-1], drawn

    def observation_shape(self, x: Array, t: int, u: Any) -> Shape:
        shapes = []

        def call(scope: ArrayScope, x: Any) -> list[Any]:
            scope.checking = False  # these particles may never be observed
            shapes.append(_calls.observation_shape(self.model, x, t, u))
            return [0.0]

        self.run("log_likelihood", call, x.shape[1], x)
        return shapes[-1]

    def run(
        self,
        method: str,
        call: Call,
        n: int,
        *states: Array,
        clock: Clock = _NO_DRAWS,
        purpose: int = Purpose.PREDICT,
        others: tuple[Any, ...] = (),
    ) -> Array:
        """(scalars, n). `others` are the user's functions that `call` uses, beside the model."""
        reach, obstacle = self.reaches.get(method, Reach.ATTRIBUTES), None
        with np.errstate(all="ignore"):
            while reach < _OPEN:
                try:
                    rows = self._attempt(reach, call, n, states, clock, purpose, others)
                except ModelError:
                    raise
                except Exception as error:  # if it is a mistake in the model, it comes again below
                    reach, obstacle = reach + 1, error
                else:
                    self.reaches[method] = reach
                    return rows
            rows = self._attempt(reach, call, n, states, clock, purpose, others)
        if obstacle is not None and self.device.is_gpu:
            warn(
                f"the model's {method} runs on the host, with every particle copied there and back "
                f"at each step, because it needs real arrays{users_line(obstacle)}: {obstacle}"
            )
        self.reaches[method] = reach
        return rows

    def _attempt(
        self, reach: int, call: Call, n: int, states: Any, clock: Clock, purpose: int, others: Any
    ) -> Array:
        device, is_open = self.device, reach == _OPEN
        copies = ceil_div(_FEWEST_OPEN, n) if reach >= Reach.EVERYTHING else 1
        if is_open and device.is_gpu:
            device, states = Cpu(), [device.to_host(x) for x in states]
        xp, sampler = device.xp, device.sampler(clock, purpose, n * copies, self.dtype)
        scope = (OpenScope if is_open else self.closed)(xp, n * copies, self.dtype, sampler)
        scope.reach = Reach(min(reach, Reach.EVERYTHING))
        if copies > 1:
            states = [xp.tile(x, (1, copies)) for x in states]
        particles = [
            vector([scope.wrap(x[k]) for k in range(len(x))]) if self.shape else scope.wrap(x[0])
            for x in states
        ]
        token = SCOPE.set(scope)
        try:
            with made_ready(self.model, scope.reach, *others, tables=not is_open):
                rows = [scope.data(item)[:n] for item in call(scope, *particles)]
        finally:
            SCOPE.reset(token)
        return self.device.fetch(rows[0][None].copy() if len(rows) == 1 else xp.stack(rows))
