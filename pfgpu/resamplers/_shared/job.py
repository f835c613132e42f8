"""The buffers that a resampler's kernels work on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pfgpu.devices.base import Array, Device
from pfgpu.devices.headers import numbers_in
from pfgpu.devices.launch import Launch, packaged, pitch_for, threads_for
from pfgpu.resamplers._shared.rounds import Rounds

DEPTH: int = numbers_in("resamplers/_shared/depth.h").DEPTH
MASS_BITS: int = numbers_in("resamplers/_shared/mass.h").MASS_BITS
SMALLEST = 2.0**-126  # kernels read anything below this as zero


def mass_of(weights: Array) -> int:
    """sum(floor(w 2^22)), for weights up to 1: their sum, as an integer that no device rounds."""
    return int(np.floor(weights * 2.0**MASS_BITS).sum(dtype=np.float64))


def evenness(mass: Any, n: int) -> Any:
    """mean(w) / max(w), at most 2^-22 too low."""
    return mass / (n * 2.0**MASS_BITS)


@dataclass(frozen=True)
class Job:
    """Draw `size` ancestors from each of `filters` rows of n weights."""

    device: Device
    filters: int
    n: int
    size: int
    weights: Array  # float32 (filters, pitch), with a maximum of 1 in each row, and 0 past n
    mass: Array  # int64 (filters,)
    rounds: Array  # int32 (filters,): B, or 1 where there is no B; 0 leaves the filter alone
    ancestors: Array  # int32 (filters, pitch)

    @classmethod
    def allocate(cls, device: Device, filters: int, n: int, size: int) -> Job:
        return cls(
            device,
            filters,
            n,
            size,
            weights=device.zeros((filters, pitch_for(n)), np.float32),
            mass=device.zeros((filters,), np.int64),
            rounds=device.zeros((filters,), np.int32),
            ancestors=device.zeros((filters, pitch_for(size)), np.int32),
        )

    def bind(self, name: str, threads: int | tuple[int, int] | None = None, **given: Any) -> Launch:
        """Bind "file.kernel". Parameters that are named like this job's fields get them.

        By default each thread has DEPTH ancestors to find.
        """
        file, kernel = name.split(".")
        threads = threads or threads_for(self.size, DEPTH)
        grid = threads if isinstance(threads, tuple) else (self.filters, threads)
        return self.device.bind_from(
            packaged(f"resamplers/{file}.cpp"), kernel, grid, self, **given
        )


class Algorithm(Protocol):
    """What running a job takes. base.py's Resampler says what each means."""

    @property
    def _kernel_files(self) -> tuple[str, ...]: ...
    def ancestors(self, weights: Array, size: int, rng: Any) -> Array: ...
    def _launches(self, job: Job) -> list[Launch]: ...
    def _copying_launches(self, job: Job) -> Callable[..., list[Launch]] | None: ...
    def _has_kernels(self) -> bool: ...
    def _rounds(self) -> Rounds | None: ...
    def _bytes_per_particle(self) -> int: ...
