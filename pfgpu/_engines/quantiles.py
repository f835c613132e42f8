"""Quantiles of the particles, in array code on their device."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu._arguments import fraction
from pfgpu._engines.base import Engine
from pfgpu.devices.base import Array


def as_levels(quantiles: Any) -> np.ndarray:
    levels = np.atleast_1d(quantiles)
    if levels.ndim != 1 or not levels.size:
        raise ValueError(f"quantiles must be a list of numbers from 0 to 1, not {quantiles!r}")
    return np.array([fraction("a quantile", level) for level in levels.tolist()])


def quantiles_of(engine: Engine, levels: np.ndarray, flat: bool) -> Array:
    """(filters, levels, components): the least value with that share at or below it."""
    xp, x = engine.settings.device.xp, engine.particles()
    if flat:
        ordered = xp.sort(x, axis=-1)
        places = np.maximum(np.ceil(levels * x.shape[-1] - 1e-7).astype(int) - 1, 0)
        return xp.stack([ordered[..., place] for place in places.tolist()], axis=1)
    w = xp.exp(engine.log_weights().astype(np.float64))
    columns = []
    for k in range(x.shape[1]):
        order = xp.argsort(x[:, k], axis=1)
        cdf = xp.cumsum(xp.take_along_axis(w, order, axis=1), axis=1)
        below = [
            ((cdf < level * cdf[:, -1:]) | (cdf == 0)).sum(axis=1) for level in levels.tolist()
        ]
        places = xp.minimum(xp.stack(below, axis=1), x.shape[-1] - 1)
        columns.append(
            xp.take_along_axis(x[:, k], xp.take_along_axis(order, places, axis=1), axis=1)
        )
    return xp.stack(columns, axis=-1)
