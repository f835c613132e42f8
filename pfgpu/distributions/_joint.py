"""What a model's method returns, as one distribution."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pfgpu.distributions.base import Distribution, unless_missing
from pfgpu.tracing.functions import total
from pfgpu.tracing.values import Value, where
from pfgpu.tracing.vectors import Vector, elementwise, lift, objects, vector


class Deterministic(Distribution):
    def __init__(self, value: Any) -> None:
        self._value = Vector(value.items.copy()) if isinstance(value, Vector) else value
        self.event_shape = objects(value).shape

    def sample(self, rng: Any, size: Any = None) -> Any:
        return self._value

    def log_prob(self, z: Any) -> Any:
        def score(z: Any, value: Any) -> Any:
            return unless_missing(z, where(z == value, 0.0, -np.inf))

        return elementwise(score, z, self._value)


class Independent(Distribution):
    """Its parts' components, end to end."""

    def __init__(self, parts: list[Any]) -> None:
        self.parts = parts
        self.event_shape = (sum(math.prod(shape_of(part)) for part in parts),)

    def sample(self, rng: Any, size: Any = None) -> Any:
        return vector([x for part in self.parts for x in objects(part.sample(rng)).flat])

    def log_prob(self, z: Any) -> Any:
        items, terms = objects(z).reshape(-1).tolist(), []
        for part in self.parts:
            count = math.prod(shape := shape_of(part))
            own, items = items[:count], items[count:]
            term = summed(part.log_prob(vector(own, shape)))
            terms.append(unless_missing(own[0], term) if count == 1 else term)
        return total(terms)


def shape_of(distribution: Any) -> tuple[int, ...]:
    return getattr(distribution, "event_shape", ())


def summed(terms: Any) -> Any:
    """The log-probability of independent components, from theirs."""
    if isinstance(terms, Value):
        return terms
    items = objects(terms)
    return total(items.flat) if items.ndim else items[()]


def as_distribution(returned: Any, method: str) -> Any:
    """A tuple means independent components, and a plain expression a deterministic one."""
    if isinstance(returned, Distribution) or hasattr(type(returned), "log_prob"):
        return returned
    mixed = isinstance(returned, np.ndarray) and returned.dtype == object and returned.ndim == 1
    if mixed or isinstance(returned, tuple | list):
        return Independent([as_distribution(part, method) for part in returned])
    try:
        return Deterministic(lift(returned))
    except TypeError:
        raise TypeError(
            f"the model's {method} must return a pfgpu distribution, an expression or a tuple of "
            f"them, not {returned!r}"
        ) from None
