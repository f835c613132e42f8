"""The filter in array code: the reference, and the fallback. It runs one filter at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pfgpu._engines import base
from pfgpu._engines.base import Engine, Fault, Rows, Settings, State, Steps
from pfgpu._errors import ModelError
from pfgpu.devices import to_numpy
from pfgpu.devices.base import Array
from pfgpu.devices.launch import Clock
from pfgpu.models._arrays import ArrayModel, users_line
from pfgpu.resamplers._job import SMALLEST, evenness, mass_of
from pfgpu.resamplers._running import checked_ancestors


@dataclass(frozen=True)
class _Cloud:
    x: Array  # (components, n)
    log_weights: Array  # with a maximum of 0
    total: float  # of their exponentials
    flat: bool = False
    resample_by: Array | None = None  # float32 weights, if resampling is due


def _own(clock: Clock, f: int) -> Clock:
    own = Clock.from_buffer_copy(clock)
    own.first_filter += f
    return own


class ArrayEngine(Engine):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._xp = settings.device.xp
        self._model = ArrayModel(settings.model, settings.device, settings.dtype)
        self._clouds: list[_Cloud] = []
        self._fault: Fault | None = None

    def _equal_weights(self, x: Array) -> _Cloud:
        n = self.settings.n
        return _Cloud(x, self._xp.zeros(n, dtype=self.settings.dtype), n, flat=True)

    def _finite(self, x: Array) -> Array:
        if not self._xp.isfinite(x).all():
            raise ModelError(base.BAD_STATE)
        return x

    def start(self, clock: Clock) -> Fault | None:
        s, f = self.settings, 0
        try:
            components = len(self._model.initial(1, clock))
            s.require_memory((4 * components + 8) * s.dtype.itemsize + 40 / s.filters)
            for f in range(s.filters):
                x = self._finite(self._model.initial(s.n, _own(clock, f)))
                self._clouds.append(self._equal_weights(x))
        except ModelError as error:
            return Fault(f, f"{error}{users_line(error)}")
        self.shape = self._model.shape
        self.plan(Steps(0, [None], predict=False))
        return None

    def plan(self, steps: Steps) -> int:
        self._steps, self._fault = steps.part(0, 1), None
        self._records = np.zeros((self.settings.filters, base.RECORD))
        self._moments = np.zeros((2, self.settings.filters, math.prod(self.shape)))
        return 1

    def advance(self, clock: Clock) -> None:
        steps, clouds = self._steps, []
        series = None if steps.observations is None else to_numpy(steps.observations[0])
        for f, cloud in enumerate(self._clouds):
            try:
                x, log_likelihood = cloud.x, None
                if steps.predict:
                    x = self._finite(
                        self._model.transition(x, steps.t, steps.inputs[0], _own(clock, f))
                    )
                if series is not None and not np.isnan(z := series[f % len(series)]).all():
                    z = z.reshape(steps.shape)
                    log_likelihood = self._model.log_likelihood(z, x, steps.t, steps.inputs[0])
                clouds.append(self._weigh(replace(cloud, x=x), log_likelihood, self._records[f]))
            except ModelError as error:
                self._fault = Fault(f, f"{error}{users_line(error)}")
                return
        self._clouds = clouds

    def _weigh(self, cloud: _Cloud, log_likelihood: Array | None, record: np.ndarray) -> _Cloud:
        s, xp, log_weights, top = self.settings, self._xp, cloud.log_weights, 0.0
        with np.errstate(all="ignore"):
            if log_likelihood is not None:
                if not (most := float(log_likelihood.max())) < math.inf:
                    raise ModelError(base.NAN_WEIGHT if math.isnan(most) else base.INFINITE_WEIGHT)
                updated = log_weights + log_likelihood
                if (top := float(updated.max())) > -math.inf:
                    log_weights = updated - top
                elif not s.skip_collapse:
                    raise ModelError(base.COLLAPSE)
            w = xp.exp(log_weights)
            total = float(w.sum(dtype=np.float64))
            record[base.INCREMENT] = top + math.log(total / cloud.total)
            record[base.ESS] = total**2 / float((w * w).sum(dtype=np.float64))
            if not record[base.ESS] < s.least_ess:
                return _Cloud(cloud.x, log_weights, total)
            weights = xp.where(w < SMALLEST, 0, w).astype(np.float32)
        record[base.MASS] = mass = mass_of(weights)
        rounds = s.resampler._rounds()
        record[base.ROUNDS] = 1 if rounds is None else rounds.choose(evenness(mass, s.n))
        return _Cloud(cloud.x, log_weights, total, resample_by=weights)

    def resample(self, clock: Clock) -> None:
        s, clouds = self.settings, list(self._clouds)
        for f, cloud in enumerate(clouds):
            if cloud.resample_by is not None and not self._fault:
                weights = cloud.resample_by.copy()
                ancestors = checked_ancestors(s.resampler, s.device, weights, s.n, _own(clock, f))
                clouds[f] = self._equal_weights(self._xp.take(cloud.x, ancestors, axis=1))
        self._clouds = clouds

    def estimate(self, clock: Clock, flat: bool) -> None:
        for f, cloud in enumerate(self._clouds):
            w = self._xp.exp(cloud.log_weights.astype(np.float64))
            w /= w.sum()
            mean = (cloud.x * w).sum(axis=1, keepdims=True)
            var = ((cloud.x - mean) ** 2 * w).sum(axis=1)
            self._moments[:, f] = to_numpy(mean[:, 0]), to_numpy(var)

    def collect(self, rows: int) -> Rows:
        good = 0 if self._fault else rows
        mean, var = self._moments[:, None][:, :good]
        return Rows(self._records[None][:good].copy(), mean.copy(), var.copy(), self._fault)

    def bookmark(self) -> Any:
        return self._clouds

    def rewind(self, bookmark: Any) -> None:
        self._clouds, self._fault = bookmark, None

    def particles(self) -> Array:
        return self._xp.stack([cloud.x for cloud in self._clouds])

    def log_weights(self) -> Array:
        return self._xp.stack([cloud.log_weights for cloud in self._clouds])

    def save(self) -> State:
        arrays = to_numpy(self.particles()), to_numpy(self.log_weights())
        sums = np.array([cloud.total for cloud in self._clouds], np.float64)
        return State(self.shape, *arrays, sums, np.array([cloud.flat for cloud in self._clouds]))

    def load(self, state: State) -> None:
        self.shape = self._model.shape = state.shape
        each = zip(state.particles, state.log_weights, state.sums, state.flat, strict=True)
        self._clouds = [
            _Cloud(self._xp.array(x), self._xp.array(log_weights), float(total), bool(flat))
            for x, log_weights, total, flat in each
        ]
