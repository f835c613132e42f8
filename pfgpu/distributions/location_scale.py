"""Continuous distributions that are a shift and a stretch of a standard one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pfgpu.distributions.base import Univariate, WithTails
from pfgpu.tracing.values import apply, where

__all__ = ["Exponential", "Laplace", "LogNormal", "Normal", "StudentT", "Uniform"]

_LOG_SQRT_2PI = math.log(2 * math.pi) / 2


def _log_one_less_exp(a: Any) -> Any:
    return where(a < -math.log(2), np.log1p(-np.exp(a)), np.log(-np.expm1(a)))


def _log_share(part: Any, rest: Any, whole: Any) -> Any:
    part, rest = np.maximum(part, 0.0) / whole, np.maximum(rest, 0.0) / whole
    return where(part < rest, np.log(part), np.log1p(-rest))


def _log_laplace_cdf(y: Any) -> Any:
    return where(y < 0, y - math.log(2), np.log1p(np.exp(-abs(y)) * -0.5))


class Normal(WithTails):
    """`scale` is the standard deviation."""

    def __init__(self, loc: Any = 0.0, scale: Any = 1.0) -> None:
        super().__init__(loc, scale)

    def _check(self, loc: Any, scale: Any) -> None:
        self._require_scale("scale", scale)

    def _sample(self, rng: Any, loc: Any, scale: Any) -> Any:
        return rng.draw("normal") * scale + loc

    def _log_prob(self, z: Any, loc: Any, scale: Any) -> Any:
        self._require_density("scale", scale)
        y = (z - loc) * (1 / scale)
        return y * y * -0.5 - (np.log(scale) + _LOG_SQRT_2PI)

    def _support(self, loc: Any, scale: Any) -> tuple[Any, Any]:
        return -np.inf, np.inf

    def _log_cdf(self, z: Any, loc: Any, scale: Any) -> Any:
        self._require_density("scale", scale)
        return apply("log_normal_cdf", (z - loc) * (1 / scale))

    def _log_sf(self, z: Any, loc: Any, scale: Any) -> Any:
        self._require_density("scale", scale)
        return apply("log_normal_cdf", (loc - z) * (1 / scale))


class LogNormal(WithTails):
    """exp of a Normal(mean, sigma)."""

    def __init__(self, mean: Any = 0.0, sigma: Any = 1.0) -> None:
        super().__init__(mean, sigma)

    def _check(self, mean: Any, sigma: Any) -> None:
        self._require_scale("sigma", sigma)

    def _sample(self, rng: Any, mean: Any, sigma: Any) -> Any:
        return np.exp(rng.draw("normal") * sigma + mean)

    def _log_prob(self, z: Any, mean: Any, sigma: Any) -> Any:
        self._require_density("sigma", sigma)
        log_z = np.log(z)
        y = (log_z - mean) * (1 / sigma)
        return where(z <= 0, -np.inf, y * y * -0.5 - log_z - (np.log(sigma) + _LOG_SQRT_2PI))

    def _support(self, mean: Any, sigma: Any) -> tuple[Any, Any]:
        return 0.0, np.inf

    def _log_cdf(self, z: Any, mean: Any, sigma: Any) -> Any:
        self._require_density("sigma", sigma)
        return apply("log_normal_cdf", (np.log(np.maximum(z, 0.0)) - mean) * (1 / sigma))

    def _log_sf(self, z: Any, mean: Any, sigma: Any) -> Any:
        self._require_density("sigma", sigma)
        return apply("log_normal_cdf", (mean - np.log(np.maximum(z, 0.0))) * (1 / sigma))


class Uniform(WithTails):
    """Flat from `low` to `high`, as in NumPy. (SciPy's second argument is the width.)"""

    def __init__(self, low: Any = 0.0, high: Any = 1.0) -> None:
        super().__init__(low, high)

    def _check(self, low: Any, high: Any) -> None:
        self._require_scale("width, high - low,", high - low)

    def _sample(self, rng: Any, low: Any, high: Any) -> Any:
        return np.minimum(rng.draw("uniform") * (high - low) + low, high)

    def _log_prob(self, z: Any, low: Any, high: Any) -> Any:
        self._require_density("width, high - low,", high - low)
        return where((z < low) | (z > high), -np.inf, z * 0 - np.log(high - low))  # NaN stays NaN

    def _support(self, low: Any, high: Any) -> tuple[Any, Any]:
        return low, high

    def _log_cdf(self, z: Any, low: Any, high: Any) -> Any:
        self._require_density("width, high - low,", high - low)
        return _log_share(z - low, high - z, high - low)

    def _log_sf(self, z: Any, low: Any, high: Any) -> Any:
        self._require_density("width, high - low,", high - low)
        return _log_share(high - z, z - low, high - low)


class Exponential(WithTails):
    """`scale` is the mean, 1 / rate."""

    def __init__(self, scale: Any = 1.0) -> None:
        super().__init__(scale)

    def _check(self, scale: Any) -> None:
        self._require_scale("scale", scale)

    def _sample(self, rng: Any, scale: Any) -> Any:
        return rng.draw("exponential") * scale

    def _log_prob(self, z: Any, scale: Any) -> Any:
        self._require_density("scale", scale)
        return where(z < 0, -np.inf, z * (-1 / scale) - np.log(scale))

    def _support(self, scale: Any) -> tuple[Any, Any]:
        return 0.0, np.inf

    def _log_cdf(self, z: Any, scale: Any) -> Any:
        self._require_density("scale", scale)
        return _log_one_less_exp(np.maximum(z, 0.0) * (-1 / scale))

    def _log_sf(self, z: Any, scale: Any) -> Any:
        self._require_density("scale", scale)
        return np.maximum(z, 0.0) * (-1 / scale)


class Laplace(WithTails):
    """Density exp(-|z - loc| / scale) / (2 scale)."""

    def __init__(self, loc: Any = 0.0, scale: Any = 1.0) -> None:
        super().__init__(loc, scale)

    def _check(self, loc: Any, scale: Any) -> None:
        self._require_scale("scale", scale)

    def _sample(self, rng: Any, loc: Any, scale: Any) -> Any:
        return (rng.draw("exponential") - rng.draw("exponential")) * scale + loc

    def _log_prob(self, z: Any, loc: Any, scale: Any) -> Any:
        self._require_density("scale", scale)
        return abs(z - loc) * (-1 / scale) - np.log(scale * 2)

    def _support(self, loc: Any, scale: Any) -> tuple[Any, Any]:
        return -np.inf, np.inf

    def _log_cdf(self, z: Any, loc: Any, scale: Any) -> Any:
        self._require_density("scale", scale)
        return _log_laplace_cdf((z - loc) * (1 / scale))

    def _log_sf(self, z: Any, loc: Any, scale: Any) -> Any:
        self._require_density("scale", scale)
        return _log_laplace_cdf((loc - z) * (1 / scale))


class StudentT(Univariate):
    """Student's t with `df` degrees of freedom, shifted by `loc` and stretched by `scale`."""

    def __init__(self, df: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        super().__init__(df, loc, scale)

    def _check(self, df: Any, loc: Any, scale: Any) -> None:
        self._require_positive("df", df)
        self._require_scale("scale", scale)

    def _sample(self, rng: Any, df: Any, loc: Any, scale: Any) -> Any:
        return rng.draw("normal") / np.sqrt(rng.draw("gamma", df / 2) * (2 / df)) * scale + loc

    def _log_prob(self, z: Any, df: Any, loc: Any, scale: Any) -> Any:
        self._require_density("scale", scale)
        a, y = df / 2, (z - loc) * (1 / scale)
        # lgamma(a + 1/2) - lgamma(a) - log(a) / 2, with no large terms
        ratio = apply("log_poisson", a, a, 0.0) - apply("log_poisson", a + 0.5, a, 0.5)
        constant = ratio - np.log1p(0.5 / a) - np.log(scale) - _LOG_SQRT_2PI
        return np.log1p(y * y * (1 / df)) * -(a + 0.5) + constant

    def _support(self, df: Any, loc: Any, scale: Any) -> tuple[Any, Any]:
        return -np.inf, np.inf
