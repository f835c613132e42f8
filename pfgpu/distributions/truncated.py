"""The normal distribution between two bounds."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pfgpu.distributions.base import Univariate
from pfgpu.tracing.values import apply, where

__all__ = ["TruncatedNormal"]

_NARROW = 0.05  # of a width times the steepest log-density, below which two cdfs would cancel


def _lower_side(loc: Any, scale: Any, low: Any, high: Any) -> tuple[Any, Any, Any]:
    """Standard bounds, mirrored if need be so that most lies below 0, where a cdf is accurate."""
    a, b = (low - loc) * (1 / scale), (high - loc) * (1 / scale)
    mirrored = a > -b
    return where(mirrored, -b, a), where(mirrored, -a, b), mirrored


def _log_mass(a: Any, b: Any, width: Any) -> Any:
    upper, middle = apply("log_normal_cdf", b), (a + b) * 0.5
    wide = upper + np.log(-np.expm1(apply("log_normal_cdf", a) - upper))
    series = np.log1p(width * width * (middle * middle - 1) * (1 / 24))
    narrow = np.log(width) + series - middle * middle * 0.5 - math.log(2 * math.pi) / 2
    return where(width * (1 - a) < _NARROW, narrow, wide)


class TruncatedNormal(Univariate):
    """Normal(loc, scale), given that it lies from `low` to `high`.

    The bounds are in the variable's own units, not in standard deviations as SciPy's are. Either
    may be infinite.
    """

    def __init__(self, loc: Any, scale: Any, low: Any = -np.inf, high: Any = np.inf) -> None:
        super().__init__(loc, scale, low, high)

    def _check(self, loc: Any, scale: Any, low: Any, high: Any) -> None:
        self._require_positive("scale", scale)
        self._require(low < high, "low is not below its high")

    def _support(self, loc: Any, scale: Any, low: Any, high: Any) -> tuple[Any, Any]:
        return low, high

    def _sample(self, rng: Any, loc: Any, scale: Any, low: Any, high: Any) -> Any:
        """By inversion, in logarithms, from whichever tail the draw is in."""
        a, b, mirrored = _lower_side(loc, scale, low, high)
        mass, log_u = _log_mass(a, b, (high - low) * (1 / scale)), -rng.draw("exponential")
        below = np.logaddexp(apply("log_normal_cdf", a), log_u + mass)
        above = np.logaddexp(apply("log_normal_cdf", -b), np.log(-np.expm1(log_u)) + mass)
        y = apply("normal_quantile", np.minimum(below, above))
        y = where((below < above) != mirrored, y, -y)
        return np.minimum(np.maximum(y * scale + loc, low), high)

    def _log_prob(self, z: Any, loc: Any, scale: Any, low: Any, high: Any) -> Any:
        a, b, _ = _lower_side(loc, scale, low, high)
        y, mass = (z - loc) * (1 / scale), _log_mass(a, b, (high - low) * (1 / scale))
        inside = y * y * -0.5 - (mass + np.log(scale) + math.log(2 * math.pi) / 2)
        return where((z < low) | (z > high), -np.inf, inside)
