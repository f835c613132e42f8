"""The model that a Kalman filter solves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgpu.distributions import MultivariateNormal
from pfgpu.models.base import Model
from pfgpu.tracing.known import Known
from pfgpu.tracing.operators import Operators, found_in
from pfgpu.tracing.vectors import Vector, objects, settled

__all__ = ["LinearGaussian"]


def _array(value: Any, ndmin: int) -> Any:
    """As floats, unless it has parameters in it that differ by filter or by particle."""
    if not (
        found_in(value, Operators | Known) or getattr(value, "dtype", None) == np.dtype(object)
    ):
        return np.array(value, float, ndmin=ndmin)
    return settled(Vector(np.array(objects(value), ndmin=ndmin)))


@dataclass(eq=False)
class LinearGaussian(Model):
    """x[t] = A x[t-1] + B u + Normal(0, Q), observed as H x[t] + Normal(0, R).

    A and Q are (d, d), H is (m, d), R is (m, m), and B, if there are inputs, (d, k).
    x[0] is Normal(initial_mean, initial_cov), by default zero and the identity.
    """

    A: Any
    Q: Any
    H: Any
    R: Any
    initial_mean: Any = None
    initial_cov: Any = None
    B: Any = None

    def __post_init__(self) -> None:
        d, m = len(_array(self.A, 2)), len(_array(self.H, 2))
        self.initial_mean = np.zeros(d) if self.initial_mean is None else self.initial_mean
        self.initial_cov = np.eye(d) if self.initial_cov is None else self.initial_cov
        shapes = {"A": (d, d), "Q": (d, d), "H": (m, d), "R": (m, m), "initial_cov": (d, d)}
        if self.B is not None:
            self.B = _array(self.B, 1)
            self.B = self.B[:, None] if self.B.ndim == 1 else self.B
            shapes["B"] = (d, self.B.shape[1])
        for name, shape in {**shapes, "initial_mean": (d,)}.items():
            value = _array(getattr(self, name), len(shape))
            if value.shape != shape:
                raise ValueError(f"{name} must have shape {shape}, not {value.shape}")
            setattr(self, name, value)

    def initial(self) -> MultivariateNormal:
        return MultivariateNormal(self.initial_mean, self.initial_cov)

    def transition(self, x: Any, t: int, u: Any) -> MultivariateNormal:
        if (self.B is None) != (u is None):
            raise ValueError("LinearGaussian needs both B and inputs, or neither")
        if u is None:
            return MultivariateNormal(self.A @ x, self.Q)
        if (u := np.atleast_1d(u)).shape != self.B.shape[1:]:
            raise ValueError(f"each input must have shape {self.B.shape[1:]}, not {u.shape}")
        return MultivariateNormal(self.A @ x + self.B @ u, self.Q)

    def observation(self, x: Any, t: int, u: Any) -> MultivariateNormal:
        return MultivariateNormal(self.H @ x, self.R)
