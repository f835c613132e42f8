"""Checking the particles and weights that a user sets."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu._arguments import is_masked_array
from pfgpu._engines.base import Settings, State
from pfgpu.devices import adopt, on_gpu, to_numpy
from pfgpu.devices.base import Array
from pfgpu.models._calls import Shape


def _given(name: str, values: Any, shape: tuple[int, ...], s: Settings) -> Array:
    if is_masked_array(values) and np.ma.is_masked(values):
        raise ValueError(f"{name} have masked entries")
    array = adopt(values)[1] if on_gpu(values) and s.device.is_gpu else to_numpy(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, not {array.dtype}")
    if array.shape != (shape := (s.batch, *shape) if s.batch else shape):
        raise ValueError(f"{name} must have shape {shape}, as pf.{name} has, not {array.shape}")
    return s.device.fetch(array)


def checked_state(s: Settings, shape: Shape, particles: Any, log_weights: Any) -> State:
    xp = s.device.xp
    with np.errstate(all="ignore"):
        x = _given("particles", particles, (s.n, *shape), s).astype(s.dtype)
        if not xp.isfinite(x).all():
            raise ValueError(f"particles must be finite in {s.dtype}, and some are NaN or infinite")
        x = x.reshape(s.filters, s.n, -1).transpose(0, 2, 1)
        if log_weights is None:
            equal = xp.zeros((s.filters, s.n), dtype=s.dtype)
            return State(shape, x, equal, np.full(s.filters, float(s.n)), np.ones(s.filters, bool))
        values = (
            _given("log_weights", log_weights, (s.n,), s).reshape(s.filters, s.n).astype(np.float64)
        )
        if not (values < np.inf).all():
            raise ValueError("log_weights must not contain NaN or +inf")
        top = values.max(axis=1, keepdims=True)
        if (top == -np.inf).any():
            raise ValueError("log_weights must not all be -inf: no particle would have any weight")
        values = (values - top).astype(s.dtype)
        sums = s.device.to_host(xp.exp(values).sum(axis=1, dtype=np.float64))
    return State(shape, x, values, sums, np.zeros(s.filters, bool))
