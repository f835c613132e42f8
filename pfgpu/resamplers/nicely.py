"""Nicely and Wells's (2019) systematic resampling, which the Megopolis paper compares with."""

from __future__ import annotations

from pfgpu.devices.launch import Launch
from pfgpu.resamplers._shared.cdf import cumulative_launches, reciprocal
from pfgpu.resamplers._shared.job import Job
from pfgpu.resamplers.systematic import Systematic

__all__ = ["NicelySystematic"]


class NicelySystematic(Systematic):
    """Systematic's ancestors, found by walking from index i: slow when the weights are uneven."""

    _kernel_files = ("nicely", "_shared/cdf")

    def _launches(self, job: Job) -> list[Launch]:
        if job.size != job.n:  # particle i has no index i to start from
            return super()._launches(job)
        cdf, launches = cumulative_launches(job, self.cdf)
        return [*launches, job.bind("nicely.nicely", cdf=cdf, reciprocal=reciprocal(job.n))]
