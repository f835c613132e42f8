"""Means, variances, covariances and quantiles of weighted particles, in array code."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pfgpu._arguments import fraction
from pfgpu.devices.base import Array, Device


class Summary(NamedTuple):
    """Each array starts with (rows, filters), and ends with the components."""

    mean: np.ndarray
    var: np.ndarray
    cov: np.ndarray | None = None
    quantiles: np.ndarray | None = None  # by level, then by component


def as_levels(quantiles: Any) -> np.ndarray | None:
    if quantiles is None:
        return None
    levels = np.atleast_1d(quantiles)
    if levels.ndim != 1 or not levels.size:
        raise ValueError(f"quantiles must be a list of numbers from 0 to 1, not {quantiles!r}")
    return np.array([fraction("a quantile", level) for level in levels.tolist()])


def joined(parts: Sequence[Summary], axis: int = 0) -> Summary:
    if len(parts) == 1:
        return parts[0]
    arrays: Any = (
        None if own[0] is None else np.concatenate(own, axis) for own in zip(*parts, strict=True)
    )
    return Summary(*arrays)


def about_directions(summary: Summary, directions: np.ndarray, periods: Sequence[float]) -> Summary:
    """From the summary of unwrapped angles, that about their circular means."""
    mean = np.where(np.array(periods) > 0, directions, summary.mean)
    gap = summary.mean - mean
    cov = None if summary.cov is None else summary.cov + gap[..., None] * gap[..., None, :]
    return Summary(mean, summary.var + gap**2, cov, summary.quantiles)


def summarise(
    device: Device,
    x: Array,
    log_weights: Array | None,
    periods: Sequence[float] | None,
    levels: np.ndarray | None,
    covariance: bool = False,
) -> Summary:
    """Of one filter's (components, n) values at one step. No `log_weights` means equal ones."""
    xp = device.xp
    with np.errstate(all="ignore"):
        if log_weights is None:
            w = xp.ones(x.shape[1], dtype=np.float64)
        else:
            w = xp.exp(log_weights.astype(np.float64))
            x = xp.where(w > 0, x, 0)
        share, directions = w / w.sum(), np.zeros(len(x))
        if periods:
            x = x.astype(np.float64)
            for k in np.flatnonzero(periods).tolist():
                angle = x[k] * (2 * math.pi / periods[k])
                sums = (float((share * part(angle)).sum()) for part in (xp.sin, xp.cos))
                directions[k] = centre = math.atan2(*sums) * periods[k] / (2 * math.pi)
                x[k] -= xp.rint((x[k] - centre) / periods[k]) * periods[k]
        origin = x[:, w.argmax()[None]].astype(np.float64)  # so that a constant is its own mean
        mean = origin + ((x - origin) * share).sum(axis=1, keepdims=True)
        gaps = x - mean
        found = [mean[:, 0], (gaps**2 * share).sum(axis=1), None, None]
        if covariance:  # a product of matrices would need cuBLAS
            found[2] = xp.stack([(gaps * (gap * share)).sum(axis=1) for gap in gaps])
        if levels is not None:
            found[3] = xp.stack([_quantiles(xp, row, w, levels) for row in x], axis=1)
    arrays: Any = (
        None if a is None else device.to_host(a).astype(float)[None, None] for a in found
    )
    summary = Summary(*arrays)
    return about_directions(summary, directions, periods) if periods else summary


def _quantiles(xp: Any, x: Array, w: Array, levels: np.ndarray) -> Array:
    """The least values with those shares of the weight at or below them."""
    order = xp.argsort(x)
    cdf = xp.cumsum(w[order])
    wanted = xp.maximum(xp.asarray(levels) * cdf[-1] - 1e-7, 1e-300)
    return x[order[xp.minimum(xp.searchsorted(cdf, wanted), len(x) - 1)]]
