"""What all distributions share: broadcasting, missing observations, and the two kinds of rng."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pfgpu.devices.random import generator_draw
from pfgpu.tracing.known import Known, KnownNumber
from pfgpu.tracing.operators import Operators
from pfgpu.tracing.scope import Scope
from pfgpu.tracing.values import Observed, Value, missing_in, require, where
from pfgpu.tracing.vectors import Vector, elementwise, lift, settled, vector

__all__ = ["Distribution"]

_SCALAR = (Value, KnownNumber, float)


class Distribution:
    """Anything with these two methods will do. Write them with NumPy and other distributions."""

    #: () for a scalar, or (d,).
    event_shape: tuple[int, ...] = ()

    def sample(self, rng: Any, size: Any = None) -> Any:
        """A draw. `rng` is the one that a model is given, or a NumPy Generator."""
        raise NotImplementedError(f"{type(self).__name__} has no sample method")

    def log_prob(self, z: Any) -> Any:
        """The log of the density, or of the probability, at z."""
        raise NotImplementedError(f"{type(self).__name__} has no log_prob method")


class FromGenerator:
    """A NumPy Generator, where a Scope's `draw` is expected."""

    def __init__(self, rng: Any, size: Any, *parameters: Any) -> None:
        if not isinstance(rng, np.random.Generator):
            raise TypeError(f"rng must be the model's rng or a NumPy Generator, not {rng!r}")
        if any(isinstance(parameter, Operators | Known) for parameter in parameters):
            raise TypeError("inside a model, sample with the rng that the method is given")
        self._rng = rng
        self._shape = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else size

    def draw(self, kind: str, *parameters: Any) -> Any:
        return generator_draw(self._rng, kind, parameters, self._shape)[()]


def unless_missing(z: Any, log_probability: Any) -> Any:
    """A missing component of the observation adds nothing to the log-likelihood."""
    return log_probability if missing_in(z) is None else where(z != z, 0.0, log_probability)


def parameter(value: Any) -> Any:
    """A parameter as a Value, a Vector of its own, or float64, plain or known."""
    if isinstance(value, Value):
        return value
    if type(value) is float:
        return np.float64(value)
    value = settled(lift(value))
    if isinstance(value, Operators):  # the model may go on to change a vector in place
        return Vector(value.items.copy()) if isinstance(value, Vector) else value
    return value.astype(np.float64) if isinstance(value, np.ndarray) else value * np.float64(1)


class Univariate(Distribution):
    """A distribution of one number. Vector parameters give independent components.

    A subclass writes `_check`, `_sample` and `_log_prob` for scalar parameters, with operations
    that work alike on numbers, arrays and particles' values.
    """

    _name = ""  # for complaints, if not the class's

    def __init__(self, *parameters: Any) -> None:
        self._parameters = parameters = tuple(map(parameter, parameters))
        for value in parameters:
            if not isinstance(value, _SCALAR):
                shapes = (() if isinstance(p, Value) else p.shape for p in parameters)
                self.event_shape = np.broadcast_shapes(*shapes)
                break
        if self.event_shape and self._of_particles():
            elementwise(self._check, *parameters)
        else:
            self._check(*parameters)

    def _of_particles(self) -> bool:
        return any(isinstance(value, Operators) for value in self._parameters)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(str, self._parameters))})"

    def sample(self, rng: Any, size: Any = None) -> Any:
        if not isinstance(rng, Scope):
            with np.errstate(all="ignore"):
                return self._sample(FromGenerator(rng, size, *self._parameters), *self._parameters)
        if size is None and not self.event_shape:
            return self._sample(rng, *self._parameters)
        shape = self.event_shape if size is None else np.broadcast_shapes(size, self.event_shape)
        like = vector([0.0] * math.prod(shape), shape)
        return elementwise(lambda _, *given: self._sample(rng, *given), like, *self._parameters)

    def log_prob(self, z: Any) -> Any:
        if isinstance(z, Value) and not self.event_shape:
            return unless_missing(z, self._log_prob(z, *self._parameters))
        if type(z) is Observed and z == z and not self.event_shape and self._of_particles():
            return self._log_prob(np.float64(z), *self._parameters)
        return self._at(z, self._log_prob)

    def _at(self, z: Any, function: Callable[..., Any]) -> Any:
        """A log-probability at z, of any shape and kind."""
        z = lift(z)
        if isinstance(z, Operators | Observed) or self._of_particles():
            return elementwise(partial(_score, function), z, *self._parameters)
        with np.errstate(all="ignore"):
            return function(parameter(z), *self._parameters)

    def _support(self, *parameters: Any) -> tuple[Any, Any] | None:
        """The interval that a continuous distribution lies in; None for any other."""
        return None

    def _require(self, condition: Any, complaint: str) -> None:
        if condition is not np.True_:
            require(condition, f"{self._name or type(self).__name__}'s {complaint}")

    def _require_scale(self, name: str, value: Any) -> None:
        """Zero is allowed: it draws a constant."""
        if (holds := value >= 0) is not np.True_:
            self._require(holds, f"{name} is negative or NaN")

    def _require_positive(self, name: str, value: Any) -> None:
        self._require((value > 0) & (value < np.inf), f"{name} is zero, negative, infinite or NaN")

    def _require_density(self, name: str, value: Any) -> None:
        if (holds := value > 0) is not np.True_:
            self._require(holds, f"{name} is zero, so it has no density")

    _check: Any
    _sample: Any
    _log_prob: Any


class WithTails(Univariate):
    """A subclass also writes `_log_cdf` and `_log_sf`."""

    def cdf(self, z: Any) -> Any:
        """P(Z <= z)."""
        return np.exp(self.log_cdf(z))

    def log_cdf(self, z: Any) -> Any:
        """log P(Z <= z), as for a reading that is only known to be below z."""
        return self._at(z, self._log_cdf)

    def log_sf(self, z: Any) -> Any:
        """log P(Z > z), as for a reading that is only known to be above z."""
        return self._at(z, self._log_sf)

    _log_cdf: Any
    _log_sf: Any


def _score(function: Callable[..., Any], z: Any, *parameters: Any) -> Any:
    given = (x if isinstance(x, Value | Known) else np.float64(x) for x in (z, *parameters))
    return unless_missing(z, function(*given))
