"""What the filter and the resamplers need from a device."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from pfgpu._errors import DeviceError
from pfgpu.devices.launch import Clock, Launch, Source

Array = Any  # a NumPy or a CuPy array
Sampler = Callable[..., Array]  # (kind, *parameters) -> one draw a particle


class Device(ABC):
    name: str  # "cpu" or "cuda:0"
    xp: Any  # numpy or cupy
    is_gpu: bool

    @abstractmethod
    def hardware(self) -> str:
        """The make and model, for reports."""

    @abstractmethod
    def free_bytes(self) -> int | None:
        """Memory that is still to be had, where the system tells."""

    @abstractmethod
    def active(self) -> AbstractContextManager[Any]:
        """A context in which array code and launches go to this device."""

    @abstractmethod
    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """A buffer for kernels."""

    @abstractmethod
    def to_host(self, array: Array) -> np.ndarray:
        """The values as a NumPy array, which on the CPU is not a copy. Waits for the device."""

    @abstractmethod
    def write(self, target: Array, values: Array) -> None:
        """Copy host or device `values` into `target`, of the same shape."""

    @abstractmethod
    def prepare(self, *sources: Source) -> None:
        """Start compiling. Raises CompileError if this device cannot compile at all."""

    @abstractmethod
    def bind(
        self, source: Source, kernel: str, grid: tuple[int, int], cost: float, /, **arguments: Any
    ) -> Launch:
        """Fix a kernel's arguments, for a `grid` of (filters, threads a filter).

        `cost` is roughly the nanoseconds of CPU time that one thread takes. It decides only how
        the work is shared between cores.
        """

    @abstractmethod
    def reduce(self, operation: str, partials: Array, out: Array) -> Launch:
        """The "max" or "sum" along the last axis. With an extra first axis, into out[clock.row]."""

    @abstractmethod
    def scan(self, values: Array, out: Array) -> Launch:
        """The inclusive sum of a uint64 vector, modulo 2^64."""

    @abstractmethod
    def sampler(self, clock: Clock, purpose: int, n: int, dtype: np.dtype) -> Sampler:
        """Random arrays for the array path; `clock.first_filter` is the filter."""

    @abstractmethod
    def mark(self) -> Any:
        """A point in the device's work, for `seconds`."""

    @abstractmethod
    def seconds(self, start: Any, end: Any) -> float:
        """The time between two marks. Waits for the second."""

    def sequence(self, launches: list[Launch]) -> Launch:
        """One launch that does these in order."""

        def in_order(clock: Clock) -> None:
            for launch in launches:
                launch(clock)

        return in_order

    def require_memory(self, size: float, what: str) -> None:
        if size < 2**26:  # asking takes longer than a small filter's step
            return
        free = self.free_bytes()
        if free is not None and size > free:
            raise DeviceError(
                f"{what} would need {size / 2**30:,.1f} GiB of memory, and {self.name} has "
                f"{free / 2**30:,.1f} GiB free"
            )
