"""The setting that model code runs in. The model sees it as `rng`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from pfgpu.tracing.values import (
    NUMBER,
    Operators,
    Untraceable,
    Value,
    Vector,
    objects,
    vector,
    wrap,
)

#: Set while model code may hold plain arrays with one value a particle. It turns them into Values.
LIFTER: ContextVar[Callable[[Any], Any] | None] = ContextVar("lifter", default=None)


class Observed(np.float64):
    """A component of the observation on the array path, where it is an ordinary number."""


class Scope(ABC):
    @abstractmethod
    def apply(self, name: str, args: Sequence[Any]) -> Any:
        """A ufunc, or another operation of codegen.TEMPLATES, on scalars."""

    @abstractmethod
    def draw(self, kind: str, *parameters: Any) -> Any:
        """One of devices.random.DRAWS for each particle."""

    @abstractmethod
    def require(self, condition: Any, complaint: str) -> None: ...

    @abstractmethod
    def is_condition(self, value: Any) -> bool:
        """Whether a scalar is True or False, as opposed to a number."""

    @abstractmethod
    def take(self, table: np.ndarray, indices: Sequence[Any]) -> Any:
        """table[indices], with one index for each axis, all in range."""

    @abstractmethod
    def interpolate(self, x: Any, xs: np.ndarray, ys: np.ndarray) -> Any: ...

    def missing(self, value: Any) -> np.ndarray | None:
        """For a component of the observation: in which filters it is missing, if in any."""
        return None

    def per_filter(self, values: np.ndarray) -> Any:
        """A constant that differs between the filters of a batch."""
        raise NotImplementedError

    def call(self, function: Callable[..., Any], name: str, args: Any, kwargs: Any) -> Any:
        raise Untraceable(f"{name}, called this way, has no kernel")

    def as_array(self, value: Vector) -> np.ndarray:
        return value.items.copy()

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"a model's rng has no {name!r}: draw with a distribution, as in Normal(0, 1).sample(rng)"
        )


def missing_in(z: Any) -> np.ndarray | None:
    """If z is a component of the observation that is missing anywhere, in which filters."""
    if isinstance(z, Observed):
        return np.array([True]) if math.isnan(z) else None
    return z.scope.missing(z) if isinstance(z, Value) else None


def lift(value: Any) -> Any:
    """A number, a Value, a Vector, or an array with no particles in it."""
    if isinstance(value, (Operators, *NUMBER)):
        return value
    if isinstance(value, list | tuple):
        parts = [lift(part) for part in value]
        if not any(isinstance(part, Operators | Observed) for part in parts):
            return lift(np.array(parts))
        items = [objects(part) for part in parts]
        if len({item.shape for item in items}) > 1:
            raise ValueError(f"cannot make one array of shapes {[item.shape for item in items]}")
        return vector((x for item in items for x in item.flat), (len(items), *items[0].shape))
    if (lifter := LIFTER.get()) is not None and isinstance(lifted := lifter(value), Operators):
        return lifted
    if hasattr(value, "__cuda_array_interface__"):
        return value
    array = np.asarray(value)
    if array.dtype == object and all(isinstance(x, (Value, *NUMBER)) for x in array.flat):
        return wrap(array)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"expected real numbers, not {value!r}")
    return array if array.ndim else array[()]
