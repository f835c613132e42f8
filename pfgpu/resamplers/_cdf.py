"""Cumulative weights in 64-bit fixed point, which neither drift nor depend on the device."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgpu._arguments import one_of
from pfgpu.devices.base import Array
from pfgpu.devices.launch import Launch, ceil_div, pitch_for, threads_for
from pfgpu.resamplers._job import DEPTH, MASS_BITS, Job, mass_of
from pfgpu.resamplers.base import Resampler

_ROUNDED_BLOCK = 256


def fixed_point(values: Array, weights: Array) -> Array:
    """`values` as int64, on the scale that brings the sum of `weights` just below 2^61."""
    most = mass_of(weights) + len(weights)
    return (values * 2.0 ** (61 + MASS_BITS - most.bit_length())).astype(np.int64)


def cumulative(xp: Any, weights: Array, cdf: str = "exact") -> Array:
    if cdf == "exact":
        return xp.cumsum(fixed_point(weights, weights))
    # A parallel float32 scan: within blocks, then across them.
    n = len(weights)
    padded = xp.zeros(ceil_div(n, _ROUNDED_BLOCK) * _ROUNDED_BLOCK, dtype=np.float32)
    padded[:n] = weights
    sums = xp.cumsum(padded.reshape(-1, _ROUNDED_BLOCK), axis=1)
    if len(sums) > 1:
        sums[1:] += xp.cumsum(sums[:-1, -1]).reshape(-1, 1)
    return fixed_point(sums.reshape(-1)[:n], weights)


def reciprocal(size: int) -> int:
    """What `stride_of` in cdf.h multiplies by, to divide by `size` exactly."""
    return 2 ** (63 + (size - 1).bit_length()) // size + 1


def blocks_of(job: Job) -> tuple[int, int]:
    """How many weights one thread sums, and how many threads that takes."""
    block = 8 if job.device.is_gpu else 2048  # one 32-byte sector, or BLOCK in places.h
    return block, ceil_div(job.n, block)


def block_ends(
    job: Job, kernel: str = "cdf.block_sums", **given: Any
) -> tuple[Array, list[Launch]]:
    """The running sum at the end of each block, and the launches that fill it."""
    block, blocks = blocks_of(job)
    sums, ends = (job.device.zeros((job.filters * blocks,), np.uint64) for _ in range(2))
    summing = job.bind(kernel, 0.3 * min(block, job.n), blocks, sums=sums, block=block, **given)
    return ends, [summing, job.device.scan(sums, ends)]


def cdf_buffer(job: Job) -> Array:
    return job.device.zeros((job.filters, pitch_for(job.n)), np.int64)


def cumulative_launches(job: Job, cdf: str = "exact") -> tuple[Array, list[Launch]]:
    """`cumulative`, as a buffer and the launches that fill it."""
    out = cdf_buffer(job)
    if cdf == "exact":
        ends, launches = block_ends(job)
        block, blocks = blocks_of(job)
        cost = min(block, job.n)
        scans = job.bind("cdf.block_scans", cost, blocks, ends=ends, cdf=out, block=block)
        return out, [*launches, scans]
    block, blocks = _ROUNDED_BLOCK, ceil_div(job.n, _ROUNDED_BLOCK)
    sums, starts = (job.device.zeros((job.filters, blocks), np.float32) for _ in range(2))
    across = (1, job.filters)
    return out, [
        job.bind("cdf.rounded_sums", block, blocks, sums=sums, block=block),
        job.bind("cdf.rounded_starts", blocks, across, sums=sums, starts=starts, blocks=blocks),
        job.bind("cdf.rounded_scans", 2 * block, blocks, starts=starts, cdf=out, block=block),
    ]


def guide_bits(n: int) -> int:
    """An entry for every 8 to 16 cumulative weights: a cache line or two."""
    return max(n.bit_length() - 4, 0)


def guide_table(job: Job, cdf: Array) -> tuple[Array, Launch]:
    """What `guided_search` in guide.h needs for this cdf, and the launch that fills it."""
    bits = guide_bits(job.n)
    guide = job.device.zeros((job.filters, pitch_for(2**bits + 1)), np.int32)
    threads = threads_for(2**bits + 1, DEPTH)
    return guide, job.bind("guide.fill_guide", 200, threads, cdf=cdf, guide=guide, bits=bits)


@dataclass
class PrefixSum(Resampler):
    """A resampler that searches the cumulative weights."""

    cdf: str = "exact"

    unbiased = True  # but for rounding, which cdf="float32" makes visible at large N

    def __post_init__(self) -> None:
        one_of("cdf", self.cdf, ("exact", "float32"))
