"""The multivariate normal distribution."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from pfgpu._errors import ModelError
from pfgpu.distributions.base import Distribution, FromGenerator, parameter
from pfgpu.tracing.functions import dot, total
from pfgpu.tracing.known import Known, each
from pfgpu.tracing.operators import Operators
from pfgpu.tracing.scope import Scope
from pfgpu.tracing.values import Value, missing_in, require, where
from pfgpu.tracing.vectors import Vector, lift, objects, vector, wrap

__all__ = ["MultivariateNormal"]

_LOG_2PI = math.log(2 * math.pi)
_MOST_TRIANGULAR = 12  # a larger factor keeps its zeros, so that its rows can be one loop
_NUDGE = 2.0**-20
_ASYMMETRIC = "MultivariateNormal's cov is not symmetric and finite"
_INDEFINITE = "MultivariateNormal's cov is not positive semi-definite"
_SINGULAR = "MultivariateNormal's cov is singular, so it has no density"


def _matrix(cov: bytes) -> np.ndarray:
    entries = np.frombuffer(cov)
    return entries.reshape(math.isqrt(len(entries)), -1)


@lru_cache(maxsize=64)
def _factor(cov: bytes) -> np.ndarray:
    """A lower-triangular L with L L' = cov, which may be singular."""
    matrix = _matrix(cov)
    if not np.isfinite(matrix).all():
        raise ModelError(_ASYMMETRIC)
    if (np.diag(matrix) < 0).any():
        raise ModelError(_INDEFINITE)
    sd = np.sqrt(np.diag(matrix))
    unit = np.where(sd > 0, sd, 1)  # correlations, so that the tolerances do not depend on units
    correlation = matrix / np.outer(unit, unit)
    if abs(correlation - correlation.T).max() > 1e-6:
        raise ModelError(_ASYMMETRIC)
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, axes = np.linalg.eigh(correlation)
    if values[0] < -1e-6:
        raise ModelError(_INDEFINITE)
    return sd[:, None] * np.linalg.qr((axes * np.sqrt(np.maximum(values, 0))).T).R.T


@lru_cache(maxsize=256)
def _whitening(cov: bytes, absent: bytes) -> tuple[np.ndarray, float]:
    """For the components that are there: the factor's inverse, and the log-density's constant."""
    matrix, there = _matrix(cov), ~np.frombuffer(absent, bool)
    try:
        factor = np.linalg.cholesky(np.where(np.outer(there, there), matrix, np.eye(len(there))))
    except np.linalg.LinAlgError:
        raise ModelError(_SINGULAR) from None
    return np.linalg.inv(factor), -np.log(np.diag(factor)).sum() - there.sum() * _LOG_2PI / 2


def _times(matrix: Any, items: list[Any]) -> list[Any]:
    """The product with a lower-triangular matrix, which is plain or known."""
    rows = objects(matrix).tolist() if isinstance(matrix, Known) else matrix.tolist()
    if len(rows) > _MOST_TRIANGULAR:
        return [dot(row, items) for row in rows]
    return [dot(row[: i + 1], items[: i + 1]) for i, row in enumerate(rows)]


def _traced_factor(cov: list[list[Any]], nudge: float = 0.0) -> list[list[Any]]:
    """Cholesky's method, for a cov that differs between particles. Row i has i + 1 entries.

    Rounding can leave a singular cov a little indefinite, and a tiny pivot magnifies that. So each
    variance is first raised by the share `nudge`, and what is left of that in the end is dropped.
    """
    rows: list[list[Any]] = []
    for i, given in enumerate(cov):
        row: list[Any] = []
        for j in range(i):
            size = np.sqrt(abs(given[i] * cov[j][j]))
            require(abs(given[j] - cov[j][i]) <= size * 1e-4, _ASYMMETRIC)
            rest, pivot = given[j] - dot(row, rows[j][:j]), rows[j][j]
            require((pivot > 0) | (abs(rest) <= size * 1e-2), _INDEFINITE)
            row.append(where(pivot > 0, rest / where(pivot > 0, pivot, 1.0), 0.0))
        rest = (given[i] * (1 + nudge) if nudge else given[i]) - dot(row, row)
        require(rest >= abs(given[i]) * -1e-4, _INDEFINITE)
        rows.append([*row, np.sqrt(np.maximum(rest, 0.0))])
    for i, row in enumerate(rows if nudge else ()):
        row[i] = where(row[i] * row[i] > cov[i][i] * (4 * nudge), row[i], 0.0)
    return rows


def _factor_of(cov: np.ndarray) -> np.ndarray:
    return _factor(cov.tobytes())


def _whitening_of(cov: np.ndarray, *absent: Any) -> tuple[np.ndarray, float]:
    return _whitening(cov.tobytes(), bytes(map(bool, absent)))


class MultivariateNormal(Distribution):
    """`mean` is (d,) and `cov` is (d, d). Either may depend on the particle.

    A singular `cov` can be sampled. A partly missing observation is scored by its marginal.
    """

    def __init__(self, mean: Any, cov: Any) -> None:
        mean, cov = parameter(mean), parameter(cov)
        self._mean = vector([mean]) if isinstance(mean, Value) else np.atleast_1d(mean)
        self._cov: Any = (
            wrap(np.atleast_2d(objects(cov))) if isinstance(cov, Operators) else np.atleast_2d(cov)
        )
        self.event_shape = self._mean.shape
        if len(self.event_shape) != 1 or self._cov.shape != self.event_shape * 2:
            raise ValueError(
                "MultivariateNormal needs a mean of shape (d,) and a cov of shape (d, d), not "
                f"{self._mean.shape} and {self._cov.shape}"
            )
        self._factor = None if isinstance(self._cov, Vector) else each(_factor_of, self._cov)

    def sample(self, rng: Any, size: Any = None) -> Any:
        if not isinstance(rng, Scope):
            shape = np.broadcast_shapes(() if size is None else size) + self.event_shape
            noise = FromGenerator(rng, shape, self._mean, self._cov).draw("normal")
            return self._mean + noise @ self._factor.T  # type: ignore[union-attr]
        if size is not None:
            raise TypeError("inside a model, MultivariateNormal.sample takes no size")
        noise = [rng.draw("normal") for _ in range(len(self._mean))]
        if self._factor is None:
            rows = _traced_factor(self._cov.items.tolist(), _NUDGE * (rng.dtype == np.float32))
            shifts = [dot(row, noise[: len(row)]) for row in rows]
        else:
            shifts = _times(self._factor, noise)
        return vector([shift + mean for shift, mean in zip(shifts, self._mean, strict=True)])

    def log_prob(self, z: Any) -> Any:
        z = lift(z)
        if not any(isinstance(value, Operators | Known) for value in (z, self._mean, self._cov)):
            z = np.atleast_1d(z)
            self._check_shape(z.shape[-1:])
            inverse, constant = _whitening(self._cov.tobytes(), bytes(len(self._mean)))
            return constant - (((z - self._mean) @ inverse.T) ** 2).sum(axis=-1) / 2
        items = np.atleast_1d(objects(z))
        self._check_shape(items.shape)
        absent = [missing_in(x) for x in items]
        residuals = [
            x - mean if missing is None else where(x != x, 0.0, x - mean)
            for x, mean, missing in zip(items, self._mean, absent, strict=True)
        ]
        if self._factor is None:
            white, constant = self._score_traced(items, absent, residuals)
        else:
            inverse, constant = each(_whitening_of, self._cov, *absent)
            white = _times(inverse, residuals)
        return dot(white, white) * -0.5 + constant

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self.event_shape:
            raise ValueError(f"MultivariateNormal scores shape {self.event_shape}, not {shape}")

    def _score_traced(self, z: Any, absent: list[Any], residuals: list[Any]) -> tuple[Any, Any]:
        cov = self._cov.items.tolist()
        for k in (k for k, missing in enumerate(absent) if missing is not None):
            # An independent component at its mean, with the variance that makes its density 1.
            for j in range(len(cov)):
                stand_in = 1 / (2 * math.pi) if j == k else 0.0
                cov[k][j] = cov[j][k] = where(z[k] != z[k], stand_in, cov[k][j])
        rows, white = _traced_factor(cov), []  # type: ignore[var-annotated]
        for row, residual in zip(rows, residuals, strict=True):
            require(row[-1] > 0, _SINGULAR)
            white.append((residual - dot(row[:-1], white)) / row[-1])
        return white, -total([np.log(row[-1]) for row in rows]) - len(rows) * _LOG_2PI / 2
