"""Checking a built-in model's variances when it is made."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any


def check_variances(model: Any) -> None:
    for name, value in vars(model).items():
        if name.endswith("_variance") and not (
            isinstance(value, Real) and 0 <= float(value) < math.inf
        ):
            raise ValueError(f"{name} must be a finite number, 0 or more, not {value!r}")
