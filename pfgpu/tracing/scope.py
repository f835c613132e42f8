"""The setting that model code runs in. The model sees it as `rng`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from enum import IntEnum
from typing import Any

import numpy as np

from pfgpu.tracing.operators import Untraceable


class Reach(IntEnum):
    """How much of the model's surroundings is made ready for particles. Each costs more time."""

    NOTHING = 0
    ATTRIBUTES = 1  # the model's own arrays can be indexed
    EVERYTHING = 2  # so can all that its code names, and its `np` builds vectors


class Scope:
    """Not an ABC, whose isinstance is slow."""

    dtype: np.dtype
    reach = Reach.NOTHING
    #: Whether plain arrays may hold one value a particle. `lift` turns them into Values.
    open = False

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

    def take(self, table: Any, indices: Sequence[Any]) -> Any:
        """table[indices], with one index for each axis. One out of range stops the filter."""
        raise NotImplementedError

    def choose(self, items: Sequence[Any], index: Any) -> Any:
        """items[index], of scalars; or None where the scope has no better way than comparing."""
        return None

    def interpolate(self, x: Any, xs: Any, ys: Any) -> Any:
        raise NotImplementedError

    def missing(self, value: Any) -> Any:
        """For a component of the observation that may be missing, whether it is; else None."""
        return None

    def loop(
        self, count: Any, body: Callable[[Any, list[Any]], list[Any]], items: list[Any]
    ) -> Any:
        """`repeat` on a list of scalars; or None where a loop in Python is the way."""
        return None

    def call(self, function: Callable[..., Any], name: str, args: Any, kwargs: Any) -> Any:
        raise Untraceable(f"{name}, called this way, has no kernel")

    def lift(self, array: Any) -> Any:
        return array

    def as_array(self, items: np.ndarray, shared: bool) -> np.ndarray:
        """A vector's items for NumPy. If `shared`, a change to the one is a change to the other."""
        return items if shared else items.copy()

    def _use_a_distribution(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("in a model, draw with a distribution, as in Normal(0, 1).sample(rng)")

    random = uniform = integers = choice = normal = standard_normal = _use_a_distribution
    exponential = gamma = beta = binomial = poisson = multivariate_normal = _use_a_distribution


#: The scope of the model's method that is running.
SCOPE: ContextVar[Scope | None] = ContextVar("scope", default=None)
OUT_OF_RANGE = "an index is NaN or out of range"
