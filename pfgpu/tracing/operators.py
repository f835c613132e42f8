"""The names of Python's operators, and the base of all that stands for a particle's numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

NUMBER = (int, float, np.integer, np.floating, np.bool_)
FUNCTIONS: dict[Any, Callable[..., Any]] = {}  # NumPy's functions, for one particle
ARITHMETIC = {
    "add": "add",
    "sub": "subtract",
    "mul": "multiply",
    "truediv": "divide",
    "floordiv": "floor_divide",
    "mod": "remainder",
    "pow": "power",
    "and": "bitwise_and",
    "or": "bitwise_or",
    "xor": "bitwise_xor",
}
COMPARISONS = {
    "lt": "less",
    "le": "less_equal",
    "gt": "greater",
    "ge": "greater_equal",
    "eq": "equal",
    "ne": "not_equal",
}
UNARY = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}


class Untraceable(TypeError):
    """The model does something that cannot be done for one particle at a time."""


class Operators:
    """dispatch.py gives it every operator and NumPy function."""

    __slots__ = ()
    __hash__ = None  # type: ignore[assignment]

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


def replaced(value: Any, replace: Callable[[Any], Any], kind: Any = Operators) -> Any:
    """A copy of nested arguments, with `replace` applied to each instance of `kind`."""
    if isinstance(value, kind):
        return replace(value)
    if isinstance(value, dict):
        return {key: replaced(item, replace, kind) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(replaced(item, replace, kind) for item in value)
    return value


def found_in(value: Any, kind: Any) -> list[Any]:
    """The instances of `kind` in nested arguments."""
    found: list[Any] = []
    replaced(value, found.append, kind)
    return found
