"""Residual resampling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pfgpu.devices.base import Array
from pfgpu.devices.launch import Launch
from pfgpu.resamplers._shared.cdf import (
    block_ends,
    blocks_of,
    cdf_buffer,
    fixed_point,
    guide_bits,
    guide_table,
    reciprocal,
)
from pfgpu.resamplers._shared.job import Job
from pfgpu.resamplers.base import Resampler
from pfgpu.resamplers.rng import KernelStreams, Rng

__all__ = ["Residual"]


@dataclass
class Residual(Resampler):
    """Particle i gets floor(size w[i] / sum(w)) copies; the rest are drawn from the remainders."""

    unbiased = True
    _kernel_files = ("residual", "_shared/cdf", "_shared/guide")

    def ancestors(self, weights: Array, size: int, rng: Rng) -> Array:
        xp, fixed = rng.xp, fixed_point(weights, weights)
        stride = int(fixed.sum()) // size
        copies, rest = xp.cumsum(fixed // stride), xp.cumsum(fixed % stride)
        slots, left = xp.arange(size), int(rest[-1])
        targets = KernelStreams(rng, size).each_particle(lambda s: s.below64(left))
        return xp.where(
            slots < int(copies[-1]),
            xp.searchsorted(copies, slots, side="right"),
            xp.searchsorted(rest, targets, side="right"),
        )

    def _launches(self, job: Job) -> list[Launch]:
        block, blocks = blocks_of(job)
        strides = job.device.zeros((job.filters, 2), np.uint64)
        ends, summing = block_ends(job)
        copy_ends, counting = block_ends(job, "residual.copy_sums", strides=strides)
        known = {"ends": ends, "strides": strides}
        sums = {"copies": cdf_buffer(job), "rest": cdf_buffer(job)}
        divide = {"blocks": blocks, "reciprocal": reciprocal(job.size)}
        scan = {"copy_ends": copy_ends, "block": block}
        copy_guide, copy_filling = guide_table(job, sums["copies"])
        rest_guide, rest_filling = guide_table(job, sums["rest"])
        guides = {"copy_guide": copy_guide, "rest_guide": rest_guide, "bits": guide_bits(job.n)}
        return [
            summing,
            job.bind("residual.residual_strides", (1, job.filters), **known, **divide),
            counting,
            job.bind("residual.residual_scans", blocks, **known, **sums, **scan),
            copy_filling,
            rest_filling,
            job.bind("residual.residual", **sums, **guides),
        ]

    def _bytes_per_particle(self) -> int:
        return 21
