"""The setting that model code runs in. The model sees it as `rng`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pfgpu.tracing.values import (
    Observed,
    Untraceable,
    Value,
    Vector,
)


class Scope:
    """Not an ABC, whose isinstance is slow."""

    def apply(self, name: str, args: Sequence[Any]) -> Any:
        """A ufunc, or another operation of codegen.TEMPLATES, on scalars."""
        raise NotImplementedError

    def draw(self, kind: str, *parameters: Any) -> Any:
        """One of devices.random.DRAWS for each particle."""
        raise NotImplementedError

    def require(self, condition: Any, complaint: str) -> None:
        raise NotImplementedError

    def is_condition(self, value: Any) -> bool:
        """Whether a scalar is True or False, as opposed to a number."""
        raise NotImplementedError

    def take(self, table: np.ndarray, indices: Sequence[Any]) -> Any:
        """table[indices], with one index for each axis, all in range."""
        raise NotImplementedError

    def interpolate(self, x: Any, xs: np.ndarray, ys: np.ndarray) -> Any:
        raise NotImplementedError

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

    def _use_a_distribution(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("in a model, draw with a distribution, as in Normal(0, 1).sample(rng)")

    random = uniform = integers = choice = normal = standard_normal = _use_a_distribution
    exponential = gamma = beta = binomial = poisson = multivariate_normal = _use_a_distribution


def missing_in(z: Any) -> np.ndarray | None:
    """If z is a component of the observation that is missing anywhere, in which filters."""
    if isinstance(z, Observed):
        return np.array([True]) if math.isnan(z) else None
    return z.scope.missing(z) if isinstance(z, Value) else None
