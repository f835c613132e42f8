"""From the stages of a step to its launches."""

from __future__ import annotations

from itertools import groupby
from typing import Any

from pfgpu._engines.base import FIELDS, Extras, Settings, Stage
from pfgpu._engines.buffers import Buffers, Sides
from pfgpu._engines.program import Program
from pfgpu._engines.summariser import Summariser
from pfgpu.devices.base import Array, Step
from pfgpu.devices.launch import Launch

Programs = dict[str, Program]  # a step's: "advance", and perhaps "lookahead" and "derive"


def _runs(columns: list[list[Program]], rows: int) -> list[tuple[tuple[Program, ...], int]]:
    """The rows, with those that repeat the one before them counted together."""
    if all(own.count(own[0]) == rows for own in columns):
        return [(tuple(own[0] for own in columns), rows)]
    return [(row, len(list(run))) for row, run in groupby(zip(*columns, strict=True))]


class StepBuilder:
    """Binds the launches of these stages, and keeps each step for the next time it comes round."""

    def __init__(
        self,
        settings: Settings,
        buffers: Buffers,
        stages: tuple[Stage, ...],
        extras: Extras,
        periods: Any,
    ) -> None:
        self._settings, self._buffers, self._stages, self.extras = settings, buffers, stages, extras
        self._bound: dict[Any, tuple[Step, Sides]] = {}
        self._ahead = Stage.LOOK_AHEAD in stages
        # Whether resampling straight after the update leaves equal weights, at every step.
        self._flat = settings.ess_threshold == 1 and stages[:3] == (
            Stage.PREDICT,
            Stage.UPDATE,
            Stage.RESAMPLE,
        )
        self.state = self.derived = None
        b, derived = buffers, extras.derived

        def summariser(components: int, *wanted: Any) -> Summariser:
            shape = (b.rows, b.filters, components, b.n)
            return Summariser(settings.device, settings.dtype, shape, b.halted, *wanted)

        if Stage.ESTIMATE in stages:
            self.state = summariser(b.components, periods, extras.levels, extras.covariance)
            if derived is not None:
                self._values = b.like_states(derived.size)
                self.derived = summariser(derived.size, None, derived.levels)

    def forget(self) -> None:
        self._bound.clear()

    def plan(
        self, start: Sides, by_name: dict[str, list[Program]], rows: int
    ) -> tuple[list[Step], list[Sides]]:
        """A step for each row's programs; and the sides before each, and after the last."""
        plan, sides, names = [], [start], tuple(by_name)
        for programs, count in _runs([own[:rows] for own in by_name.values()], rows):
            for _ in range(min(count, 2)):
                if (found := self._bound.get(key := (sides[-1], names, programs))) is None:
                    found = self._bound[key] = self._build(
                        sides[-1], dict(zip(names, programs, strict=True))
                    )
                plan.append(found[0])
                sides.append(found[1])
            if count > 2:  # the sides come round every second step
                plan += (plan[-2:] * (count // 2))[: count - 2]
                sides += (sides[-2:] * (count // 2))[: count - 2]
        return plan, sides

    def _build(self, sides: Sides, programs: Programs) -> tuple[Step, Sides]:
        b, history = self._buffers, self.extras.history
        (x, w), stages, measured = sides, {}, False
        states = b.states[x]
        for stage in self._stages:
            launches: list[Launch] = []
            if stage == Stage.LOOK_AHEAD:
                launches = b.advance(
                    "lookahead", programs["lookahead"], states, (x, w), FIELDS.LOOKING_AHEAD, True
                )
            elif stage in (Stage.PREDICT, Stage.UPDATE):
                if Stage.PREDICT in stages:  # one pass does both
                    continue
                role = FIELDS.AFTER_LOOKING if self._ahead else FIELDS.ONLY_WEIGHING
                launches = b.advance(
                    "advance",
                    programs["advance"],
                    states,
                    (x, w),
                    role,
                    self._flat or self.extras.starting,
                )
                x, w = x ^ programs["advance"].moves, 1 - w
                states = b.states[x]
                if history:
                    kept = {"weights": b.weights, "mass": b.mass, "halted": b.halted}
                    launches.append(history.bind("keep_particles", states=states, **kept))
            elif stage == Stage.RESAMPLE:
                if self._settings.ess_threshold:
                    out, side = (b.spare_states, 1 - w) if self._ahead else (b.states[1 - x], w)
                    launches, measured = self._resample(states, out, side)
                    states, x = out, x if self._ahead else 1 - x
                if history:
                    kept = {"ancestors": b.ancestors, "rounds": b.rounds, "halted": b.halted}
                    launches.append(history.bind("keep_links", **kept, late=self._ahead))
            else:
                launches = self._estimate(states, w, programs, measured)
            stages[stage] = launches
        return Step({stage: own for stage, own in stages.items() if own}), (x, w)

    def _resample(self, states: Array, out: Array, w: int) -> tuple[list[Launch], bool]:
        """Its launches, and whether they summarise the state too."""
        b = self._buffers
        finding, copying = b.resample(states, out, w, self.extras.history is not None)
        fusing = self._flat and self.state is not None and not self.extras.timed
        fused = (
            self.state.while_copying(b.log_weights[w], **copying) if fusing and self.state else None
        )
        return [*finding, *(fused or [b.copy(**copying)])], bool(fused)

    def _estimate(self, states: Array, w: int, programs: Programs, measured: bool) -> list[Launch]:
        b = self._buffers
        weights = (b.log_weights[w], b.carry[w], self._flat)
        launches = self.state.launches(states, *weights) if self.state and not measured else []
        if self.derived:
            given = {"states": states, "values": self._values, "outputs": self.derived.components}
            launches.append(b.traced("derive", programs["derive"], **given))
            launches += self.derived.launches(self._values, *weights)
        return launches
