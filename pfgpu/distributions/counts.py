"""Distributions of counts. Draws are whole numbers, held as floats like all other values."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu.distributions.base import Univariate
from pfgpu.tracing.values import apply, where

__all__ = ["Bernoulli", "Binomial", "NegativeBinomial", "Poisson"]


def log_binomial(successes: Any, failures: Any, p: Any, q: Any) -> Any:
    """The binomial log-probability, for real counts. q is 1 - p."""
    n = successes + failures
    gap = where(p < 0.5, successes - n * p, n * q - failures)  # from the side that rounds less
    parts = apply("log_poisson", successes, n * p, gap) + apply(
        "log_poisson", failures, n * q, -gap
    )
    return parts - apply("log_poisson", n, n, 0.0)


def on_counts(z: Any, most: Any, log_probability: Any) -> Any:
    """-inf unless z is a whole number from 0 to `most`; NaN for NaN."""
    impossible = (z < 0) | (z > most) | (z > np.floor(z)) | (z == np.inf)
    return where(impossible, -np.inf, where(z != z, z, log_probability))


class _Trials(Univariate):
    def _require_probability(self, p: Any) -> None:
        self._require((p >= 0) & (p <= 1), "p is NaN or outside 0 to 1")


class Bernoulli(_Trials):
    """1 with probability `p`, or else 0."""

    def __init__(self, p: Any) -> None:
        super().__init__(p)

    def _check(self, p: Any) -> None:
        self._require_probability(p)

    def _sample(self, rng: Any, p: Any) -> Any:
        return where(rng.draw("uniform") < p, 1.0, 0.0)

    def _log_prob(self, z: Any, p: Any) -> Any:
        return on_counts(z, 1, where(z == 1, np.log(p), np.log1p(-(p * 1.0))))


class Binomial(_Trials):
    """The successes in `n` trials, each with probability `p`."""

    def __init__(self, n: Any, p: Any) -> None:
        super().__init__(n, p)

    def _check(self, n: Any, p: Any) -> None:
        self._require((abs(n) == np.floor(n)) & (n < np.inf), "n is negative or not a whole number")
        self._require_probability(p)

    def _sample(self, rng: Any, n: Any, p: Any) -> Any:
        return rng.draw("binomial", n, p, 1 - p)

    def _log_prob(self, z: Any, n: Any, p: Any) -> Any:
        return on_counts(z, n, log_binomial(z, -(z - n), p, 1 - p))


class Poisson(Univariate):
    """A count with mean `lam`."""

    def __init__(self, lam: Any) -> None:
        super().__init__(lam)

    def _check(self, lam: Any) -> None:
        self._require((lam >= 0) & (lam < np.inf), "rate is negative, infinite or NaN")

    def _sample(self, rng: Any, lam: Any) -> Any:
        return rng.draw("poisson", lam)

    def _log_prob(self, z: Any, lam: Any) -> Any:
        return on_counts(z, np.inf, apply("log_poisson", z, lam, z - lam))


class NegativeBinomial(Univariate):
    """Failures before success number `n`, which need not be whole. The mean is n (1 - p) / p."""

    def __init__(self, n: Any, p: Any) -> None:
        super().__init__(n, p)

    def _check(self, n: Any, p: Any) -> None:
        self._require_positive("n", n)
        self._require((p > 0) & (p <= 1), "p is zero, NaN or outside 0 to 1")

    def _sample(self, rng: Any, n: Any, p: Any) -> Any:
        return rng.draw("poisson", rng.draw("gamma", n) * ((1 - p) / p))

    def _log_prob(self, z: Any, n: Any, p: Any) -> Any:
        return on_counts(z, np.inf, log_binomial(n, z, p, 1 - p) - np.log1p(z / n))
