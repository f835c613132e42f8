"""Rejection resampling (Murray, Lee and Jacob 2016), with Megopolis's memory pattern."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pfgpu.devices.base import Array
from pfgpu.devices.launch import Launch
from pfgpu.resamplers._shared.chains import starts
from pfgpu.resamplers._shared.job import MASS_BITS, Job, mass_of
from pfgpu.resamplers.base import Resampler
from pfgpu.resamplers.megopolis import proposals
from pfgpu.resamplers.rng import KernelStreams, Rng
from pfgpu.resamplers.systematic import Systematic

__all__ = ["Rejection"]

HANDOVER = 128  # of max(w) / mean(w); docs/resamplers.md has the measurement


def _least_mass(n: int) -> int:
    return (n << MASS_BITS) // HANDOVER


@dataclass
class Rejection(Resampler):
    """Unbiased, with no B and no prefix sum.

    Particle i keeps itself with probability w[i] / max(w). Otherwise it follows Megopolis's offsets
    and takes the first j with u < w[j] / max(w). That takes about max(w) / mean(w) rounds, so very
    uneven weights go to Systematic. The weights alone decide that, which keeps the whole unbiased.
    """

    unbiased = True
    _kernel_files = ("rejection", *Systematic._kernel_files)

    def ancestors(self, weights: Array, size: int, rng: Rng) -> Array:
        n, streams = len(weights), KernelStreams(rng, size)
        if mass_of(weights) < _least_mass(n):
            return Systematic().ancestors(weights, size, rng)
        i = starts(n, size, rng, streams)
        k = rng.xp.where(streams.uniforms() < weights[i], i, -1)
        offered = proposals(i, n, streams)
        while (k < 0).any():
            j = next(offered)
            k = rng.xp.where((k < 0) & (streams.uniforms() < weights[j]), j, k)
        return k

    def _launches(self, job: Job) -> list[Launch]:
        handed_over = job.device.zeros((job.filters,), np.int32)
        least_mass = _least_mass(job.n)
        return [
            job.bind("rejection.rejection", least_mass=least_mass, handed_over=handed_over),
            *Systematic()._launches(replace(job, rounds=handed_over)),
        ]
