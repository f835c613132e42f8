"""Checking a built-in model's variances when it is made."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

from pfgpu.tracing.values import Value


def check_variances(model: Any) -> None:
    """One that differs between particles is left to the distribution that it goes into."""
    for name, value in vars(model).items():
        if name.endswith("_variance") and not isinstance(value, Value):
            number: Any = value
            if not (isinstance(value, Real) and 0 <= number < math.inf):
                raise ValueError(f"{name} must be a finite number, 0 or more, not {value!r}")
