"""Checks on arguments that users pass."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

MOST_PARTICLES = 2**30 - 2**16  # an index plus an offset plus a tile must fit in an int32


def whole_number(name: str, value: Any, least: int = 1, most: int = MOST_PARTICLES) -> int:
    """`value` as an int. 1e6 is accepted, because that is how people write a million."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number: Any = value
    if not math.isfinite(number) or number != int(number) or number < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if number > most:
        raise ValueError(f"{name} must be at most {most:,}, not {int(number):,}")
    return int(number)


def fraction(name: str, value: Any, *, ends: bool = True) -> float:
    """`value` as a float from 0 to 1; `ends` says whether 0 and 1 themselves are allowed."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number between 0 and 1, not {value!r}")
    number = float(value)
    if not (0 <= number <= 1 if ends else 0 < number < 1):
        raise ValueError(
            f"{name} must be {'' if ends else 'strictly '}between 0 and 1, not {value}"
        )
    return number


def one_of(name: str, value: Any, choices: Sequence[Any]) -> Any:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def seed_key(seed: Any) -> int:
    """The 64-bit Philox key of a seed: None, an integer, or a NumPy SeedSequence or Generator."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**64, dtype=np.uint64))
    if not isinstance(seed, np.random.SeedSequence):
        entropy = None if seed is None else whole_number("seed", seed, 0, 2**128)
        seed = np.random.SeedSequence(entropy)
    return int(seed.generate_state(1, np.uint64)[0])


def precision(dtype: Any) -> np.dtype:
    for name in ("float32", "float64"):
        with suppress(TypeError):
            if dtype is not None and np.dtype(dtype) == name:
                return np.dtype(name)
    raise ValueError(f"dtype must be 'float32' or 'float64', not {dtype!r}")


def is_masked_array(value: Any) -> bool:
    """Without importing numpy.ma, which would take a tenth of the start-up time."""
    return "numpy.ma" in sys.modules and isinstance(value, np.ma.MaskedArray)
