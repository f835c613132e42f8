"""The filter on kernels. A chunk of steps becomes a plan, which the device runs by itself."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pfgpu._engines import base, recipes
from pfgpu._engines.base import (
    FIELDS,
    NO_EXTRAS,
    STARTING,
    Engine,
    Extras,
    Fault,
    Rows,
    Settings,
    Stage,
    State,
    Steps,
)
from pfgpu._engines.buffers import Buffers, Sides
from pfgpu._engines.pieces import Traced
from pfgpu._engines.program import Program
from pfgpu._engines.recipes import Recipe
from pfgpu._engines.steps import StepBuilder
from pfgpu._engines.tracer import Tracer
from pfgpu._errors import ModelError, users_line, warn
from pfgpu.devices.base import Array, Step
from pfgpu.devices.launch import Clock
from pfgpu.resamplers._shared.running import sources_for
from pfgpu.tracing.graph import Trace
from pfgpu.tracing.pool import TablePool


class Plan(NamedTuple):
    steps: list[Step]
    sides: list[Sides]  # before each step, and after the last
    programs: dict[str, list[Program]]
    builder: Any  # a StepBuilder


_NO_PLAN = Plan([], [], {}, None)


class CompiledEngine(Engine):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.tracer = Tracer(settings.models, settings.filters, settings.dtype)
        self.buffers: Any = None
        self.sides: Sides = (0, 0)
        self.planned = _NO_PLAN
        self._builders: dict[tuple[Any, ...], StepBuilder] = {}
        self._prepared: set[Program] = set()
        self._recipes: tuple[Any, dict[str, Recipe]] = None, {}  # the latest, and what for
        self._moves = 0

    def start(self, clock: Clock) -> Fault | None:
        s, recipe = self.settings, recipes.initial()
        tables = self.buffers.feeds.new_tables() if self.buffers else TablePool()
        try:
            traced = self.tracer.trace(recipe, Steps(0, [None]), tables)
        except ModelError as error:
            return Fault(error.filter or 0, f"{error}{users_line(error)}")
        if self.buffers is None:
            self._shaped(recipe.shape)
            self.buffers = Buffers(s, math.prod(self.shape))
            s.device.prepare(self.buffers.source, *sources_for(s.resampler, s.device))
        elif recipe.shape != self.shape:
            return Fault(0, f"the state's shape has changed from {self.shape} to {recipe.shape}")
        equal = np.zeros((s.filters, FIELDS.CARRY))
        equal[:, FIELDS.FLAT] = 1
        s.device.write(self.buffers.carry[self.sides[1]], equal)
        self._make_plan({"advance": traced}, tables, 1, (Stage.PREDICT,), STARTING)
        self.run(clock.copy(), None)
        fault = self.collect(1).fault
        s.device.write(self.buffers.carry[self.sides[1]], equal)
        return fault

    def plan(self, steps: Steps, stages: tuple[Stage, ...], extras: Extras) -> int:
        feeds, traced = self.buffers.feeds, {}
        steps = steps.part(0, self.buffers.rows)
        tables = steps.traced.tables if isinstance(steps.traced, Trace) else feeds.new_tables()
        key = (stages, steps.shape, extras.derived)
        if key != self._recipes[0]:
            self._recipes = key, self._recipes_for(steps, stages, extras)
        for name, recipe in self._recipes[1].items():
            own = Steps(steps.t, steps.inputs) if name == "derive" else steps
            traced[name] = self.tracer.trace(recipe, own, tables)
            steps = steps.part(0, len(traced[name].programs))
        if steps.observations is not None:
            feeds.put_observations(steps.observations, self.settings.filters)
        self._make_plan(traced, tables, len(steps), stages, extras)
        return len(steps)

    def _recipes_for(
        self, steps: Steps, stages: tuple[Stage, ...], extras: Extras
    ) -> dict[str, Recipe]:
        predict, update, ahead = (
            s in stages for s in (Stage.PREDICT, Stage.UPDATE, Stage.LOOK_AHEAD)
        )
        found = {}
        if predict or update:
            guided = self.settings.guided and update
            found["advance"] = recipes.advance(self.shape, steps.shape, predict, guided, ahead)
        if ahead:
            found["lookahead"] = recipes.lookahead(self.shape, steps.shape)
        if extras.derived:
            found["derive"] = recipes.derive(self.shape, extras.derived)
        return found

    def _make_plan(
        self,
        traced: dict[str, Traced],
        tables: TablePool,
        rows: int,
        stages: tuple[Stage, ...],
        extras: Extras,
    ) -> None:
        feeds = self.buffers.feeds
        for name, own in traced.items():
            feeds.put(name, own.constants)
            if not self._prepared.issuperset(own.programs):
                self._prepare(own.programs)
        feeds.put_tables(tables)
        builder = self._builder_for(stages, extras)
        programs = {name: own.programs for name, own in traced.items()}
        self.planned = Plan(*builder.plan(self.sides, programs, rows), programs, builder)

    def _prepare(self, programs: list[Program]) -> None:
        """Starts the compilers, which then work side by side."""
        for program in set(programs) - self._prepared:
            if program.unrolled and not any(own.unrolled for own in self._prepared):
                warn(
                    f"the model's step has {program.unrolled:,} operations, so it is slow to trace "
                    "and to compile. If a Python loop repeats them, write it with pfgpu.repeat, "
                    "which becomes a real loop in the kernel."
                )
            self._prepared.add(program)
            self.settings.device.prepare(program.source)

    def _builder_for(self, stages: tuple[Stage, ...], extras: Extras) -> StepBuilder:
        if self._moves != self.buffers.feeds.moves:
            self._moves = self.buffers.feeds.moves
            for builder in self._builders.values():
                builder.forget()
        key = (stages, extras if extras in (NO_EXTRAS, STARTING) else None)  # of others, the latest
        if key not in self._builders or self._builders[key].extras is not extras:
            self._builders[key] = StepBuilder(
                self.settings, self.buffers, stages, extras, self.labels.periods
            )
        return self._builders[key]

    def release(self) -> None:
        self._builders = {key: own for key, own in self._builders.items() if key[1]}
        self.planned = _NO_PLAN

    def run(self, clock: Clock, seconds: np.ndarray | None) -> None:
        self.settings.device.run(self.planned.steps[clock.row :], clock, seconds)

    def collect(self, rows: int) -> Rows:
        b, fault, plan = self.buffers, None, self.planned
        records = self.settings.device.to_host(b.records[:rows]).copy()
        if plan.programs and np.count_nonzero(faults := records[..., FIELDS.FAULT]):
            rows, f = np.argwhere(faults)[0].tolist()
            fault = Fault(f, self._cause(rows, int(faults[rows, f])))
        if rows < len(plan.steps):
            b.halted.fill(0)
            b.records.fill(0)
        self.sides = plan.sides[rows]
        state, derived = plan.builder.state, plan.builder.derived
        return Rows(
            records[:rows], state and state.collect(rows), derived and derived.collect(rows), fault
        )

    def _cause(self, row: int, number: int) -> str:
        if number == FIELDS.COLLAPSE:
            return base.COLLAPSE
        ahead, number = divmod(number, FIELDS.FAULTS_AHEAD)
        complaints = self.planned.programs["lookahead" if ahead else "advance"][row].complaints
        return base.IN_LOOKAHEAD * ahead + complaints[number - 1]

    def particles(self) -> Array:
        return self.buffers.states[self.sides[0]][..., : self.settings.n]

    def log_weights(self) -> Array:
        s, carry = self.settings, self.buffers.carry[self.sides[1]]
        stored = self.buffers.log_weights[self.sides[1]][:, : s.n]
        top = carry[:, FIELDS.TOP, None].astype(s.dtype)
        with np.errstate(all="ignore"):
            return s.device.xp.where(carry[:, FIELDS.FLAT, None] != 0, 0, stored - top)

    def sample(self, f: int, places: np.ndarray) -> np.ndarray:
        device = self.settings.device
        return device.to_host(self.particles()[f][:, device.fetch(places)])

    def save(self) -> State:
        carry = self.settings.device.to_host(self.buffers.carry[self.sides[1]])
        flat = carry[:, FIELDS.FLAT] != 0
        sums = np.where(flat, self.settings.n, carry[:, FIELDS.SUM])
        return State(self.shape, self.particles().copy(), self.log_weights(), sums, flat)

    def load(self, state: State) -> None:
        write, b, w = self.settings.device.write, self.buffers, self.sides[1]
        carry = np.zeros((self.settings.filters, FIELDS.CARRY))
        carry[:, FIELDS.SUM], carry[:, FIELDS.FLAT] = state.sums, state.flat
        write(self.particles(), state.particles)
        write(b.log_weights[w][:, : self.settings.n], state.log_weights)
        write(b.carry[w], carry)
