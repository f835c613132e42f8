"""Paths that walk back through a filter's history, in kernels or in array code."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pfgpu._engines import recipes
from pfgpu._engines.base import FIELDS, Settings, Steps
from pfgpu._engines.feeds import Feeds
from pfgpu._engines.history import History
from pfgpu._engines.program import Program
from pfgpu._engines.summariser import Summariser, depth_for
from pfgpu._engines.summary import Summary, joined, summarise
from pfgpu._engines.tracer import Tracer
from pfgpu._errors import ModelError
from pfgpu.devices.base import Array, Step
from pfgpu.devices.launch import WARP, Clock, Launch, ceil_div, pitch_for, threads_for
from pfgpu.devices.random import Purpose
from pfgpu.models._arrays import ArrayModel
from pfgpu.models._calls import NoDensity, Shape
from pfgpu.resamplers import Multinomial, Systematic
from pfgpu.resamplers._shared.job import Job
from pfgpu.resamplers._shared.running import checked_ancestors, sources_for


class Walked(NamedTuple):
    """Rows are in the order of time."""

    summary: Summary
    distinct: np.ndarray  # (rows, filters)
    paths: np.ndarray  # (rows, filters, components, returned)


@dataclass
class Paths:
    """Where each path is, and what is wanted of them."""

    settings: Settings
    history: History
    shape: Shape
    count: int
    returned: int
    metropolis: bool  # or else each follows its true ancestors
    periods: Sequence[float] | None
    levels: np.ndarray | None
    key: int

    def __post_init__(self) -> None:
        s, pitch = self.settings, pitch_for(self.count)
        self.places = s.device.zeros((s.filters, pitch), np.int32)
        self.values = s.device.zeros((s.filters, math.prod(self.shape), pitch), s.dtype)


class Walker(ABC):
    def __init__(self, paths: Paths) -> None:
        self._paths, self._settings, self._history = paths, paths.settings, paths.history
        self._first = 0

    def prepare(self, first: int, later_inputs: Sequence[Any]) -> None:
        """For walks that end at `first` or after. The inputs are those of first + 1 and on."""
        self._first, self._inputs = first, later_inputs

    @abstractmethod
    def walk(self, start: int, end: int, fresh: bool, estimated: int) -> None:
        """Visit the times from `start` down to `end`, and estimate at the last `estimated` of them.

        The paths are at start + 1; or, if `fresh`, they are drawn from the weights at `start`.
        """

    @abstractmethod
    def collect(self, rows: int) -> Walked:
        """The estimates from `first` on."""

    def _clock(self, t: int) -> Clock:
        first_filter = self._settings.first_filter
        return Clock(
            key=self._paths.key,
            step=t,
            row=t - self._first,
            first_filter=first_filter,
            backwards=True,
        )


class KernelWalker(Walker):
    def __init__(self, paths: Paths) -> None:
        super().__init__(paths)
        s, h, device = paths.settings, paths.history, paths.settings.device
        device.prepare(h.source, *sources_for(Systematic(), device))
        self._tracer, self._feeds = Tracer(s.models, s.filters, s.dtype), Feeds(device, s.dtype)
        self._programs: list[Program] = []
        self._steps: dict[Any, Step] = {}
        halted, shape = (
            device.zeros((1,), np.int32),
            (h.slots, s.filters, h.components, paths.count),
        )
        self._summariser = Summariser(device, s.dtype, shape, halted, paths.periods, paths.levels)
        job = Job.allocate(device, s.filters, s.n, paths.count)
        self._offer = [
            h.bind("recall_weights", weights=job.weights, mass=job.mass, rounds=job.rounds),
            *Systematic()._launches(job),
        ]
        self._moved = {
            "offered": job.ancestors,
            "places": paths.places,
            "values": paths.values,
            "paths": paths.count,
        }

        copies = 1 if device.is_gpu else min(max(paths.count >> 15, 1), 4)
        seen = device.zeros((s.filters, copies, pitch_for(words := ceil_div(s.n, 4))), np.int32)
        equal = device.zeros((s.filters, FIELDS.CARRY), np.float64)
        equal.fill(1)
        self._distinct = device.zeros((h.slots, s.filters), np.float64)
        self._out = device.zeros(
            (h.slots, s.filters, h.components, pitch_for(paths.returned)), s.dtype
        )
        parts = device.zeros((s.filters, threads_for(words, h.depth)), np.float64)
        marked = {
            "places": paths.places,
            "values": paths.values,
            "paths": paths.count,
            "returned": paths.returned,
        }
        depth = h.depth if device.is_gpu else ceil_div(paths.count, WARP * copies)
        marks = {"seen": seen, "copies": copies}
        self._estimate = [
            *self._summariser.launches(paths.values, paths.values, equal, flat=True),
            h.bind("mark", paths.count, **marks, out=self._out, depth=depth, **marked),
            h.bind("count_marks", words, **marks, parts=parts, distinct=self._distinct),
        ]

    def prepare(self, first: int, later_inputs: Sequence[Any]) -> None:
        super().prepare(first, later_inputs)
        if self._paths.metropolis and len(later_inputs):
            tables, moves = self._feeds.new_tables(), self._feeds.moves
            steps = Steps(first + 1, later_inputs)
            traced = self._tracer.trace(
                recipes.backward(self._paths.shape), steps, tables, whole=True
            )
            self._feeds.put("backward", traced.constants)
            self._feeds.put_tables(tables)
            self._programs = traced.programs
            if self._feeds.moves != moves:
                self._steps.clear()
            for program in set(traced.programs):  # a compiler's failure comes before any path moves
                self._step(program, False, True)

    def _step(self, program: Program | None, fresh: bool, estimating: bool) -> Step:
        if (key := (program, fresh, estimating)) not in self._steps:
            s, h, count = self._settings, self._history, self._paths.count
            if program is None:
                moving: Launch = h.bind("follow", count, **self._moved, fresh=fresh)
            else:
                given = {
                    **self._moved,
                    **self._feeds.arguments("backward", program),
                    "depth": depth_for(count),
                }
                grid = (s.filters, threads_for(count, depth_for(count)))
                moving = s.device.bind_from(program.source, "backward", grid, h, **given)
            launches = [*self._offer * bool(fresh or program), moving, *self._estimate * estimating]
            self._steps[key] = Step({0: launches})
        return self._steps[key]

    def walk(self, start: int, end: int, fresh: bool, estimated: int) -> None:
        plan, clock = [], self._clock(start)
        for t in range(start, end - 1, -1):
            drawn = fresh and t == start
            program = (
                self._programs[t - self._first] if self._paths.metropolis and not drawn else None
            )
            plan.append(self._step(program, drawn, t < end + estimated))
        while (done := start - self._first - clock.row) < len(plan):
            self._settings.device.run(plan[done:], clock)

    def collect(self, rows: int) -> Walked:
        to_host = self._settings.device.to_host
        paths = to_host(self._out[:rows, ..., : self._paths.returned]).copy()
        return Walked(self._summariser.collect(rows), to_host(self._distinct[:rows]).copy(), paths)


class ArrayWalker(Walker):
    def __init__(self, paths: Paths) -> None:
        super().__init__(paths)
        self._arrays = ArrayModel(None, paths.settings.device, paths.settings.dtype, paths.shape)
        self._rows: dict[int, list[tuple[Summary, int, np.ndarray]]] = {}

    def walk(self, start: int, end: int, fresh: bool, estimated: int) -> None:
        paths, device = self._paths, self._settings.device
        for t in range(start, end - 1, -1):
            found = self._rows[t - self._first] = []
            for f in range(self._settings.filters):
                places, x = self._move(f, t, fresh and t == start)
                paths.places[f, : paths.count], paths.values[f, :, : paths.count] = places, x
                if t < end + estimated:
                    distinct = int((device.xp.bincount(places) > 0).sum())
                    summary = summarise(device, x, None, paths.periods, paths.levels)
                    found.append((summary, distinct, device.to_host(x[:, : paths.returned]).copy()))

    def _move(self, f: int, t: int, fresh: bool) -> tuple[Array, Array]:
        s, paths, h, xp = self._settings, self._paths, self._history, self._settings.device.xp
        slot, clock = t % h.slots, self._clock(t).copy(f)
        x, chosen = h.kept_states[slot, f], h.links[slot, f][paths.places[f, : paths.count]]
        if fresh or paths.metropolis:
            weights = h.kept_weights[slot, f, : s.n].copy()
            offered = checked_ancestors(Multinomial(), s.device, weights, paths.count, clock)
        if fresh:
            chosen = offered
        elif paths.metropolis:
            self._arrays.model = s.models.single(f)
            later, u = paths.values[f, :, : paths.count], self._inputs[t - self._first]
            # Where there is no density, a path keeps its true ancestor.
            with suppress(ModelError, NoDensity), np.errstate(all="ignore"):
                own, other = (
                    self._arrays.log_transition(later, x[:, j], t + 1, u, False)
                    for j in (chosen, offered)
                )
                drop = s.device.sampler(clock, Purpose.PREDICT, paths.count, s.dtype)("exponential")
                chosen = xp.where(xp.isfinite(other) & (own - drop < other), offered, chosen)
        return chosen, x[:, chosen]

    def collect(self, rows: int) -> Walked:
        each = [self._rows[row] for row in range(rows)]
        summary = joined([joined([own[0] for own in row], axis=1) for row in each])
        distinct, paths = (np.array([[own[k] for own in row] for row in each]) for k in (1, 2))
        return Walked(summary, distinct, paths)
