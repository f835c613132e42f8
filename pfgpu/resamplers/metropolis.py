"""Metropolis resampling (Murray, Lee and Jacob 2016)."""

from __future__ import annotations

from collections.abc import Iterator

from pfgpu.devices.base import Array
from pfgpu.devices.launch import Launch
from pfgpu.resamplers._shared.chains import Chains
from pfgpu.resamplers._shared.job import Job
from pfgpu.resamplers.rng import KernelStreams

__all__ = ["Metropolis"]


class Metropolis(Chains):
    """Each particle draws its own proposals from all N. `B` and `epsilon` are as for Megopolis."""

    _kernel_files = ("metropolis",)

    def _proposals(self, start: Array, n: int, streams: KernelStreams) -> Iterator[Array]:
        while True:
            yield streams.indices(n)

    def _launches(self, job: Job) -> list[Launch]:
        return [job.bind("metropolis.metropolis")]
