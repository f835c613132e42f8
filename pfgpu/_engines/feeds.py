"""What the host uploads for a chunk of steps: constants, tables and observations."""

from __future__ import annotations

import math

import numpy as np

from pfgpu._engines.program import Program
from pfgpu.devices.base import Array, Device
from pfgpu.tracing.pool import TablePool

_LEAST = 4096


class Feeds:
    """A buffer that grows moves. `moves` counts that, since launches are bound to addresses."""

    def __init__(self, device: Device, dtype: np.dtype) -> None:
        self._device, self._dtype = device, dtype
        self._buffers: dict[str, Array] = {}
        self._tables: TablePool | None = None  # that are on the device
        self.moves = 0

    def _buffer(self, name: str, size: int = 0) -> Array:
        buffer = self._buffers.get(name)
        if buffer is None or buffer.size < size:
            self.moves += buffer is not None
            buffer = self._buffers[name] = self._device.zeros(
                (max(2 * size, _LEAST) if size < 2**20 else size * 5 // 4,), self._dtype
            )
        return buffer

    def put(self, name: str, values: Array) -> None:
        self._device.write(self._buffer(name, values.size)[: values.size], values.reshape(-1))

    def view(self, name: str, shape: tuple[int, ...]) -> Array:
        """Where `put` has put values of this shape."""
        return self._buffers[name][: math.prod(shape)].reshape(shape)

    def put_observations(self, z: Array, filters: int) -> None:
        if z.shape[1] != filters:
            xp = np if isinstance(z, np.ndarray) else self._device.xp
            z = xp.broadcast_to(z, (len(z), filters, z.shape[2]))
        self.put("observations", z)

    def new_tables(self) -> TablePool:
        return TablePool(self._tables)

    def put_tables(self, tables: TablePool) -> None:
        if tables.size:
            if not tables.is_as_last():
                self.put("tables", tables.values(self._dtype))
            self._tables = tables

    def arguments(self, name: str, program: Program) -> dict[str, Array]:
        """`name` is the one that the program's constants were put under."""
        fed = {"constants": name, "tables": "tables", "observations": "observations"}
        taken = program.source.kernels[program.kernel].names
        return {
            parameter: self._buffer(own) for parameter, own in fed.items() if parameter in taken
        }
