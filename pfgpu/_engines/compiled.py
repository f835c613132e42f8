"""The filter on kernels. A chunk of steps is traced first, so that running it only launches."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pfgpu._engines import base
from pfgpu._engines.base import Engine, Fault, Rows, Settings, State, Steps
from pfgpu._engines.buffers import FLAT, SUM, TOP, Buffers, stages_source
from pfgpu._engines.program import Program, TraceFailed, Tracer
from pfgpu._errors import ModelError
from pfgpu.devices.base import Array
from pfgpu.devices.launch import Clock, Launch
from pfgpu.models._arrays import users_line
from pfgpu.resamplers._running import sources_for
from pfgpu.tracing.tables import TablePool

_MOST_NUMBERS = 2**21  # constants, or newly met table entries, at which a chunk is cut short


class CompiledEngine(Engine):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._tracer = Tracer(settings.model, settings.dtype)
        self._x = self._w = 0  # the current side of the states, and of the log-weights
        self._bound: dict[tuple[Any, ...], Launch] = {}
        self._in_place = False
        self._feeds: dict[str, Array] = {}
        self._planned: list[tuple[Program, int]] = []  # with where its constants start

    def start(self, clock: Clock) -> Fault | None:
        s = self.settings
        try:
            with np.errstate(all="ignore"):
                program, constants = self._tracer.initial()
        except ModelError as error:
            return Fault(0, f"{error}{users_line(error)}")
        self.shape = self._tracer.shape
        self._buffers = Buffers(s, math.prod(self.shape))
        s.device.prepare(
            program.source, stages_source(s.dtype), *sources_for(s.resampler, s.device)
        )
        self._buffers.bind_resampler()
        self._launch(self._buffers.resample)  # waits for the compiler here, not in a timed step
        s.device.write(self._buffers.carry[0], np.ones(self._buffers.carry[0].shape))  # FLAT
        for name in ("constants", "tables", "observations"):
            self._feeds[name] = s.device.zeros((4096,), s.dtype)
        self._planned = [(program, 0)]
        self._upload(constants)
        self._in_place = s.dtype == np.float32  # which leaves the log-weights' pages untouched
        self.advance(clock)
        s.device.write(self._buffers.carry[1][:, FLAT], np.ones(s.filters))
        return self.collect(1).fault

    def plan(self, steps: Steps) -> int:
        planned: list[tuple[Program, int]] = []
        constants: list[Any] = []
        self._tracer.tables = tables = TablePool()
        limit = math.inf
        with np.errstate(all="ignore"):
            for row in range(min(len(steps), self._buffers.rows)):
                try:
                    program, own = self._trace(steps, row)
                except (ModelError, TraceFailed):
                    if not planned:
                        raise
                    break  # run the steps before it; the next chunk starts with it, and raises
                planned.append((program, len(constants)))
                constants += own
                limit = min(limit, tables.size + _MOST_NUMBERS)
                if len(constants) + tables.size > limit:
                    break
        self._planned = planned
        self._in_place = steps.resampled_next and self.settings.dtype == np.float32
        self._upload(
            constants, None if steps.observations is None else steps.observations[: len(planned)]
        )
        programs = dict.fromkeys(program for program, _ in planned)
        self.settings.device.prepare(*(program.source for program in programs))
        for program in programs:  # compile now, outside the timings and before anything has moved
            self._launch(self._advancing, program, self._in_place)
        return len(planned)

    def _trace(self, steps: Steps, row: int) -> tuple[Program, list[Any]]:
        observed, missing = None if steps.observations is None else steps.shape, None
        if steps.missing is not None and steps.missing[row].any():
            observed, missing = (
                (None, None) if steps.missing[row].all() else (observed, steps.missing[row])
            )
        return self._tracer.step(steps.t + row, steps.inputs[row], steps.predict, observed, missing)

    def _upload(self, constants: list[Any], observations: Array | None = None) -> None:
        s = self.settings
        with np.errstate(over="ignore"):
            if constants:
                self._feed("constants", np.array(constants, np.float64).astype(s.dtype))
            if self._tracer.tables.size:
                self._feed("tables", self._tracer.tables.values().astype(s.dtype))
        if observations is not None:
            shape = (len(observations), s.filters, observations.shape[2])
            xp = np if isinstance(observations, np.ndarray) else s.device.xp
            self._feed("observations", xp.broadcast_to(observations, shape))

    def _feed(self, name: str, values: Array) -> None:
        device = self.settings.device
        if values.size > self._feeds[name].size:
            self._feeds[name] = device.zeros((values.size * 5 // 4,), self.settings.dtype)
            self._bound.clear()
        device.write(self._feeds[name][: values.size].reshape(values.shape), values)

    def _launch(self, build: Callable[..., list[Launch]], *options: Any) -> Launch:
        """A stage's launches, for the current sides of the buffers."""
        key = (build.__name__, self._x, self._w, options)
        if (launch := self._bound.get(key)) is None:
            launches = build(self._x, self._w, *options)
            launch = self._bound[key] = self.settings.device.sequence(launches)
        return launch

    def _advancing(self, x: int, w: int, program: Program, in_place: bool) -> list[Launch]:
        return self._buffers.advance(program.source, x, w, in_place, **self._feeds)

    def advance(self, clock: Clock) -> None:
        program, clock.constants = self._planned[clock.row]
        self._launch(self._advancing, program, self._in_place)(clock)
        self._x ^= program.moves
        self._w ^= 1

    def resample(self, clock: Clock) -> None:
        if self.settings.ess_threshold:
            self._launch(self._buffers.resample)(clock)
            self._x ^= 1

    def estimate(self, clock: Clock, flat: bool) -> None:
        self._launch(self._buffers.estimate, flat)(clock)

    def collect(self, rows: int) -> Rows:
        b, to_host, fault = self._buffers, self.settings.device.to_host, None
        records = to_host(b.records[:rows]).copy()
        if (faults := records[..., base.FAULT]).any():
            rows, f = np.argwhere(faults)[0].tolist()
            number = int(faults[rows, f])
            cause = base.COLLAPSE if number < 0 else self._planned[rows][0].complaints[number - 1]
            fault = Fault(f, cause)
        moments, d = to_host(b.moments[:rows]), math.prod(self.shape)
        with np.errstate(all="ignore"):
            first, second = (moments[..., k : k + d] / moments[..., :1] for k in (1, 1 + d))
            mean, var = to_host(b.centres[:rows]) + first, np.maximum(second - first**2, 0)
        return Rows(records[:rows], mean, var, fault)

    def bookmark(self) -> Any:
        return self._x, self._w

    def rewind(self, bookmark: Any) -> None:
        self._x, self._w = bookmark
        for buffer in (self._buffers.halted, self._buffers.records):
            buffer.fill(0)

    def particles(self) -> Array:
        return self._buffers.states[self._x][..., : self.settings.n]

    def log_weights(self) -> Array:
        s, carry = self.settings, self._buffers.carry[self._w]
        stored = self._buffers.log_weights[self._w][:, : s.n]
        return s.device.xp.where(
            carry[:, FLAT, None] != 0, 0, stored - carry[:, TOP, None].astype(s.dtype)
        )

    def save(self) -> State:
        to_host = self.settings.device.to_host
        carry = to_host(self._buffers.carry[self._w])
        flat = carry[:, FLAT] != 0
        sums = np.where(flat, self.settings.n, carry[:, SUM])
        return State(self.shape, to_host(self.particles()), to_host(self.log_weights()), sums, flat)

    def load(self, state: State) -> None:
        write, b = self.settings.device.write, self._buffers
        write(self.particles(), state.particles)
        write(b.log_weights[self._w][:, : self.settings.n], state.log_weights)
        write(
            b.carry[self._w], np.stack([np.zeros_like(state.sums), state.sums, state.flat], axis=1)
        )
