"""Resampling outside a filter."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from pfgpu._arguments import one_of, seed_key, whole_number
from pfgpu._errors import CompileError, warn
from pfgpu.devices.base import Array, Device
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import Clock, packaged, threads_for
from pfgpu.resamplers._shared.job import SMALLEST, Algorithm, Job, evenness, mass_of
from pfgpu.resamplers._shared.running import launches_for, sources_for
from pfgpu.resamplers._shared.weights import as_weights, normalise

_MASS_DEPTH = 64
_MOST_KEPT = 2**22  # weights or ancestors, in buffers that are kept for the next call
_last = threading.local()
_reported: set[str] = set()


class Standalone:
    """A resampler with buffers for one shape of weights: `load` them, then `draw` at will."""

    def __init__(
        self, resampler: Algorithm, device: Device, shape: tuple[int, int], size: int, kernels: bool
    ) -> None:
        rows, n = shape
        need = rows * (n * (4 + resampler._bytes_per_particle()) + 8 * size)
        device.require_memory(need, f"drawing {rows * size:,} ancestors")
        self._rounds, self._kernels = resampler._rounds(), kernels
        self.job = job = Job.allocate(device, rows, n, size)
        if kernels:
            weighing = packaged("resamplers/_shared/mass.cpp")
            device.prepare(weighing, *sources_for(resampler, device))
            threads = threads_for(n, _MASS_DEPTH)
            given = {"parts": device.zeros((rows, threads), np.float64), "depth": _MASS_DEPTH}
            self._weigh = job.bind("_shared/mass.weigh_given", threads, **given)
        self.launches = launches_for(resampler, job, kernels)

    def load(self, rows: Array, log: bool = False) -> None:
        job, device = self.job, self.job.device
        normalise(device, rows, log, job.weights[:, : job.n])
        if self._kernels:
            self._weigh(Clock())
            mass = device.to_host(job.mass)
        else:
            job.weights[...] = device.xp.where(job.weights < SMALLEST, 0, job.weights)
            mass = np.array([mass_of(job.weights[row]) for row in range(job.filters)])
            device.write(job.mass, mass)
        rounds = np.ones(job.filters, np.int32)
        if self._rounds is not None:
            even = evenness(mass, job.n)
            rounds[:] = [self._rounds.choose(value) for value in even.tolist()]
            if complaint := self._rounds.complaint(rounds, even):
                warn(complaint)
        device.write(job.rounds, rounds)

    def draw(self, clock: Clock) -> Array:
        """A view of the ancestors, good until the next draw."""
        for launch in self.launches:
            launch(clock)
        return self.job.ancestors[:, : self.job.size]


def standalone(
    resampler: Algorithm, device: Device, shape: tuple[int, int], size: int, compile: bool | str
) -> Standalone:
    if compile and resampler._has_kernels():
        try:
            return Standalone(resampler, device, shape, size, kernels=True)
        except CompileError as error:
            if compile != "auto":
                raise
            if str(error) not in _reported:
                _reported.add(str(error))
                warn(f"resampling on the slower array path, because {error}")
    return Standalone(resampler, device, shape, size, kernels=False)


def resample(
    resampler: Algorithm, weights: Any, size: int | None, seed: Any, log: bool, compile: bool | str
) -> Array:
    one_of("compile", compile, ("auto", True, False))
    one_of("log", log, (False, True))
    device, array = as_weights(weights)
    n = whole_number("the number of weights", array.shape[-1])
    size = n if size is None else whole_number("size", size, 0)
    clock = Clock(key=seed_key(seed))
    with device.active():
        rows = array.reshape(-1, n)
        # Fresh memory costs a CPU as much as resampling does. CuPy has its own pool.
        key = None
        if isinstance(device, Cpu) and resampler._has_kernels():
            key = (
                type(resampler),
                repr(vars(resampler)),
                rows.shape,
                size,
                compile,
                device.setup(),
            )
        kept, runner = vars(_last).pop("call", (None, None))
        if key is None or key != kept:
            runner = standalone(resampler, device, rows.shape, max(size, 1), compile)
        runner.load(rows, log)
        ancestors = runner.draw(clock)[:, :size].copy()
        if key is not None and max(rows.size, ancestors.size) <= _MOST_KEPT:
            _last.call = key, runner
        return ancestors if array.ndim == 2 else ancestors[0]
