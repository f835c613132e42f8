"""Checking the weights that a user passes, and scaling them to a maximum of 1."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu._arguments import is_masked_array
from pfgpu.devices import adopt
from pfgpu.devices.base import Array, Device


def as_weights(weights: Any) -> tuple[Device, Array]:
    if is_masked_array(weights) and np.ma.is_masked(weights):
        raise ValueError("weights have masked entries; fill them first, with 0 to rule them out")
    device, array = adopt(weights)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"weights must be real numbers, not {array.dtype}")
    if array.ndim not in (1, 2):
        raise ValueError(f"weights must have shape (N,) or (rows, N), not {array.shape}")
    if array.size == 0:
        raise ValueError(f"weights are empty: their shape is {array.shape}")
    return device, array


def normalise(device: Device, rows: Array, log: bool, out: Array) -> None:
    """Write (rows, N) weights, over each row's maximum, into the float32 array `out`."""
    xp = device.xp
    if rows.dtype not in (np.float32, np.float64):
        rows = rows.astype(np.float64)
    top = rows.max(axis=1, keepdims=True)
    least, most = device.to_host(rows.min(axis=1)), device.to_host(top)[:, 0]
    if not log and rows.dtype == np.float32 and most.min() < 2.0**-64:
        return normalise(device, _widen(xp, rows), log, out)

    if not (np.isfinite(most).all() and (log or (least.min() >= 0 and most.min() > 0))):
        _refuse(least, most, log)
    with np.errstate(under="ignore", over="ignore"):
        if log:
            xp.exp(rows - top, out=out)
        else:
            xp.divide(rows, top, out=out)


def _widen(xp: Any, rows: Array) -> Array:
    """float32 to float64 by way of the bits, because a GPU reads denormals as zero."""
    bits = xp.ascontiguousarray(rows).view(np.int32)
    size = bits & 0x7FFFFFFF
    denormal = xp.where(bits < 0, -size, size).astype(np.float64) * 2.0**-149
    return xp.where(size < 2**23, denormal, rows.astype(np.float64))


def _refuse(least: np.ndarray, most: np.ndarray, log: bool) -> None:
    faults = [(np.isnan(most) | np.isnan(least), "contain NaN")]
    if log:
        faults += [(most == np.inf, "contain +inf, an infinite weight")]
        faults += [(most == -np.inf, "are all -inf, so the weights are all zero")]
    else:
        faults += [(np.isinf(most) | np.isinf(least), "contain an infinite value")]
        faults += [(least < 0, "contain a negative value (for log-weights, pass log=True)")]
        faults += [(most == 0, "are all zero")]
    for rows, fault in faults:
        if rows.any():
            where = f" in row {int(rows.argmax())}" if len(rows) > 1 else ""
            raise ValueError(f"the {'log-' if log else ''}weights{where} {fault}")
