"""The multivariate normal distribution."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from pfgpu._errors import ModelError
from pfgpu.distributions.base import Distribution, FromGenerator, parameter
from pfgpu.tracing.functions import dot, total
from pfgpu.tracing.scope import Scope, missing_in
from pfgpu.tracing.values import (
    Operators,
    Value,
    Vector,
    lift,
    objects,
    require,
    vector,
    where,
    wrap,
)

__all__ = ["MultivariateNormal"]

_LOG_2PI = math.log(2 * math.pi)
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


def _traced_factor(cov: list[list[Any]]) -> list[list[Any]]:
    """Cholesky's method, for a cov that differs between particles. Row i has i + 1 entries."""
    rows: list[list[Any]] = []
    for i, given in enumerate(cov):
        row: list[Any] = []
        for j in range(i):
            size = np.sqrt(abs(given[i] * cov[j][j]))
            require(abs(given[j] - cov[j][i]) <= size * 1e-4, _ASYMMETRIC)
            rest, pivot = given[j] - dot(row, rows[j][:j]), rows[j][j]
            require((pivot > 0) | (abs(rest) <= size * 1e-2), _INDEFINITE)
            row.append(where(pivot > 0, rest / where(pivot > 0, pivot, 1.0), 0.0))
        rest = given[i] - dot(row, row)
        require(rest >= abs(given[i]) * -1e-4, _INDEFINITE)
        rows.append([*row, np.sqrt(np.maximum(rest, 0.0))])
    return rows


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
        self._fixed = None if isinstance(self._cov, Vector) else self._cov.tobytes()
        if self._fixed is not None:
            _factor(self._fixed)

    def sample(self, rng: Any, size: Any = None) -> Any:
        if not isinstance(rng, Scope):
            shape = np.broadcast_shapes(() if size is None else size) + self.event_shape
            noise = FromGenerator(rng, shape, self._mean, self._cov).draw("normal")
            return self._mean + noise @ _factor(self._cov.tobytes()).T
        if size is not None:
            raise TypeError("inside a model, MultivariateNormal.sample takes no size")
        fixed = self._fixed is not None
        rows = _factor(self._fixed).tolist() if fixed else _traced_factor(self._cov.items.tolist())
        noise = [rng.draw("normal") for _ in rows]
        shifts = [dot(row[: i + 1], noise[: i + 1]) for i, row in enumerate(rows)]
        return vector([shift + mean for shift, mean in zip(shifts, self._mean, strict=True)])

    def log_prob(self, z: Any) -> Any:
        z = lift(z)
        if not any(isinstance(value, Operators) for value in (z, self._mean, self._cov)):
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
        score = self._score_traced if self._fixed is None else self._score_fixed
        white, constant = score(items, absent, residuals)
        return dot(white, white) * -0.5 + constant

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self.event_shape:
            raise ValueError(f"MultivariateNormal scores shape {self.event_shape}, not {shape}")

    def _score_fixed(self, z: Any, absent: list[Any], residuals: list[Any]) -> tuple[Any, Any]:
        patterns = np.stack(np.broadcast_arrays(*([False] if a is None else a for a in absent)), 1)
        each = [_whitening(self._fixed, pattern.tobytes()) for pattern in patterns]
        if len(each) == 1:
            rows, constant = each[0][0].tolist(), each[0][1]
        else:  # the filters of a batch may be missing different components
            per_filter = next(x for x in z if isinstance(x, Value)).scope.per_filter
            inverses = np.array([inverse for inverse, _ in each])
            rows = [[per_filter(inverses[:, i, j]) for j in range(i + 1)] for i in range(len(z))]
            constant = per_filter(np.array([constant for _, constant in each]))
        return [dot(row[: i + 1], residuals[: i + 1]) for i, row in enumerate(rows)], constant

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
