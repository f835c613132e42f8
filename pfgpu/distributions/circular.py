"""The von Mises distribution, for angles."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pfgpu.distributions.base import Univariate
from pfgpu.tracing.special import polynomial
from pfgpu.tracing.values import where

__all__ = ["VonMises"]

# I0's power series in (kappa / 20)^2, and its asymptotic series in 1 / kappa. They meet at 20.
_POWER = [100.0**k / math.factorial(k) ** 2 for k in range(36)]
_ASYMPTOTIC = [math.prod((2 * j + 1) ** 2 / (8 * j + 8) for j in range(k)) for k in range(16)]


def _log_scaled_bessel(kappa: Any) -> Any:
    """log(I0(kappa)) - kappa."""
    low, high = np.minimum(kappa, 20.0), np.maximum(kappa, 20.0)
    near = np.log(polynomial(_POWER, low * low / 400)) - low
    far = np.log(polynomial(_ASYMPTOTIC, 1 / high)) - np.log(high * (2 * math.pi)) / 2
    return where(kappa < 20, near, far)


class VonMises(Univariate):
    """An angle about `mu`, in radians, with sd about kappa ** -0.5. Draws are from -pi to pi."""

    def __init__(self, mu: Any, kappa: Any) -> None:
        super().__init__(mu, kappa)

    def _check(self, mu: Any, kappa: Any) -> None:
        self._require((kappa >= 0) & (kappa < 1e30), "kappa is negative, NaN or 1e30 and above")

    def _support(self, mu: Any, kappa: Any) -> tuple[Any, Any]:
        return -math.pi, math.pi

    def _sample(self, rng: Any, mu: Any, kappa: Any) -> Any:
        angle = rng.draw("vonmises", kappa) + mu
        return angle - np.rint(angle / (2 * math.pi)) * (2 * math.pi)

    def _log_prob(self, z: Any, mu: Any, kappa: Any) -> Any:
        half = np.sin((z - mu) * 0.5)  # cos(d) - 1 would cancel when kappa is large
        return half * half * (kappa * -2) - (_log_scaled_bessel(kappa) + math.log(2 * math.pi))
