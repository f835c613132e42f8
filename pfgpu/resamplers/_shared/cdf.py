"""Cumulative weights in 64-bit fixed point, which neither drift nor depend on the device."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgpu._arguments import one_of
from pfgpu.devices.base import Array
from pfgpu.devices.headers import numbers_in
from pfgpu.devices.launch import Launch, ceil_div, pitch_for, running_size, threads_for
from pfgpu.resamplers._shared.job import DEPTH, MASS_BITS, Job, mass_of
from pfgpu.resamplers.base import Resampler

_RUN: int = numbers_in("resamplers/_shared/cdf.cpp").RUN
_SECTOR: int = numbers_in("resamplers/_shared/cdf.h").SECTOR
_CPU_BLOCK: int = numbers_in("resamplers/_shared/places.h").BLOCK


def fixed_point(values: Array, weights: Array) -> Array:
    """`values` as int64, on the scale that brings the sum of `weights` just below 2^61."""
    most = mass_of(weights) + len(weights)
    return (values * 2.0 ** (61 + MASS_BITS - most.bit_length())).astype(np.int64)


def cumulative(xp: Any, weights: Array, cdf: str = "exact") -> Array:
    if cdf == "exact":
        return xp.cumsum(fixed_point(weights, weights))
    # A parallel float32 scan, with the additions in the order that cdf.cpp has them.
    sums, totals = _in_runs(xp, weights)
    span = _RUN
    while len(totals) > 1:
        ends, above = _in_runs(xp, totals)
        starts = xp.concatenate([xp.zeros((len(ends), 1), dtype=np.float32), ends[:, :-1]], axis=1)
        sums = sums.reshape(-1) + starts.reshape(-1)[xp.arange(sums.size) // span]
        totals, span = above, span * _RUN
    return fixed_point(sums.reshape(-1)[: len(weights)], weights)


def _in_runs(xp: Any, values: Array) -> tuple[Array, Array]:
    """Running sums within each run, and the runs' totals. CuPy's cumsum adds in another order."""
    runs = xp.zeros((ceil_div(len(values), _RUN), _RUN), dtype=np.float32)
    runs.reshape(-1)[: len(values)] = values
    for k in range(1, _RUN):
        runs[:, k] += runs[:, k - 1]
    return runs, runs[:, -1]


def reciprocal(size: int) -> int:
    """What `stride_of` in cdf.h multiplies by, to divide by `size` exactly."""
    return 2 ** (63 + (size - 1).bit_length()) // size + 1


def blocks_of(job: Job) -> tuple[int, int]:
    """How many weights one thread sums, and how many threads that takes."""
    block = _SECTOR if job.device.is_gpu else _CPU_BLOCK
    return block, ceil_div(job.n, block)


def block_ends(
    job: Job, kernel: str = "_shared/cdf.block_sums", **given: Any
) -> tuple[Array, Launch]:
    """The running sum at each block's end, as team.h lays it out, and the launch to fill it."""
    block, blocks = blocks_of(job)
    ends = job.device.zeros((job.filters, running_size(blocks)), np.int64)
    return ends, job.bind(kernel, blocks, ends=ends, block=block, **given)


def cdf_buffer(job: Job) -> Array:
    return job.device.zeros((job.filters, pitch_for(job.n)), np.int64)


def cumulative_launches(job: Job, cdf: str = "exact") -> tuple[Array, list[Launch]]:
    """`cumulative`, as a buffer and the launches that fill it."""
    out = cdf_buffer(job)
    if cdf == "exact":
        ends, summing = block_ends(job)
        block, blocks = blocks_of(job)
        return out, [
            summing,
            job.bind("_shared/cdf.block_scans", blocks, ends=ends, cdf=out, block=block),
        ]
    counts = [ceil_div(job.n, _RUN)]
    while counts[-1] > 1:
        counts.append(ceil_div(counts[-1], _RUN))
    tree = {"levels": job.device.zeros((job.filters, sum(counts)), np.float32), "room": sum(counts)}
    return out, [
        job.bind("_shared/cdf.rounded_totals", counts[0], **tree),
        *(
            job.bind(
                "_shared/cdf.rounded_level", runs, **tree, first=sum(counts[:k]), count=counts[k]
            )
            for k, runs in enumerate(counts[1:])
        ),
        job.bind("_shared/cdf.rounded_scans", counts[0], **tree, cdf=out),
    ]


def guide_bits(n: int) -> int:
    """An entry for every 8 to 16 cumulative weights: a cache line or two."""
    return max(n.bit_length() - 4, 0)


def guide_table(job: Job, cdf: Array) -> tuple[Array, Launch]:
    """What `guided_search` in guide.h needs for this cdf, and the launch that fills it."""
    bits = guide_bits(job.n)
    guide = job.device.zeros((job.filters, pitch_for(2**bits + 1)), np.int32)
    threads = threads_for(2**bits + 1, DEPTH)
    return guide, job.bind("_shared/guide.fill_guide", threads, cdf=cdf, guide=guide, bits=bits)


@dataclass
class PrefixSum(Resampler):
    """A resampler that searches the cumulative weights."""

    cdf: str = "exact"

    unbiased = True  # but for rounding, which cdf="float32" makes visible at large N

    def __post_init__(self) -> None:
        one_of("cdf", self.cdf, ("exact", "float32"))
