"""Megopolis (Chesser, Nguyen and Ranasinghe 2021): Metropolis with coalesced reads."""

from __future__ import annotations

from collections.abc import Iterator

from pfgpu.devices.base import Array
from pfgpu.devices.launch import WARP, Launch
from pfgpu.resamplers._shared.chains import Chains
from pfgpu.resamplers._shared.job import Job
from pfgpu.resamplers.rng import KernelStreams

__all__ = ["Megopolis"]


def proposals(i: Array, n: int, streams: KernelStreams) -> Iterator[Array]:
    """One offset a round, shared by all particles, so that each round is a permutation."""
    warp_start = i - i % WARP
    while True:
        o = streams.shared(lambda s: s.below(n))
        if len(i) == n and n % WARP == 0:  # a warp reads one aligned run of weights, rotated
            yield (warp_start + (o - o % WARP) + ((i + o) & (WARP - 1))) % n
        else:
            yield (i + o) % n


class Megopolis(Chains):
    """`B` rounds; or, with None, enough at each call to bring the bias bound within `epsilon`.

    The bound is (1 - mean(w) / max(w)) ** B. An automatic B stops at 8192, with a warning.
    """

    _kernel_files = ("megopolis",)

    def _proposals(self, start: Array, n: int, streams: KernelStreams) -> Iterator[Array]:
        return proposals(start, n, streams)

    def _launches(self, job: Job) -> list[Launch]:
        return [job.bind("megopolis.megopolis")]
