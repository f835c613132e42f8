"""What the filter and the resamplers need from a device."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfgpu._errors import DeviceError
from pfgpu.devices.launch import Clock, Launch, Source

Array = Any  # a NumPy or a CuPy array
Sampler = Callable[..., Array]  # (kind, *parameters) -> one draw a particle


@dataclass(eq=False)
class Step:
    """The launches of one step, by stage. A stage's number is where its time is added."""

    stages: Mapping[int, Sequence[Launch]]
    prepared: dict[Any, Any] = field(default_factory=dict)  # the device's own, as is the next
    address: int = 0


class Mirror:
    """A small, contiguous array that goes to or from the host again and again, as `host`.

    A copy may last until the device is next waited for. On a CPU there is nothing to copy.
    """

    def __init__(self, array: Array) -> None:
        self.array = self.host = array

    def upload(self) -> None:
        pass

    def download(self) -> None:
        pass


class Device(ABC):
    name: str  # "cpu" or "cuda:0"
    xp: Any  # numpy or cupy
    is_gpu: bool
    mirror: type[Mirror] = Mirror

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
    def bind(self, source: Source, kernel: str, grid: tuple[int, int], /, **given: Any) -> Launch:
        """Fix a kernel's arguments, for a `grid` of (filters, threads a filter)."""

    @abstractmethod
    def run(self, plan: Sequence[Step], clock: Clock, seconds: np.ndarray | None = None) -> None:
        """Take the plan's steps in order, and tick the clock after each.

        It may stop after any step, to let Ctrl-C and progress through; the clock says where. The
        device's own time in each stage is added to `seconds`.
        """

    @abstractmethod
    def sampler(self, clock: Clock, purpose: int, n: int, dtype: np.dtype) -> Sampler:
        """Random arrays for the array path; `clock.first_filter` is the filter."""

    def fetch(self, values: Array) -> Array:
        """Host values, or for a GPU those of any GPU, as an array on this device."""
        return values

    def wait(self) -> None:  # noqa: B027
        """Until the work that has been given to the device is done."""

    def bind_from(
        self, source: Source, kernel: str, grid: tuple[int, int], at_hand: Any, /, **given: Any
    ) -> Launch:
        """`bind`, taking each argument that is not given from that attribute of `at_hand`."""
        own = {name: getattr(at_hand, name) for name in source.kernels[kernel].names - given.keys()}
        return self.bind(source, kernel, grid, **own, **given)

    def time(self, launches: Sequence[Launch], clock: Clock) -> float:
        """The device's own seconds for these launches."""
        seconds = np.zeros(1)
        self.run([Step({0: launches})], clock.copy(), seconds)
        return float(seconds[0])

    def require_memory(self, size: float, what: str) -> None:
        if size < 2**26:  # asking takes longer than a small filter's step
            return
        free = self.free_bytes()
        if free is not None and size > free:
            raise DeviceError(
                f"{what} would need {size / 2**30:,.1f} GiB of memory, and {self.name} has "
                f"{free / 2**30:,.1f} GiB free"
            )
