"""Systematic resampling, in O(N)."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

from pfgpu.devices.base import Array
from pfgpu.devices.launch import Launch
from pfgpu.resamplers import _cdf
from pfgpu.resamplers._job import Job
from pfgpu.resamplers.rng import KernelStreams, Rng

__all__ = ["Systematic"]


def search_strata(job: Job, cdf: str, stratified: bool) -> list[Launch]:
    """The GPU's way: each warp narrows the search to its own targets' range."""
    sums, launches = _cdf.cumulative_launches(job, cdf)
    given = {"cdf": sums, "reciprocal": _cdf.reciprocal(job.size), "stratified": stratified}
    return [*launches, job.bind("systematic.search_strata", 200, None, **given)]


class Systematic(_cdf.PrefixSum):
    """Particle i targets (i + u) / size of the total weight, with one u for all.

    `cdf` is "exact" (64-bit fixed point) or "float32", the paper's.
    """

    _kernel_files: ClassVar[tuple[str, ...]] = ("merge", "systematic", "cdf")

    def ancestors(self, weights: Array, size: int, rng: Rng) -> Array:
        cdf = _cdf.cumulative(rng.xp, weights, self.cdf)
        stride = int(cdf[-1]) // size
        offset = KernelStreams(rng, size).shared(lambda s: s.below64(stride))
        return rng.xp.searchsorted(cdf, rng.xp.arange(size) * stride + offset, side="right")

    def _launches(self, job: Job) -> list[Launch]:
        if job.device.is_gpu:
            return search_strata(job, self.cdf, stratified=False)
        block, blocks = _cdf.blocks_of(job)
        if self.cdf == "exact":  # needs only the blocks' sums, never the whole cdf
            ends, launches = _cdf.block_ends(job)
            kernel, given = "merge.systematic_from_weights", {"ends": ends}
        else:
            cdf, launches = _cdf.cumulative_launches(job, self.cdf)
            kernel, given = "merge.systematic_from_cdf", {"cdf": cdf}
        return [*launches, job.bind(kernel, 1.5 * min(block, job.n), blocks, **given)]

    def _copying_launches(self, job: Job) -> Callable[..., list[Launch]] | None:
        if job.device.is_gpu or self.cdf != "exact" or type(self) is not Systematic:
            return None
        block, blocks = _cdf.blocks_of(job)
        ends, launches = _cdf.block_ends(job)
        kernel, cost = "merge.systematic_and_copy", 2 * min(block, job.n)
        return lambda **states: [*launches, job.bind(kernel, cost, blocks, ends=ends, **states)]
