"""What the Metropolis family shares: all but the proposals."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from pfgpu._arguments import fraction, whole_number
from pfgpu.devices.base import Array
from pfgpu.resamplers._shared.job import evenness, mass_of
from pfgpu.resamplers._shared.rounds import Rounds
from pfgpu.resamplers.base import Resampler
from pfgpu.resamplers.rng import KernelStreams, Rng


def starts(n: int, size: int, rng: Rng, streams: KernelStreams) -> Array:
    """Where each chain starts. The random shift keeps size != n from favouring the first ones."""
    shift = 0 if size == n else streams.shared(lambda s: s.below(n))
    return (rng.xp.arange(size) + shift) % n


@dataclass
class Chains(Resampler):
    """Each particle runs a Metropolis chain over the indices, for B rounds."""

    B: int | None = None
    epsilon: float = 0.01

    unbiased = False

    def __post_init__(self) -> None:
        self.B = self._rounds().fixed

    def _rounds(self) -> Rounds:
        automatic = self.B is None or self.B == "auto"
        fixed = None if automatic else whole_number("B", self.B)
        return Rounds(fixed, fraction("epsilon", self.epsilon, ends=False))

    @abstractmethod
    def _proposals(self, start: Array, n: int, streams: KernelStreams) -> Iterator[Array]:
        """For each round, the index that each chain is offered."""

    def ancestors(self, weights: Array, size: int, rng: Rng) -> Array:
        n, streams = len(weights), KernelStreams(rng, size)
        B = self._rounds().choose(evenness(mass_of(weights), n))
        k = starts(n, size, rng, streams)
        for j in islice(self._proposals(k, n, streams), B):
            u = streams.uniforms()
            k = rng.xp.where(u * weights[k] < weights[j], j, k)
        return k

    def _bytes_per_particle(self) -> int:
        return 0
