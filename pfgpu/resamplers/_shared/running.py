"""Running a resampler, built in or not, on a job."""

from __future__ import annotations

import numpy as np

from pfgpu._errors import ModelError
from pfgpu.devices.base import Array, Device
from pfgpu.devices.launch import Clock, Launch, Source, packaged
from pfgpu.resamplers._shared.job import Algorithm, Job
from pfgpu.resamplers.rng import Rng

CPU_ONLY, _GPU_ONLY = ("_shared/merge", "stratified"), ("systematic",)


def sources_for(resampler: Algorithm, device: Device) -> list[Source]:
    elsewhere = CPU_ONLY if device.is_gpu else _GPU_ONLY
    files = resampler._kernel_files if resampler._has_kernels() else ()
    return [packaged(f"resamplers/{file}.cpp") for file in files if file not in elsewhere]


def checked_ancestors(
    resampler: Algorithm, device: Device, weights: Array, size: int, clock: Clock
) -> Array:
    """The array definition's answer, once it is safe to index with. May overwrite `weights`."""
    n, name = weights.shape[0], f"{type(resampler).__name__}.ancestors"
    ancestors = device.xp.asarray(_not_none(resampler.ancestors(weights, size, Rng(device, clock))))
    if ancestors.shape != (size,):
        raise ModelError(f"{name} must return shape ({size},), not {ancestors.shape}")
    if ancestors.dtype.kind not in "iu":
        raise ModelError(f"{name} must return integers, not {ancestors.dtype}")
    least, most = int(ancestors.min()), int(ancestors.max())
    if least < 0 or most >= n:
        raise ModelError(
            f"{name} returned index {least if least < 0 else most}, out of the range 0 to {n - 1}"
        )
    return ancestors.astype(np.int32)


def _not_none(ancestors: Array) -> Array:
    return () if ancestors is None else ancestors


def launches_for(resampler: Algorithm, job: Job, kernels: bool = True) -> list[Launch]:
    if kernels and resampler._has_kernels():
        return resampler._launches(job)

    def by_definition(clock: Clock) -> None:
        for row in np.flatnonzero(job.device.to_host(job.rounds)).tolist():
            weights = job.weights[row, : job.n].copy()
            found = checked_ancestors(resampler, job.device, weights, job.size, clock.copy(row))
            job.ancestors[row, : job.size] = found

    return [by_definition]
