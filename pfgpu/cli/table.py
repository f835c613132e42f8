"""`pfgpu table`: the paper's end-to-end table."""

from __future__ import annotations

from pfgpu.cli.bench import run_rows
from pfgpu.cli.job import Job
from pfgpu.experiments.subjects import built_in


def run(job: Job) -> None:
    if "resampler" in job.config:
        resamplers = job.resamplers()
    else:
        resamplers = [
            built_in(name) for name in ("multinomial", "nicely", "systematic", "rejection")
        ]
        resamplers += [
            built_in(name, B=B)
            for B in job.rounds()
            for name in ("megopolis", "metropolis", "c1", "c2")
        ]
    run_rows(job, resamplers, time_at_own_size=job.paper_scale)
