"""Takes an engine through steps, a chunk at a time, and keeps the filter whole when one fails."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from pfgpu._engines.arrays import ArrayEngine
from pfgpu._engines.base import INCREMENT, Engine, Fault, Rows, Settings, Steps
from pfgpu._engines.compiled import CompiledEngine
from pfgpu._engines.interrupts import HeldInterrupt
from pfgpu._engines.probe import Probe
from pfgpu._engines.program import TraceFailed
from pfgpu._engines.watch import Watch
from pfgpu._errors import CompileError, FilterError, ModelError, warn
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import Clock
from pfgpu.models._arrays import ArrayModel, users_line

Stage = Callable[[Engine, Clock], None]


@dataclass
class Log:
    """What the steps of one call have given so far."""

    chunks: list[Rows] = field(default_factory=list)
    timings: dict[str, float] | None = None  # to be added to, if wanted
    progress: Callable[[], None] | None = None


class Driver:
    def __init__(
        self, settings: Settings, key: int, compile: bool | str, batched: bool, first: int
    ) -> None:
        self.settings, self._compile, self._batched = settings, compile, batched
        self.clock = Clock(key=key, first_filter=first)
        self.t = 0
        self.resamplings = 0  # at this t; a second one must not repeat the first one's numbers
        self.weighed = False  # whether the engine has decided on resampling these weights
        self.log_likelihood = np.zeros(settings.filters)
        self._watch = Watch()
        self.engine: Engine = (CompiledEngine if compile else ArrayEngine)(settings)
        try:
            fault = self.engine.start(self.clock)
        except (TraceFailed, CompileError) as error:
            trial = ArrayModel(settings.model, Cpu(), np.float64)
            self._allow_fallback(error, lambda: trial.initial(2, Clock()), 0)
            self.engine = ArrayEngine(settings)
            fault = self.engine.start(self.clock)
        if fault:
            raise self._error(0, fault)

    def run(self, steps: Steps, stages: dict[str, Stage], log: Log) -> None:
        """Run each stage in turn, for each step. The stages' names are the keys of the timings."""
        done = 0
        with HeldInterrupt() as interrupt:
            while done < len(steps) and not interrupt.pending:
                ahead = steps.part(done, done + 256)
                planned = ahead.part(0, self._plan(ahead) if "predict_update" in stages else 1)
                done += self._chunk(planned, stages, log, interrupt)

    def _plan(self, steps: Steps) -> int:
        try:
            return self.engine.plan(steps)
        except ModelError as error:
            raise self._error(steps.t, Fault(0, f"{error}{users_line(error)}")) from None
        except (TraceFailed, CompileError) as error:
            self._allow_fallback(error, lambda: Probe(self.engine).step(steps), steps.t)
        arrays = ArrayEngine(self.settings)
        arrays.load(self.engine.save())
        self.engine = arrays
        return arrays.plan(steps)

    def _allow_fallback(self, error: Exception, trial: Callable[[], Any], t: int) -> None:
        reason = str(error)
        if isinstance(error, TraceFailed):
            try:
                trial()  # a mistake in the model is raised as it is, with no talk of tracing
            except ModelError as mistake:
                raise self._error(t, Fault(0, f"{mistake}{users_line(mistake)}")) from None
            except Exception as mistake:
                mistake.__suppress_context__ = True
                raise
            cause = error.__cause__ or error
            table = "a table that a particle indexes must be an array attribute of the model"
            why = table if isinstance(cause, IndexError) else cause
            reason = f"the model cannot be traced{users_line(cause)}: {why}"
        if self._compile != "auto":
            raise CompileError(reason) from error.__cause__
        warn(f"running on the slower array path, because {reason}")

    def _chunk(
        self, steps: Steps, stages: dict[str, Stage], log: Log, interrupt: HeldInterrupt
    ) -> int:
        engine, clock, device = self.engine, self.clock, self.settings.device
        bookmarks, marks, done, resampled, failure = [], [], 0, 0, None
        clock.repeat = 0 if steps.predict else self.resamplings
        try:
            for clock.row in range(len(steps)):
                clock.step = steps.t + done
                bookmarks.append(engine.bookmark())
                for name, stage in stages.items():
                    if log.timings is not None:
                        marks.append(device.mark())
                    stage(engine, clock)
                    resampled += name == "resample"
                done += 1
                if log.progress:
                    log.progress()
                if interrupt.pending:
                    break
        except BaseException as error:  # from a plug-in, say: the steps before it still count
            failure = error
        if log.timings is not None:
            self._add_timings([*marks, device.mark()], list(stages), log.timings)

        # Resampling overwrites the old particles, so a step that got that far stands, with no
        # estimate.
        rows = engine.collect(max(done, resampled))
        rows.mean[done:] = rows.var[done:] = np.nan
        good = len(rows.records)
        if good < len(bookmarks):
            engine.rewind(bookmarks[good])
            self.weighed = False
        if good:
            self._account(steps.part(0, good), stages, rows, whole=good == len(bookmarks))
            log.chunks.append(rows)
            weighed = "predict_update" in stages
            self._watch.look(engine, steps, rows, weighed, weighed and "estimate" in stages)
        if rows.fault:
            raise self._error(steps.t + good, rows.fault)
        if isinstance(failure, ModelError):
            raise self._error(steps.t + good, Fault(failure.filter or 0, str(failure))) from None
        if failure:
            raise failure
        return done

    def _add_timings(self, marks: list[Any], names: list[str], timings: dict[str, float]) -> None:
        for k, pair in enumerate(pairwise(marks)):
            timings[names[k % len(names)]] += self.settings.device.seconds(*pair)

    def _account(self, steps: Steps, stages: dict[str, Stage], rows: Rows, whole: bool) -> None:
        increments = rows.records[..., INCREMENT]
        if steps.observations is None:
            increments[:] = 0
        elif steps.missing is not None:
            increments[np.broadcast_to(steps.missing.all(axis=2), increments.shape)] = 0
        # One at a time, so that the total does not depend on where the chunks fall.
        self.log_likelihood = np.cumsum([self.log_likelihood, *increments], axis=0)[-1]
        if steps.predict:
            self.t, self.resamplings = steps.t + len(steps) - 1, 0
        if "resample" in stages:
            self.resamplings, self.weighed = self.resamplings + 1, False
        elif "predict_update" in stages:
            self.weighed = whole

    def _error(self, t: int, fault: Fault) -> FilterError:
        where = f" in filter {fault.filter}" if self._batched else ""
        error = ModelError(f"at step {t}{where}: {fault.cause}")
        error.step, error.filter = t, fault.filter if self._batched else None
        return error
