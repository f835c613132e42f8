"""From a parameter's interval to the whole line, and back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Interval:
    """A logit between two bounds, a logarithm from one, and with none the value itself."""

    low: float = -math.inf
    high: float = math.inf

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}"

    @property
    def bounds(self) -> list[float]:
        return [bound for bound in (self.low, self.high) if math.isfinite(bound)]

    def holds(self, value: Any) -> Any:
        return (value > self.low) & (value < self.high)

    def free(self, value: Any) -> Any:
        with np.errstate(all="ignore"):
            if len(self.bounds) == 2:
                return np.log(value - self.low) - np.log(self.high - value)
            return np.log(abs(value - self.bounds[0])) if self.bounds else value

    def value(self, free: Any) -> Any:
        """This is traced too, where each particle has its own."""
        if len(self.bounds) == 2:
            return self.low + (self.high - self.low) / (1 + np.exp(-free))
        if not self.bounds:
            return free
        return self.low + np.exp(free) if math.isfinite(self.low) else self.high - np.exp(free)

    def log_jacobian(self, free: np.ndarray) -> Any:
        if len(self.bounds) == 2:
            return math.log(self.high - self.low) - np.logaddexp(0, free) - np.logaddexp(0, -free)
        return free if self.bounds else 0.0


def checked_start(name: str, given: Any, interval: Interval, limits: str) -> np.ndarray:
    """() or (count,) floats, strictly inside the interval."""
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
        raise TypeError(f"start[{name!r}] must be a number or a list of numbers, not {given!r}")
    if not (inside := interval.holds(values)).all():
        raise ValueError(
            f"start[{name!r}] is {values[~inside].flat[0]:g}, which is not strictly inside "
            f"{limits}, {interval}"
        )
    return values.astype(float)
