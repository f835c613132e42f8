"""Smoothing: the past, given all the data. docs/smoothing.md has the methods."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from pfgpu._arguments import one_of, whole_number
from pfgpu._assembly import by_filter, filter_result, summary_fields
from pfgpu._engines.backward import ArrayWalker, KernelWalker, Paths, Walked, Walker
from pfgpu._engines.base import Extras, Stage, Steps
from pfgpu._engines.driver import Driver, Log, Moment
from pfgpu._engines.history import History
from pfgpu._engines.summary import joined
from pfgpu._engines.tracer import TraceFailed
from pfgpu._errors import CompileError, FilterError, ModelError, users_line, warn
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import Clock
from pfgpu.models._calls import NoDensity, require_density
from pfgpu.result import FilterResult, SmoothResult

__all__: list[str] = []

_SMALL_HISTORY = 2**25  # bytes; beyond them, fresh memory costs as much as taking steps again
_FEW_DISTINCT = 50
_BACKWARD_KEY = 0x6A09E667F3BCC909  # keeps the backward pass's random numbers from the filter's


@dataclass
class Smoother:
    """Checks all that it is given when it is made. `stages` are the filter's for one step."""

    driver: Driver
    steps: Steps
    stages: tuple[Stage, ...]
    method: str
    n_paths: int | None
    lag: int | None
    levels: np.ndarray | None

    def __post_init__(self) -> None:
        one_of("method", self.method, ("auto", "backward", "genealogy"))
        if self.n_paths is not None:
            self.n_paths = whole_number("n_paths", self.n_paths)
        if self.lag is not None:
            self.lag = whole_number("lag", self.lag, 0)
            if self.n_paths is not None:
                raise ValueError(
                    "n_paths cannot go with lag: each estimate then has paths of its own"
                )
        if not len(self.steps):
            raise ValueError("there is nothing to smooth: the observations have no steps")
        self._metropolis = self.method != "genealogy" and self._has_density()
        self._plan_memory()
        self._parts: dict[int, Walked] = {}  # by their first time

    def _has_density(self) -> bool:
        (arrays, x), t, u = self.driver.trial(), self.steps.t, self.steps.inputs[0]
        try:
            require_density(arrays.model, "backward smoothing")
            try:
                new = arrays.transition(x, t, u, Clock())
            except Exception:  # the filter reports that, with its step
                return True
            arrays.log_transition(new, x, t, u, checking=True)
        except (NoDensity, ModelError, NotImplementedError) as error:
            if self.method == "backward":
                reason = str(error)
                if not reason.startswith("backward"):
                    reason = (
                        "backward smoothing needs the transition's density, but "
                        f"{error}{users_line(error)}"
                    )
                raise ValueError(
                    f"{reason}. Use method='genealogy', with lag= for a long series."
                ) from None
            return False
        return True

    def _plan_memory(self) -> None:
        s, total, d = self.driver.settings, len(self.steps), math.prod(self.driver.engine.shape)
        slot = History.bytes_a_slot(s.dtype, s.filters, d, s.n)
        # Steps in a stretch, however short the series.
        cheap = min(max(_SMALL_HISTORY // slot, 1), 4096)
        if self.lag is not None and self.lag < total - 1:
            self._stretch = min(max(self.lag, min(cheap, 64), 1), total)
            self._slots, saved = min(self._stretch + self.lag, total) + 1, 0
        else:
            self.lag, self._stretch = None, min(max(math.isqrt(total - 1) + 1, cheap), total)
            self._slots, saved = self._stretch + 1, (total - 1) // self._stretch
        self._count, returned = max(s.n, self.n_paths or 0), self.n_paths or 0
        Cpu().require_memory(
            returned * s.filters * total * d * 16, f"{returned:,} paths of {total:,} steps"
        )
        need = (self._slots + saved + 6) * slot + s.filters * d * s.dtype.itemsize * (
            3 * self._count + self._slots * returned
        )
        s.device.require_memory(
            need, f"smoothing {s.filters * s.n:,} particles over {total:,} steps"
        )

    def run(self, log: Log) -> SmoothResult:
        driver, s = self.driver, self.driver.settings
        shape, labels = driver.engine.shape, driver.engine.labels
        history = History(s.device, s.dtype, s.filters, math.prod(shape), s.n, self._slots)
        self._paths = Paths(
            *(s, history, shape, self._count, self.n_paths or 0, self._metropolis),
            *(labels.periods, self.levels, driver.clock.key ^ _BACKWARD_KEY),
        )
        self._walker: Walker | None = None
        self._keeping = Extras(self.levels, history=history)
        (self._whole if self.lag is None else self._lagged)(log)
        return self._result(filter_result(driver.engine, self.steps.t, log, Extras(self.levels)))

    def _whole(self, log: Log) -> None:
        """Only the last stretch is kept at first. Each earlier one is then taken again."""
        driver, steps, stretch = self.driver, self.steps, self._stretch
        starts = [max(start, 0) for start in range(len(steps) - stretch, -stretch, -stretch)][::-1]
        moments: list[tuple[Moment, bool]] = []
        plain = Extras(self.levels)
        for start, stop in pairwise(starts):
            moments.append((driver.moment(), driver.compiled))
            driver.run(steps.part(start, stop), self.stages, log, plain)
        expected = driver.log_likelihood
        driver.run(steps.part(starts[-1], len(steps)), self.stages, log, self._keeping)
        self._walk_stretch(starts[-1], len(steps), log)
        twin, keeping = None, Extras(history=self._keeping.history)
        stages = tuple(stage for stage in self.stages if stage != Stage.ESTIMATE)
        for start, stop in reversed(list(pairwise(starts))):
            moment, compiled = moments.pop()
            if twin is None or twin.compiled != compiled:
                twin = Driver(
                    replace(driver.settings, compile=compiled and "auto", watchful=False), 0
                )
            twin.go_to(moment)
            twin.run(steps.part(start, stop), stages, Log(), keeping)
            if not np.array_equal(twin.log_likelihood, expected):
                raise FilterError(
                    f"steps {steps.t + start} to {steps.t + stop - 1} gave other numbers when "
                    "smoothing took them again: the model or the resampler has a side effect, or "
                    "random numbers that are not from `rng`. Smoothing with lag= takes each step "
                    "only once."
                )
            expected = moment.log_likelihood
            self._walk_stretch(start, stop, log)

    def _walk_stretch(self, start: int, stop: int, log: Log) -> None:
        t = self.steps.t
        walker = self._prepared(start, stop)
        walker.walk(t + stop - 1, t + start, fresh=stop == len(self.steps), estimated=stop - start)
        self._keep(walker, start, stop, log)

    def _lagged(self, log: Log) -> None:
        t, total, lag, filtered = self.steps.t, len(self.steps), self.lag or 0, 0
        for start in range(0, total, self._stretch):
            stop = min(start + self._stretch, total)
            reach = min(stop + lag, total)
            self.driver.run(self.steps.part(filtered, reach), self.stages, log, self._keeping)
            walker, filtered = self._prepared(start, reach - 1), reach
            # From here on, all see the last observation.
            shared = min(max(total - 1 - lag, start), stop)
            for row in range(start, shared):
                walker.walk(t + row + lag, t + row, fresh=True, estimated=1)
            if shared < stop:
                walker.walk(t + total - 1, t + shared, fresh=True, estimated=stop - shared)
            self._keep(walker, start, stop, log)

    def _prepared(self, start: int, stop: int) -> Walker:
        """For stepping back to each of these rows."""
        first, inputs = self.steps.t + start, self.steps.inputs[start + 1 : stop + 1]
        try:
            self._walker = self._walker or (KernelWalker if self.driver.compiled else ArrayWalker)(
                self._paths
            )
            self._walker.prepare(first, inputs)
        except (TraceFailed, CompileError) as error:
            arrays, x = self.driver.trial()
            self.driver.allow_fallback(
                error, lambda: arrays.log_transition(x, x, first + 1, inputs[0], False), first
            )
            self._walker = ArrayWalker(self._paths)
            self._walker.prepare(first, inputs)
        return self._walker

    def _keep(self, walker: Walker, start: int, stop: int, log: Log) -> None:
        self._parts[start] = walker.collect(stop - start)
        if log.progress:
            log.progress(stop - start)

    def _result(self, filtered: FilterResult) -> SmoothResult:
        s, shape = self.driver.settings, self.driver.engine.shape
        parts = [self._parts[start] for start in sorted(self._parts)]
        distinct, paths = np.concatenate([part.distinct for part in parts]).astype(np.int64), None
        self._warn_if_few(distinct)
        if self.n_paths is not None:
            paths = np.concatenate([part.paths for part in parts]).transpose(1, 3, 0, 2)
            paths = np.ascontiguousarray(paths, np.float64).reshape(*paths.shape[:3], *shape)
        fields: dict[str, Any] = summary_fields(
            joined([part.summary for part in parts]), s.batch, shape, self.levels
        )
        return SmoothResult(
            t=filtered.t,
            distinct=by_filter(distinct, s.batch),
            filtered=filtered,
            paths=paths if paths is None or s.batch else paths[0],
            state_names=filtered.state_names,
            **fields,
        )

    def _warn_if_few(self, distinct: np.ndarray) -> None:
        n, fewest = self.driver.settings.n, distinct.min(axis=1)
        if not (few := fewest < min(_FEW_DISTINCT, n // 4)).any():
            return
        helps = ["more particles"]
        if not self._metropolis:
            helps += ["a shorter lag" if self.lag else "lag=, such as lag=20", "ess_threshold=0.5"]
            helps += ["method='backward', which needs a transition with a density"]
        else:
            helps += ["guided=True, if the sensor is sharp"]
        row = int(fewest.argmin())
        warn(
            f"only {fewest[row]} distinct particles of {n:,} are behind the smoothed estimate at "
            f"step {self.steps.t + row}, and {few.sum():,} of the {len(few):,} steps have fewer "
            f"than {min(_FEW_DISTINCT, n // 4)}, so those are unreliable. What helps: "
            f"{'; '.join(helps)}."
        )
