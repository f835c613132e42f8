"""Stratified resampling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pfgpu.devices.base import Array
from pfgpu.devices.launch import Launch, pitch_for
from pfgpu.devices.random import Streams
from pfgpu.resamplers._shared.cdf import block_ends, blocks_of, cumulative
from pfgpu.resamplers._shared.job import Job
from pfgpu.resamplers.base import Resampler
from pfgpu.resamplers.rng import KernelStreams, Rng
from pfgpu.resamplers.systematic import search_weights

__all__ = ["Stratified"]


@dataclass
class Stratified(Resampler):
    """Particle i targets (i + u[i]) / size of the total weight, with a u of its own."""

    unbiased = True
    _kernel_files = ("_shared/merge", "stratified", "systematic", "_shared/cdf")

    def ancestors(self, weights: Array, size: int, rng: Rng) -> Array:
        cdf = cumulative(rng.xp, weights)
        stride = int(cdf[-1]) // size
        u = KernelStreams(rng, size).each_particle(Streams.next).astype(np.uint64)
        offsets = u * (stride >> 32) + ((u * (stride % 2**32)) >> 32)  # floor(stride u / 2^32)
        targets = rng.xp.arange(size) * stride + offsets.astype(np.int64)
        return rng.xp.searchsorted(cdf, targets, side="right")

    def _launches(self, job: Job) -> list[Launch]:
        if job.device.is_gpu:
            return search_weights(job, stratified=True)
        ends, summing = block_ends(job)
        fractions = job.device.zeros((job.filters, pitch_for(job.size)), np.uint32)
        given = {"ends": ends, "fractions": fractions}
        return [
            summing,
            job.bind("stratified.draw_strata", fractions=fractions),
            job.bind("_shared/merge.stratified_from_weights", blocks_of(job)[1], **given),
        ]
