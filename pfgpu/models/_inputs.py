"""Inputs: the known values, such as controls, that a model gets as `u`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pfgpu._arguments import is_masked_array
from pfgpu.devices import to_numpy


def as_input(u: Any) -> Any:
    """Numbers on the host, with floats in float64. Anything else, such as a dict, as it is."""
    if u is None:
        return None
    if isinstance(u, float):
        return np.float64(u)
    if is_masked_array(u):
        return np.ma.filled(u.astype(float), np.nan)[()]
    try:
        array = to_numpy(u)
    except ValueError:  # parts of different lengths
        return u
    if array.dtype.kind not in "biuf":
        return u if isinstance(u, list | tuple) or not array.ndim else array
    return (array.astype(np.float64) if array.dtype.kind == "f" else array)[()]


def input_rows(inputs: Any, steps: int | None = None) -> Sequence[Any]:
    """One `u` for each step."""
    if inputs is None:
        return [None] * (1 if steps is None else steps)
    rows = as_input(inputs)
    if not isinstance(rows, list | tuple | np.ndarray):
        raise TypeError(f"inputs must have one row for each step, not be a {type(inputs).__name__}")
    if steps not in (None, len(rows)):
        raise ValueError(f"inputs must have {steps} rows, one for each step, not {len(rows)}")
    return rows if isinstance(rows, np.ndarray) else [as_input(row) for row in rows]  # type: ignore[return-value]
