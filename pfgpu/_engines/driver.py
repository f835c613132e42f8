"""Takes an engine through steps, a chunk at a time, and keeps the filter whole when one fails."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfgpu._engines.arrays import ArrayEngine
from pfgpu._engines.audit import Audit
from pfgpu._engines.base import (
    FIELDS,
    INCREMENT,
    NO_EXTRAS,
    Engine,
    Extras,
    Fault,
    Rows,
    Settings,
    Stage,
    State,
    Steps,
)
from pfgpu._engines.compiled import CompiledEngine
from pfgpu._engines.interrupts import HeldInterrupt
from pfgpu._engines.stepper import Stepper
from pfgpu._engines.tracer import TraceFailed
from pfgpu._engines.watch import Watch
from pfgpu._errors import CompileError, FilterError, ModelError, users_line, warn
from pfgpu.devices import to_numpy
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import Clock
from pfgpu.models._arrays import ArrayModel
from pfgpu.models._calls import Shape

_MOST_AHEAD = 1024  # steps that an engine is shown at once
_TRIAL_PARTICLES = 128


@dataclass
class Log:
    """What the steps of one call have given so far."""

    chunks: list[Rows] = field(default_factory=list)
    seconds: np.ndarray | None = None  # by Stage, if wanted
    progress: Callable[[int], None] | None = None


@dataclass
class Moment:
    """All that a filter needs to go on from some point."""

    state: State
    key: int
    t: int
    resamplings: int
    log_likelihood: np.ndarray


class Driver:
    def __init__(self, settings: Settings, key: int) -> None:
        self.settings = settings
        self.clock = Clock(first_filter=settings.first_filter)
        self._watch = Watch(settings) if settings.watchful else None
        self._audit = Audit() if settings.watchful else None
        self.engine: Engine = (CompiledEngine if settings.compile else ArrayEngine)(settings)
        self._stepper: Stepper | None = None
        self.start(key)

    def trust_model(self) -> None:
        """A promise that from now on the models change only in their parameters."""
        if isinstance(self.engine, CompiledEngine) and self.engine.tracer.trusted is None:
            self.engine.tracer.trusted = set()

    def start(self, key: int) -> None:
        """Begin at t = 0, in the memory that the engine already has."""
        self.clock.key, self.clock.step, self.clock.repeat, self.clock.row = key, 0, 0, 0
        self.t = 0
        self.resamplings = 0  # at this t; a second one must not repeat the first one's numbers
        self.weighed = False  # whether the engine has decided on resampling these weights
        self.log_likelihood = np.zeros(self.settings.filters)
        try:
            fault = self.engine.start(self.clock)
        except (TraceFailed, CompileError) as error:
            trial = ArrayModel(self.settings.models.single(error.filter or 0), Cpu(), np.float64)
            self.allow_fallback(error, lambda: trial.initial(2, Clock()), 0)
            self.engine = ArrayEngine(self.settings)
            fault = self.engine.start(self.clock)
        if fault:
            raise self._error(0, fault)

    @property
    def compiled(self) -> bool:
        return isinstance(self.engine, CompiledEngine)

    def moment(self) -> Moment:
        return Moment(
            self.engine.save(), self.clock.key, self.t, self.resamplings, self.log_likelihood
        )

    def go_to(self, moment: Moment) -> None:
        self.engine.load(moment.state)
        self.clock.key, self.t, self.resamplings = moment.key, moment.t, moment.resamplings
        self.log_likelihood, self.weighed = moment.log_likelihood, False

    def trial(self, f: int = 0) -> tuple[ArrayModel, np.ndarray]:
        """The model on the host, and a few particles to try it on."""
        places = np.arange(_TRIAL_PARTICLES) % self.settings.n
        arrays = ArrayModel(self.settings.models.single(f), Cpu(), np.float64, self.engine.shape)
        return arrays, self.engine.sample(f, places).astype(np.float64)

    def observation_shape(self, t: int, u: Any) -> Shape:
        arrays, x = self.trial()
        return arrays.observation_shape(x, t, u)

    def run(
        self, steps: Steps, stages: tuple[Stage, ...], log: Log, extras: Extras = NO_EXTRAS
    ) -> None:
        """Run each stage in turn, for each step."""
        done = 0
        with HeldInterrupt() as interrupt:
            while done < len(steps.inputs) and not interrupt.pending:
                ahead = steps.part(done, done + _MOST_AHEAD)
                if self._audit:
                    ahead = ahead.part(
                        0, self._audit.before(self.engine, ahead, stages, len(steps.inputs) - done)
                    )
                planned = ahead.part(0, self._plan(ahead, stages, extras))
                done += self._chunk(planned, stages, log, interrupt)

    def step(self, steps: Steps, stages: tuple[Stage, ...], log: Log) -> Any:
        """`run`, for one whole step with no extras.

        Where all goes as usual, it gives the step's record and moments, and leaves `log` alone.
        """
        stepper, audit, watch = self._stepper, self._audit, self._watch
        if steps.observations is None or steps.missing is not None:
            return self.run(steps, stages, log)
        if not stepper or stepper.engine is not self.engine or stepper.observed != steps.shape:
            stepper = self._stepper = self._new_stepper(steps, stages)
        if not stepper or (audit and audit.is_due(stages)):
            return self.run(steps, stages, log)
        with HeldInterrupt() as interrupt:
            if kept := stepper.take(steps, self.clock):
                record = kept.record.host.tolist()
                usual = stepper.plain and (not watch or watch.is_content(record))
                if record[FIELDS.FAULT] or interrupt.pending or not usual:
                    self._settle(steps, stages, log, None)
                    return None
                stepper.engine.sides = kept.plan.sides[1]
                self.log_likelihood = self.log_likelihood + record[INCREMENT]
                self.t, self.resamplings, self.weighed = steps.t, 1, False
                if audit:
                    audit.count(stages, 1)
                return record, kept.moments.host
        self.run(steps, stages, log)
        if stepper.engine is self.engine:
            stepper.keep(steps)
        return None

    def _new_stepper(self, steps: Steps, stages: tuple[Stage, ...]) -> Stepper | None:
        s, engine = self.settings, self.engine
        simple = not s.batch and s.resampler._has_kernels() and Stage.LOOK_AHEAD not in stages
        return (
            Stepper(engine, steps.shape) if simple and isinstance(engine, CompiledEngine) else None
        )

    def _plan(self, steps: Steps, stages: tuple[Stage, ...], extras: Extras) -> int:
        try:
            return self.engine.plan(steps, stages, extras)
        except ModelError as error:
            raise self._error(
                steps.t, Fault(error.filter or 0, f"{error}{users_line(error)}")
            ) from None
        except (TraceFailed, CompileError) as error:
            f = error.filter or 0
            self.allow_fallback(
                error, lambda: self._try_on_arrays(steps, stages, extras, f), steps.t
            )
        arrays = ArrayEngine(self.settings)
        arrays.load(self.engine.save())
        self.engine = arrays
        return arrays.plan(steps, stages, extras)

    def _try_on_arrays(
        self, steps: Steps, stages: tuple[Stage, ...], extras: Extras, f: int
    ) -> None:
        """Raises what the first of these steps would raise on the array path."""
        (arrays, x), t, u = self.trial(f), steps.t, steps.inputs[0]
        z = np.array(np.nan) if steps.observations is None else to_numpy(steps.observations[0, 0])
        z, whole = z.reshape(steps.shape), not np.isnan(z).any()
        if whole and Stage.LOOK_AHEAD in stages:
            arrays.lookahead(z, x, t, u)
        if Stage.PREDICT in stages:
            guided = whole and self.settings.guided
            x = (
                arrays.guided(z, x, t, u, Clock())[0]
                if guided
                else arrays.transition(x, t, u, Clock())
            )
        if not np.isnan(z).all():
            arrays.log_likelihood(z, x, t, u)
        if extras.derived:
            extras.derived.on_arrays(arrays, x, t, u, Clock())

    def allow_fallback(self, error: Exception, trial: Callable[[], Any], t: int) -> None:
        """Returns only if the array path may take over from kernels that gave this error."""
        reason = str(error)
        if isinstance(error, TraceFailed):
            try:
                trial()  # a mistake in the model is raised as it is, with no talk of tracing
            except ModelError as mistake:
                raise self._error(
                    t, Fault(error.filter or 0, f"{mistake}{users_line(mistake)}")
                ) from None
            except Exception as mistake:
                mistake.__suppress_context__ = True
                raise
            cause = error.__cause__ or error
            table = "a table that a particle indexes must be an array attribute of the model"
            why = table if isinstance(cause, IndexError) else cause
            reason = f"the model cannot be traced{users_line(cause)}: {why}"
        if self.settings.compile != "auto":
            raise CompileError(reason) from error.__cause__
        if self._watch:
            warn(f"running on the slower array path, because {reason}")

    def _chunk(
        self, steps: Steps, stages: tuple[Stage, ...], log: Log, interrupt: HeldInterrupt
    ) -> int:
        engine, clock, failure = self.engine, self.clock, None
        clock.step, clock.row = steps.t, 0
        clock.repeat = 0 if Stage.PREDICT in stages else self.resamplings
        try:
            while (before := clock.row) < len(steps.inputs) and not (interrupt.pending and before):
                engine.run(clock, log.seconds)
                if log.progress:
                    log.progress(clock.row - before)
        except BaseException as error:  # from a plug-in, say: the steps before it still count
            failure = error
        return self._settle(steps, stages, log, failure)

    def _settle(
        self, steps: Steps, stages: tuple[Stage, ...], log: Log, failure: BaseException | None
    ) -> int:
        """Takes in the steps that have run, and raises what stopped the rest."""
        engine = self.engine
        rows = engine.collect(self.clock.row)
        good = len(rows.records)
        if good:
            self._account(steps.part(0, good), stages, rows)
            log.chunks.append(rows)
        self.weighed &= good == len(steps.inputs)
        if good and Stage.UPDATE in stages:
            self._look(steps, stages, rows)
        if rows.fault:
            if self._audit and self.settings.dtype == np.float32:
                failed = steps.part(good, good + 1)
                kind, hint = self._audit.finding(
                    engine, failed, stages, rows.fault.filter, collapsed=True
                )
                rows.fault.cause += (
                    f". The cause may be that {hint}" if hint and kind == "float32" else ""
                )
            raise self._error(steps.t + good, rows.fault)
        if isinstance(failure, ModelError):
            raise self._error(steps.t + good, Fault(failure.filter or 0, str(failure))) from None
        if failure:
            raise failure
        return good

    def _account(self, steps: Steps, stages: tuple[Stage, ...], rows: Rows) -> None:
        increments = rows.records[..., INCREMENT]
        if steps.observations is None:
            increments[:] = 0
        elif steps.missing is not None:
            increments[np.broadcast_to(steps.missing.all(axis=2), increments.shape)] = 0
        # One at a time, so that the total does not depend on where the chunks fall.
        self.log_likelihood = self.log_likelihood + increments[0]
        if len(increments) > 1:
            self.log_likelihood = np.cumsum(
                np.vstack([self.log_likelihood, increments[1:]]), axis=0
            )[-1]
        if Stage.PREDICT in stages:
            self.t, self.resamplings = steps.t + len(steps.inputs) - 1, 0
        if Stage.RESAMPLE in stages:
            self.resamplings, self.weighed = self.resamplings + 1, False
        elif stages != (Stage.ESTIMATE,):
            self.weighed = True
        if self._audit:
            self._audit.count(stages, len(steps.inputs))

    def _look(self, steps: Steps, stages: tuple[Stage, ...], rows: Rows) -> None:
        if self._watch:
            self._watch.look(steps.t, rows.records)
        if self._audit and self.settings.skip_collapse and self.settings.dtype == np.float32:
            for row, f in np.argwhere(rows.records[..., INCREMENT] == -np.inf)[:1].tolist():
                self._audit.after_skipping(self.engine, steps.part(row, row + 1), stages, f)

    def _error(self, t: int, fault: Fault) -> FilterError:
        batched = self.settings.batch is not None
        error = ModelError(f"at step {t}{f' in filter {fault.filter}' * batched}: {fault.cause}")
        error.step, error.filter = t, fault.filter if batched else None
        return error
