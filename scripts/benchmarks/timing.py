"""Timing several things in turn."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pfgpu.devices.base import Device
from pfgpu.devices.launch import Clock
from pfgpu.resamplers._shared.standalone import standalone


def loaded(resampler: Any, device: Device, weights: np.ndarray) -> Any:
    runner = standalone(resampler, device, (1, len(weights)), len(weights), compile=True)
    runner.load(device.xp.asarray(weights[None]))
    return runner


def in_turn(
    device: Device, launches: dict[str, Callable[[Clock], Any]], rounds: int
) -> dict[str, float]:
    """The median milliseconds of each. An untimed call before each timed one warms the caches."""
    times: dict[str, list[float]] = {name: [] for name in launches}
    for k in range(rounds):
        for name, launch in launches.items():
            launch(Clock(step=2 * k))
            times[name].append(1e3 * device.time([launch], Clock(step=2 * k + 1)))
    return {name: float(np.median(ms)) for name, ms in times.items()}
