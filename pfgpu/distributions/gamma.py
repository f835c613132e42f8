"""The gamma and beta distributions."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu.distributions.base import Univariate
from pfgpu.distributions.counts import log_binomial
from pfgpu.tracing.values import apply, where

__all__ = ["Beta", "Gamma"]


def _at_edge(power: Any, when_flat: Any) -> Any:
    """The log-density where it goes as 0 ** (power - 1)."""
    return where(power == 1, when_flat, where(power < 1, np.inf, -np.inf))


class Gamma(Univariate):
    """Mean shape * scale; `scale` is 1 / rate."""

    def __init__(self, shape: Any, scale: Any = 1.0) -> None:
        super().__init__(shape, scale)

    def _check(self, shape: Any, scale: Any) -> None:
        self._require_positive("shape", shape)
        self._require_scale("scale", scale)

    def _support(self, shape: Any, scale: Any) -> tuple[Any, Any]:
        return 0.0, np.inf

    def _sample(self, rng: Any, shape: Any, scale: Any) -> Any:
        return rng.draw("gamma", shape) * scale

    def _log_prob(self, z: Any, shape: Any, scale: Any) -> Any:
        self._require_density("scale", scale)
        y = z / scale
        inside = apply("log_poisson", shape, y, -(y - shape)) - np.log(z) + np.log(shape)
        return where(z < 0, -np.inf, where(z == 0, _at_edge(shape, -np.log(scale)), inside))


class Beta(Univariate):
    """On 0 to 1, with mean a / (a + b)."""

    def __init__(self, a: Any, b: Any) -> None:
        super().__init__(a, b)

    def _check(self, a: Any, b: Any) -> None:
        self._require_positive("a", a)
        self._require_positive("b", b)

    def _support(self, a: Any, b: Any) -> tuple[Any, Any]:
        return 0.0, 1.0

    def _sample(self, rng: Any, a: Any, b: Any) -> Any:
        # Gamma(a) is Gamma(a + 1) exp(-E / a). Taken apart so, small shapes cannot give 0 / 0.
        ratio = rng.draw("gamma", b + 1) / rng.draw("gamma", a + 1)
        return 1 / (ratio * np.exp(rng.draw("exponential") / a - rng.draw("exponential") / b) + 1)

    def _log_prob(self, z: Any, a: Any, b: Any) -> Any:
        inside = log_binomial(a, b, z, 1 - z) - np.log(z * (1 - z)) + np.log(a * (b / (a + b)))
        edges = where(z == 0, _at_edge(a, np.log(b)), where(z == 1, _at_edge(b, np.log(a)), inside))
        return where((z < 0) | (z > 1), -np.inf, edges)
