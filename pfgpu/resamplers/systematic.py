"""Systematic resampling, in O(N)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import ClassVar

from pfgpu.devices.base import Array
from pfgpu.devices.launch import Launch
from pfgpu.resamplers._shared.cdf import (
    PrefixSum,
    block_ends,
    blocks_of,
    cumulative,
    cumulative_launches,
    reciprocal,
)
from pfgpu.resamplers._shared.job import Job
from pfgpu.resamplers.rng import KernelStreams, Rng

__all__ = ["Systematic"]


def search_weights(job: Job, stratified: bool) -> list[Launch]:
    """The GPU's way: each warp narrows the search to its own targets' range."""
    ends, summing = block_ends(job)
    given = {"ends": ends, "reciprocal": reciprocal(job.size), "stratified": stratified}
    return [summing, job.bind("systematic.search_weights", **given)]


class Systematic(PrefixSum):
    """Particle i targets (i + u) / size of the total weight, with one u for all.

    `cdf` is "exact" (64-bit fixed point) or "float32", the paper's.
    """

    _kernel_files: ClassVar[tuple[str, ...]] = ("_shared/merge", "systematic", "_shared/cdf")

    def ancestors(self, weights: Array, size: int, rng: Rng) -> Array:
        cdf = cumulative(rng.xp, weights, self.cdf)
        stride = int(cdf[-1]) // size
        offset = KernelStreams(rng, size).shared(lambda s: s.below64(stride))
        return rng.xp.searchsorted(cdf, rng.xp.arange(size) * stride + offset, side="right")

    def _launches(self, job: Job) -> list[Launch]:
        gpu, blocks = job.device.is_gpu, blocks_of(job)[1]
        if self.cdf != "exact":
            cdf, launches = cumulative_launches(job, self.cdf)
            if gpu:
                return [
                    *launches,
                    job.bind("systematic.search_cdf", cdf=cdf, reciprocal=reciprocal(job.size)),
                ]
            return [*launches, job.bind("_shared/merge.systematic_from_cdf", blocks, cdf=cdf)]
        if gpu:
            return search_weights(job, stratified=False)
        ends, summing = block_ends(job)
        return [summing, job.bind("_shared/merge.systematic_from_weights", blocks, ends=ends)]

    def _copying_launches(self, job: Job) -> Callable[..., list[Launch]] | None:
        if self.cdf != "exact" or type(self) is not Systematic:
            return None
        ends, summing = block_ends(job)
        if job.device.is_gpu:
            copying = partial(job.bind, "systematic.search_and_copy", reciprocal=reciprocal(job.n))
        else:
            copying = partial(job.bind, "_shared/merge.systematic_and_copy", blocks_of(job)[1])
        return lambda **states: [summing, copying(ends=ends, **states)]
