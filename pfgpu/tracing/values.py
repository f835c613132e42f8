"""One number for each particle, and the operations on scalars that all else is built from."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pfgpu._errors import ModelError
from pfgpu.tracing.known import Known, each, together
from pfgpu.tracing.operators import FUNCTIONS, NUMBER, Operators, Untraceable
from pfgpu.tracing.scope import Scope
from pfgpu.tracing.special import log_normal_cdf, log_poisson, normal_quantile

# Operations that are not NumPy ufuncs, on numbers or arrays.
ARRAY_OPERATIONS: dict[str, Callable[..., Any]] = {
    "where": np.where,
    "log_poisson": log_poisson,
    "log_normal_cdf": log_normal_cdf,
    "normal_quantile": normal_quantile,
    "real": lambda x: x * 1.0,
    "dot": lambda *ab: sum(a * b for a, b in zip(ab[::2], ab[1::2], strict=True)),
}


class Observed(np.float64):
    """A component of the observation on the array path, where it is an ordinary number."""


class Value(Operators):
    """One number for each particle."""

    __slots__ = ("scope",)
    scope: Scope

    def same_as(self, other: Any) -> bool:
        """Whether the two are equal for every particle."""
        raise NotImplementedError

    def __bool__(self) -> bool:
        raise Untraceable("`if` on a value that differs between particles; use np.where")

    def __float__(self) -> float:
        raise Untraceable(
            "a particle's value is used as one Python number; use np's functions, not math's, and "
            "np.zeros_like(x) for a vector to fill in"
        )

    def __round__(self, decimals: int = 0) -> Any:
        return FUNCTIONS[np.round](self, decimals)

    def __index__(self) -> int:
        raise Untraceable("a particle's value indexes something that is not a NumPy array")

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        kind = np.dtype(dtype).kind
        if kind not in "biuf":
            raise Untraceable(f"astype({np.dtype(dtype)})")
        return self != 0 if kind == "b" else apply("real" if kind == "f" else "whole", self)


def apply(name: str, *args: Any) -> Any:
    """One operation on scalars, or on plain or known arrays."""
    varies = False
    for argument in args:
        if isinstance(argument, Value):
            return argument.scope.apply(name, args)
        varies = varies or isinstance(argument, Known)
    function = ARRAY_OPERATIONS.get(name) or getattr(np, name)
    result = together(function, *args) if varies else function(*args)
    return result[()] if isinstance(result, np.ndarray) else result


def where(condition: Any, a: Any, b: Any) -> Any:
    return apply("where", condition, a, b)


def require(condition: Any, complaint: str) -> None:
    """Stop the filter with `complaint` unless the condition holds for every particle."""
    if isinstance(condition, Value):
        condition.scope.require(condition, complaint)
    elif not (condition if isinstance(condition, NUMBER) else each(np.all, condition)):
        raise ModelError(complaint)


def missing_in(z: Any) -> Any:
    """If z is a component of the observation that may be missing, whether it is; else None."""
    if isinstance(z, Observed):
        return True if math.isnan(z) else None
    return z.scope.missing(z) if isinstance(z, Value) else None
