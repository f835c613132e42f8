"""The compiled filter's memory, allocated once, and the launches of stages.cpp that work on it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pfgpu._engines.base import RECORD, Settings
from pfgpu.devices.launch import Launch, Source, packaged, pitch_for, threads_for
from pfgpu.resamplers._job import Job
from pfgpu.resamplers._rounds import MOST_ROUNDS
from pfgpu.resamplers._running import launches_for

TOP, SUM, FLAT, CARRY = range(4)
_MOST_ROWS = 256  # steps between two looks at the device


def stages_source(dtype: np.dtype) -> Source:
    return packaged("_engines/stages.cpp", dtype == np.float64)


class Buffers:
    """States and log-weights come in pairs. Methods take the side, 0 or 1, that is current."""

    def __init__(self, settings: Settings, components: int) -> None:
        self._settings, self._components = settings, components
        n, filters, real, zeros = (
            settings.n,
            settings.filters,
            settings.dtype,
            settings.device.zeros,
        )
        # The random streams belong to threads, so this depth may depend on nothing but n.
        self._advance_depth = 8 if n < 2**20 else 16 if n < 2**21 else 32
        self._depth = self._advance_depth if settings.device.is_gpu else 64
        quantities = 1 + 2 * components
        settings.require_memory(
            (2 * components + 2) * real.itemsize
            + (8 + settings.resampler._bytes_per_particle())
            + 8 * (quantities + 5) / self._depth
        )
        self._threads, pitch = threads_for(n, self._depth), pitch_for(n)
        self.rows = max(1, min(_MOST_ROWS, 2**20 // (filters * (RECORD + 3 * components))))

        self.states = [zeros((filters, components, pitch), real) for _ in range(2)]
        self.log_weights = [zeros((filters, pitch), real) for _ in range(2)]
        self.carry = [zeros((filters, CARRY), np.float64) for _ in range(2)]
        self.job = Job.allocate(settings.device, filters, n, n)
        self.halted = zeros((1,), np.int32)
        self.records = zeros((self.rows, filters, RECORD), np.float64)
        self.moments = zeros((self.rows, filters, quantities), np.float64)
        self.centres = zeros((self.rows, filters, components), np.float64)

        self._peaks = zeros((filters, 2), real)
        self._totals = zeros((filters, 3), np.float64)
        self._rough = zeros((filters, quantities), np.float64)
        self._peak_parts = zeros((filters, 2, threads_for(n, self._advance_depth)), real)
        self._total_parts = zeros((filters, 3, self._threads), np.float64)
        self._moment_parts = zeros((filters, quantities, self._threads), np.float64)

    def bind_resampler(self) -> None:
        s = self._settings
        self._copying = s.resampler._copying_launches(self.job) if s.dtype == np.float32 else None
        self._finding = [] if self._copying else launches_for(s.resampler, self.job)

    def _bind(self, kernel: str, nanoseconds_a_particle: float, **arguments: Any) -> Launch:
        s, depth = self._settings, self._depth
        common = {"halted": self.halted, "n": s.n, "depth": depth}
        cost = nanoseconds_a_particle * min(depth, s.n / 32)
        grid = (s.filters, self._threads)
        return s.device.bind(stages_source(s.dtype), kernel, grid, cost, **common, **arguments)

    def advance(self, source: Source, x: int, w: int, in_place: bool, **feeds: Any) -> list[Launch]:
        s, depth, rounds = self._settings, self._advance_depth, self._settings.resampler._rounds()
        bind: Callable[..., Launch] = s.device.bind
        return [
            bind(
                source,
                "advance",
                (s.filters, self._peak_parts.shape[-1]),
                depth
                * (1 + source.text.count(";") / 40 + 10 * source.text.count("noise.binomial")),
                states=self.states[x],
                next_states=self.states[1 - x],
                log_weights=self.log_weights[w],
                next_log_weights=self.job.weights if in_place else self.log_weights[1 - w],
                carry=self.carry[w],
                halted=self.halted,
                peaks=self._peak_parts,
                n=s.n,
                depth=depth,
                filters=s.filters,
                **feeds,
            ),
            s.device.reduce("max", self._peak_parts, self._peaks),
            self._bind(
                "weigh",
                0.7,
                old_log_weights=self.log_weights[w],
                old_carry=self.carry[w],
                log_weights=self.log_weights[1 - w],
                peaks=self._peaks,
                weights=self.job.weights,
                totals=self._total_parts,
                in_place=in_place,
            ),
            s.device.reduce("sum", self._total_parts, self._totals),
            bind(
                stages_source(s.dtype),
                "decide",
                (1, s.filters),
                40,
                peaks=self._peaks,
                totals=self._totals,
                old_carry=self.carry[w],
                carry=self.carry[1 - w],
                halted=self.halted,
                rounds=self.job.rounds,
                mass=self.job.mass,
                records=self.records,
                n=s.n,
                least_ess=s.least_ess,
                skip_collapse=s.skip_collapse,
                fixed_rounds=(rounds.fixed or 0) if rounds else 1,
                most_rounds=MOST_ROUNDS,
                log_epsilon=math.log(rounds.epsilon) if rounds else 0,
            ),
        ]

    def resample(self, x: int, w: int) -> list[Launch]:
        states = {"states": self.states[x], "next_states": self.states[1 - x]}
        states["components"] = self._components
        copying = self._copying is not None
        copy = self._bind(
            "copy_particles",
            0.02 if copying and self._settings.ess_threshold == 1 else 0.6 * self._components,
            ancestors=self.job.ancestors,
            rounds=self.job.rounds,
            carry=self.carry[w],
            already_copied=copying,
            **states,
        )
        finding = self._copying(halted=self.halted, **states) if self._copying else self._finding
        return [*finding, copy]

    def estimate(self, x: int, w: int, flat: bool) -> list[Launch]:
        launches = []
        for rough in (False,) if flat else (True, False):
            moments = self._bind(
                "moments",
                (0.4 if flat else 0.8) * self._components,
                states=self.states[x],
                log_weights=self.log_weights[w],
                carry=self.carry[w],
                rough_sums=self._rough,
                sums=self._moment_parts,
                centres=self.centres,
                components=self._components,
                filters=self._settings.filters,
                rough=rough,
            )
            out = self._rough if rough else self.moments
            launches += [moments, self._settings.device.reduce("sum", self._moment_parts, out)]
        return launches
