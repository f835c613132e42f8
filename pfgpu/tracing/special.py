"""Special functions, in array code. functions.h has the same for kernels.

Every density with a gamma function in it is built from `log_poisson`.
k log(mean) - mean - lgamma(k + 1) is a small difference of terms that grow as k log k, so float32
loses it all for counts in the millions. Loader's (2000) saddle-point form has no such terms:

    -deviance - stirling_error(k) - log(2 pi k) / 2,    deviance = k log(k / mean) - (k - mean)

and near k = mean the deviance is a series in v = (k - mean) / (k + mean).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def polynomial(coefficients: Any, x: Any) -> Any:
    """The sum of coefficients[k] x^k."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = x * total + coefficient
    return total


def _stirling_error(k: Any) -> Any:
    return polynomial(_STIRLING, 1 / (k * k)) / k


def log_poisson(k: Any, mean: Any, gap: Any) -> Any:
    """For real k >= 0. `gap` is k - mean, which the caller may know more precisely than either."""
    k, mean = (np.float64(v) if isinstance(v, int | float) else v for v in (k, mean))
    with np.errstate(all="ignore"):
        shifted, rising = k + 8, math.prod(k + i for i in range(1, 9))
        log_factorial = (shifted + 0.5) * np.log(shifted) - shifted + math.log(2 * math.pi) / 2
        log_factorial = log_factorial + _stirling_error(shifted) - np.log(rising)
        small = np.where(k == 0, 0, k * np.log(mean) - log_factorial) - mean

        v = gap / (k + mean)
        series = v * v * polynomial([1 / (2 * j + 1) for j in range(1, 14)], v * v)
        near, far = v * (gap + 2 * k * series), -k * np.log(mean / k) - gap
        large = (
            -np.where(abs(v) < 0.25, near, far) - _stirling_error(k) - np.log(2 * math.pi * k) / 2
        )
        return np.where(mean == np.inf, -np.inf, np.where(k < 8, small, large))


def _log_scaled_erfc(y: Any) -> Any:
    """log(erfc(y)) + y^2, for y >= 0: by erf's series of positive terms below 2, and by Laplace's
    continued fraction from there on.
    """
    near, far = np.minimum(y, 2.0), np.maximum(y, 2.0)
    series, fraction = 1.0, far
    for k in range(34, 0, -1):
        series = series * near * near * (2 / (2 * k + 1)) + 1
    for k in range(56, 0, -1):
        fraction = far + 0.5 * k / fraction
    inside = np.exp(near * near) - near * series * (2 / math.sqrt(math.pi))
    return np.log(np.where(y < 2, inside, 1 / math.sqrt(math.pi) / fraction))


def log_normal_cdf(x: Any) -> Any:
    x = x.astype(np.float64) if hasattr(x, "astype") else x  # the series cancels a little
    with np.errstate(all="ignore"):
        tail = _log_scaled_erfc(abs(x) * math.sqrt(0.5)) - x * x * 0.5 - math.log(2)
        return np.where(x < 0, tail, np.log1p(-np.exp(tail)))


def normal_quantile(log_p: Any) -> Any:
    """The inverse of `log_normal_cdf`, for p up to a half: Newton's method, from Abramowitz and
    Stegun's 26.2.22.
    """
    with np.errstate(all="ignore"):
        s = np.sqrt(log_p * -2)
        x = (s * 0.27061 + 2.30753) / (s * (s * 0.04481 + 0.99229) + 1) - s
        for _ in range(4):
            at = log_normal_cdf(x)
            x = x - (at - log_p) * np.exp(at + x * x * 0.5 + math.log(2 * math.pi) / 2)
        return x
