"""What smoothing keeps of the forward pass. history.cpp has the layout."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu.devices.base import Device
from pfgpu.devices.launch import Launch, Source, packaged, pitch_for, threads_for


class History:
    """The weighted particles of the last `slots` steps, and which came from which."""

    depth = 16

    def __init__(
        self, device: Device, dtype: np.dtype, filters: int, components: int, n: int, slots: int
    ) -> None:
        self.device, self.dtype = device, dtype
        self.filters, self.components, self.n, self.slots = filters, components, n, slots
        self.kept_states = device.zeros((slots, filters, components, pitch_for(n)), dtype)
        self.kept_weights = device.zeros((slots, filters, pitch_for(n)), np.float32)
        self.kept_mass = device.zeros((slots, filters), np.int64)
        self.links = device.zeros((slots, filters, pitch_for(n)), np.int32)

    @staticmethod
    def bytes_a_slot(dtype: np.dtype, filters: int, components: int, n: int) -> int:
        return filters * pitch_for(n) * (components * dtype.itemsize + 8)

    @property
    def source(self) -> Source:
        return packaged("_engines/history.cpp", self.dtype == np.float64)

    def bind(self, kernel: str, count: int | None = None, /, **given: Any) -> Launch:
        """A kernel of history.cpp, over the particles or over `count` paths."""
        grid = (self.filters, threads_for(count or self.n, given.get("depth", self.depth)))
        return self.device.bind_from(self.source, kernel, grid, self, **given)
