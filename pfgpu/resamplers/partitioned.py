"""Metropolis-C1 and -C2: a warp proposes only from one partition of the weights."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from pfgpu._arguments import whole_number
from pfgpu.devices.base import Array
from pfgpu.devices.launch import Launch
from pfgpu.resamplers._shared.chains import Chains
from pfgpu.resamplers._shared.job import Job
from pfgpu.resamplers.rng import KernelStreams

__all__ = ["MetropolisC1", "MetropolisC2"]


@dataclass
class _Partitioned(Chains):
    partition_bytes: int = 128

    _every_round: ClassVar[bool]
    _kernel_files = ("partitioned",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._partitions(1)

    def _partitions(self, n: int) -> tuple[int, int, int]:
        """Their width, count and spacing.

        Where they do not tile the weights, one may start anywhere and wrap round. A short last
        partition would have its weights proposed more often than the others.
        """
        size = whole_number("partition_bytes", self.partition_bytes, 4)
        if size % 4:
            raise ValueError(f"partition_bytes must be a multiple of 4, not {size}")
        width = min(size // 4, n)
        return (width, n, 1) if n % width else (width, n // width, width)

    def _proposals(self, start: Array, n: int, streams: KernelStreams) -> Iterator[Array]:
        width, count, spacing = self._partitions(n)
        first = None
        while True:
            if first is None or self._every_round:
                first = streams.each_warp(lambda s: s.below(count)) * spacing
            yield (first + streams.indices(width)) % n

    def _launches(self, job: Job) -> list[Launch]:
        width, count, spacing = self._partitions(job.n)
        layout = {"width": width, "count": count, "spacing": spacing}
        return [job.bind("partitioned.partitioned", **layout, every_round=self._every_round)]


class MetropolisC1(_Partitioned):
    """A warp picks one partition of `partition_bytes` / 4 weights, once. No B removes its bias."""

    _every_round = False


class MetropolisC2(_Partitioned):
    """A warp picks a new partition of `partition_bytes` / 4 weights in every round."""

    _every_round = True
