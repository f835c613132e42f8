"""Multinomial resampling: independent draws."""

from __future__ import annotations

from pfgpu.devices.base import Array
from pfgpu.devices.launch import Launch
from pfgpu.resamplers._shared.cdf import (
    PrefixSum,
    cumulative,
    cumulative_launches,
    guide_bits,
    guide_table,
)
from pfgpu.resamplers._shared.job import Job
from pfgpu.resamplers.rng import KernelStreams, Rng

__all__ = ["Multinomial"]


class Multinomial(PrefixSum):
    """Each particle draws a uniform and bisects the cumulative weights.

    `cdf` is "exact" (64-bit fixed point) or "float32", the paper's.
    """

    _kernel_files = ("multinomial", "_shared/cdf", "_shared/guide")

    def ancestors(self, weights: Array, size: int, rng: Rng) -> Array:
        cdf = cumulative(rng.xp, weights, self.cdf)
        total = int(cdf[-1])
        targets = KernelStreams(rng, size).each_particle(lambda s: s.below64(total))
        return rng.xp.searchsorted(cdf, targets, side="right")

    def _launches(self, job: Job) -> list[Launch]:
        cdf, launches = cumulative_launches(job, self.cdf)
        guide, filling = guide_table(job, cdf)
        given = {"cdf": cdf, "guide": guide, "bits": guide_bits(job.n)}
        return [*launches, filling, job.bind("multinomial.multinomial", **given)]
