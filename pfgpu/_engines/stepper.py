"""A short way through `step`, whose time at small N is nearly all Python's.

The model is traced at every step, since anything about it may have changed. Where that gives the
operations of an earlier step, its plan serves again, and only the numbers are uploaded.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pfgpu._engines import recipes
from pfgpu._engines.base import Steps
from pfgpu._engines.buffers import Sides
from pfgpu._engines.compiled import CompiledEngine, Plan
from pfgpu._engines.pieces import LONE_HEADER
from pfgpu._engines.tracer import TraceFailed
from pfgpu._errors import ModelError
from pfgpu.devices.base import Mirror
from pfgpu.devices.launch import Clock
from pfgpu.tracing.graph import Trace
from pfgpu.tracing.surroundings import LOCK


class _Kept(NamedTuple):
    """A plan of one step, with all that it reads from the host and writes for it."""

    plan: Plan
    operations: list[Any]
    moves: int
    constants: Mirror
    observation: Mirror
    record: Mirror
    moments: Mirror


class Stepper:
    """For a single filter, whose every stage is a kernel, and for whole observations."""

    def __init__(self, engine: CompiledEngine, observed: tuple[int, ...]) -> None:
        self.engine, self.observed = engine, observed
        self._device, self._feeds = engine.settings.device, engine.buffers.feeds
        self._recipe = recipes.advance(engine.shape, observed, True, engine.settings.guided, False)
        #: Whether a step's record and moments are its result, as they are.
        self.plain = not (engine.labels.periods or engine.settings.resampler._rounds())
        self._kept: dict[Sides, _Kept] = {}

    def take(self, steps: Steps, clock: Clock) -> _Kept | None:
        """Runs the step if it can. If not, `steps.traced` spares the model a second call."""
        engine, device, z = self.engine, self._device, steps.observations
        with LOCK, np.errstate(all="ignore"):
            try:
                trace = engine.tracer.plain(self._recipe, steps, self._feeds.new_tables())
            except (ModelError, TraceFailed) as error:
                steps.traced = error
                return None
            kept = self._kept.get(engine.sides)
            if not kept or kept.operations != trace.operations or kept.moves != self._feeds.moves:
                steps.traced = trace
                return None
            kept.constants.host[:] = LONE_HEADER + trace.constants
        kept.constants.upload()
        if isinstance(z, np.ndarray):
            kept.observation.host[...] = z
            kept.observation.upload()
        else:
            device.write(kept.observation.array, z)
        engine.planned = kept.plan
        clock.step, clock.row, clock.repeat = steps.t, 0, 0
        device.run(kept.plan.steps, clock)
        kept.record.download()
        kept.moments.download()
        device.wait()
        return kept

    def keep(self, steps: Steps) -> None:
        """The engine has just planned and run this step, from `take`'s trace."""
        trace, plan = steps.traced, self.engine.planned
        if isinstance(trace, Trace) and not trace.tables.size and steps.observations is not None:
            arrays = (
                self._feeds.view("advance", (len(LONE_HEADER) + len(trace.constants),)),
                self._feeds.view("observations", steps.observations.shape),
                self.engine.buffers.records[0, 0],
                plan.builder.state.moments[0, 0],
            )
            self._kept[plan.sides[0]] = _Kept(
                plan, trace.operations, self._feeds.moves, *map(self._device.mirror, arrays)
            )
