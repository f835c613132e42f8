"""Functions of the particles that are summarised beside the state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pfgpu.devices.base import Array
from pfgpu.devices.launch import Clock
from pfgpu.devices.random import Purpose
from pfgpu.models import _calls
from pfgpu.models._arrays import ArrayModel
from pfgpu.models._calls import Shape
from pfgpu.tracing.scope import Scope
from pfgpu.tracing.vectors import objects

OBSERVATION = "observation"


class Derived:
    """The user's `functions` of (x, t, u); or, with none, a draw of the model's observation."""

    def __init__(self, functions: Any = None, levels: np.ndarray | None = None) -> None:
        if functions is not None and not (
            isinstance(functions, Mapping)
            and all(isinstance(name, str) and callable(f) for name, f in functions.items())
        ):
            raise TypeError(
                "expect must be a dict from names to functions of (x, t, u), such as "
                f"{{'risk': lambda x, t, u: x > 3}}, not {functions!r}"
            )
        self.functions: dict[str, Callable[..., Any]] = dict(functions or {})
        self.levels = levels
        self.shapes: dict[str, Shape] = {}  # known once they have been called

    def __call__(self, model: Any, x: Any, t: int, u: Any, rng: Scope) -> list[Any]:
        if not self.functions:
            return self._checked(OBSERVATION, *_calls.observation(model, x, t, u, rng))
        found = []
        for name, function in self.functions.items():
            if (returned := function(np.copy(x), t, _calls.indexable(u))) is None:
                raise TypeError(f"expect[{name!r}] returned None; is a `return` missing?")
            items = objects(returned)
            if items.ndim > 1 or not items.size:
                raise ValueError(
                    f"expect[{name!r}] must give a scalar or a vector, not {items.shape}"
                )
            found += self._checked(name, items.shape, list(items.flat))
        return found

    def on_arrays(self, arrays: ArrayModel, x: Array, t: int, u: Any, clock: Clock) -> Array:
        def call(scope: Scope, x: Any) -> list[Any]:
            return self(arrays.model, x, t, u, scope)

        name, others = "expect" if self.functions else OBSERVATION, tuple(self.functions.values())
        return arrays.run(
            name, call, x.shape[1], x, clock=clock, purpose=Purpose.OBSERVE, others=others
        )

    def _checked(self, name: str, shape: Shape, items: list[Any]) -> list[Any]:
        if self.shapes.setdefault(name, shape) != shape:
            raise ValueError(f"{name} must keep its shape, {self.shapes[name]}, and has {shape}")
        return items

    @property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.shapes.values())
