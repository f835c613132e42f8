"""`pfgpu bench`: one row of the end-to-end table."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from pfgpu.cli.console import progress, say
from pfgpu.cli.job import Job
from pfgpu.experiments.end_to_end import Protocol, Row, time_in_turns
from pfgpu.experiments.store import Store
from pfgpu.experiments.style import label_of
from pfgpu.experiments.subjects import Subject, built_in

QUICK_PARTICLES, PAPER_PARTICLES = 4096, 2**20


def run(job: Job) -> None:
    # A sweep is read against Systematic. Its jobs share that row, so it is computed once.
    reference = [] if job.number is None else [built_in("systematic")]
    # Whoever chooses N wants the time at that N.
    run_rows(
        job, [job.resampler(), *reference], time_at_own_size=job.config.n_particles is not None
    )


def run_rows(job: Job, resamplers: list[Subject], time_at_own_size: bool) -> None:
    n = job.count("n_particles", PAPER_PARTICLES if job.paper_scale else QUICK_PARTICLES)
    timed = job.count("timing_particles", n if time_at_own_size else PAPER_PARTICLES)
    protocol = Protocol(
        job.model(), job.count("trajectories"), job.count("runs"), job.count("steps"), job.seed
    )
    rows = [
        Row(protocol, resampler, job.device, n, timed, job.filter_options())
        for resampler in resamplers
    ]
    due = [row for row in rows if not job.store.has("row", row.identity)]
    if job.paper_scale and due:
        minutes = sum(row.expected_seconds() for row in due) / 60
        say(
            f"This will take about {minutes:,.{0 if minutes > 10 else 1}f} minutes on "
            f"{job.device.hardware()}."
        )
    protocol.exact(job.store)
    with progress(len(rows), "filtering") as advance:
        for k, row in enumerate(rows):
            started = time.time()
            piece = row.obtain(job.store, partial(_advance, advance, k), alone=job.untimed is None)
            if job.untimed is not None and piece["started"] >= started:
                job.untimed.append((row, job.store))
            settings = row.identity["resampler"]["settings"]
            B = f", B = {settings['B'] or 'auto'}" if "B" in settings else ""
            took = (
                f"{time.time() - started:.1f} s" if piece["started"] >= started else "already done"
            )
            rmse = np.mean(piece["result"]["rmse"])
            say(
                f"  [{k + 1}/{len(rows)}] {label_of(row.resampler.name, settings)}{B}: RMSE "
                f"{rmse:.3f} ({took})"
            )


def _advance(advance: Callable[[float], None], done: int, share: float) -> None:
    advance(done + share)


def time_rows(rows: list[tuple[Row, Store]]) -> None:
    say(f"  Timing {len(rows)} row{'s' * (len(rows) > 1)} in turns")
    with progress(1, "timing") as advance:
        time_in_turns(rows, advance)
