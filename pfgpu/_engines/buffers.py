"""The compiled filter's memory, allocated once, and the launches that work on it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from pfgpu._engines.base import FIELDS, Settings
from pfgpu._engines.feeds import Feeds
from pfgpu._engines.program import Program
from pfgpu._engines.summariser import depth_for
from pfgpu.devices.base import Array
from pfgpu.devices.launch import Launch, Source, packaged, pitch_for, threads_for
from pfgpu.resamplers._shared.job import Job
from pfgpu.resamplers._shared.running import launches_for

_MOST_ROWS = 1024  # steps between two looks at the device
Sides = tuple[int, int]  # which of the two states is current, and which of the two log-weights


class Buffers:
    """Attributes are named as the kernels' parameters are."""

    def __init__(self, settings: Settings, components: int) -> None:
        self._settings, self.components, self._device = settings, components, settings.device
        self.n, self.filters = n, filters = settings.n, settings.filters
        real, zeros = settings.dtype, settings.device.zeros
        self.depth = depth_for(n) if settings.device.is_gpu else 64
        settings.require_memory(
            (2 * components + 2) * real.itemsize
            + (8 + settings.resampler._bytes_per_particle())
            + 8 * (2 * components + 6) / self.depth
        )
        self.rows = max(1, min(_MOST_ROWS, 2**20 // (filters * (FIELDS.RECORD + 3 * components))))
        self.states = [zeros((filters, components, pitch_for(n)), real) for _ in range(2)]
        self.log_weights = [zeros((filters, pitch_for(n)), real) for _ in range(2)]
        self.carry = [zeros((filters, FIELDS.CARRY), np.float64) for _ in range(2)]
        self.job = job = Job.allocate(settings.device, filters, n, n)
        self.weights, self.ancestors, self.rounds, self.mass = (
            job.weights,
            job.ancestors,
            job.rounds,
            job.mass,
        )
        self.halted, self._none = zeros((1,), np.int32), zeros((filters,), np.int32)
        self.records = zeros((self.rows, filters, FIELDS.RECORD), np.float64)
        self.peaks = zeros((filters, FIELDS.PEAKS), real)
        self.peak_parts = zeros((filters, FIELDS.PEAKS, threads_for(n, depth_for(n))), real)
        self.total_parts = zeros((filters, FIELDS.TOTALS, threads_for(n, self.depth)), np.float64)
        self.feeds = Feeds(settings.device, real)

        rounds = settings.resampler._rounds()
        self.least_ess, self.skip_collapse = settings.least_ess, settings.skip_collapse
        self.fixed_rounds = (rounds.fixed or 0) if rounds else 1
        self.log_epsilon = math.log(rounds.epsilon) if rounds else 0

    @property
    def source(self) -> Source:
        return packaged("_engines/stages.cpp", self._settings.dtype == np.float64)

    def like_states(self, components: int) -> Array:
        self._settings.require_memory(components * self._settings.dtype.itemsize)
        return self._device.zeros(
            (self.filters, components, pitch_for(self.n)), self._settings.dtype
        )

    @cached_property
    def spare_states(self) -> Array:
        """An auxiliary filter resamples into these, so that a failed step can be undone."""
        return self.like_states(self.components)

    @cached_property
    def _copying(self) -> Any:
        single = self._settings.dtype == np.float32
        return self._settings.resampler._copying_launches(self.job) if single else None

    @cached_property
    def _finding(self) -> list[Launch]:
        return launches_for(self._settings.resampler, self.job)

    def _bind(self, kernel: str, source: Source | None = None, **given: Any) -> Launch:
        grid = (self.filters, threads_for(self.n, given.get("depth", self.depth)))
        return self._device.bind_from(source or self.source, kernel, grid, self, **given)

    def traced(self, name: str, program: Program, **given: Any) -> Launch:
        fed = self.feeds.arguments(name, program)
        return self._bind(program.kernel, program.source, depth=depth_for(self.n), **fed, **given)

    def advance(
        self, name: str, program: Program, states: Array, sides: Sides, role: int, in_place: bool
    ) -> list[Launch]:
        x, w = sides
        in_place &= self._settings.dtype == np.float32
        return [
            self.traced(
                name,
                program,
                states=states,
                next_states=self.states[1 - x],
                log_weights=self.log_weights[w],
                next_log_weights=self.weights if in_place else self.log_weights[1 - w],
                carry=self.carry[w],
                resampled=self.rounds if role == FIELDS.AFTER_LOOKING else self._none,
            ),
            self._bind(
                "weigh",
                old_log_weights=self.log_weights[w],
                old_carry=self.carry[w],
                log_weights=self.log_weights[1 - w],
                carry=self.carry[1 - w],
                in_place=in_place,
                role=role,
            ),
        ]

    def resample(
        self, states: Array, out: Array, w: int, keep_ancestors: bool
    ) -> tuple[list[Launch], Any]:
        """The launches that find the ancestors, and the arguments for the one that copies them."""
        moved = {"states": states, "next_states": out}
        copying = not keep_ancestors and self._copying is not None
        rest = {
            **moved,
            "ancestors": self.ancestors,
            "carry": self.carry[w],
            "already_copied": copying,
        }
        if copying:
            return self._copying(halted=self.halted, components=self.components, **moved), rest
        return self._finding, rest

    def copy(self, **arguments: Any) -> Launch:
        return self._bind("copy_particles", **arguments)
