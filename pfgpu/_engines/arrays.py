"""The filter in array code: the reference, and the fallback. It runs one filter at a time."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pfgpu._engines import base
from pfgpu._engines.base import FIELDS, Engine, Extras, Fault, Rows, Settings, Stage, State, Steps
from pfgpu._engines.summary import Summary, joined, summarise
from pfgpu._errors import ModelError, users_line
from pfgpu.devices import to_numpy
from pfgpu.devices.base import Array
from pfgpu.devices.launch import Clock
from pfgpu.models._arrays import ArrayModel
from pfgpu.resamplers._shared.job import SMALLEST, evenness, mass_of
from pfgpu.resamplers._shared.running import checked_ancestors


@dataclass(frozen=True)
class _Cloud:
    x: Array  # (components, n)
    log_weights: Array  # with a maximum of 0
    total: float  # of their exponentials
    flat: bool = False
    resample_by: Array | None = None  # float32 weights, if resampling is due


@dataclass
class _Pass:
    """One filter on its way through a step."""

    f: int
    cloud: _Cloud
    clock: Clock
    z: np.ndarray | None  # None if all of it is missing
    whole: bool  # whether none of it is
    record: np.ndarray
    boost: Array | None = None  # the lookahead
    correction: Any = 0.0  # to the log-likelihood: for the proposal and the lookahead
    summaries: list[Summary] = field(default_factory=list)


class ArrayEngine(Engine):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._xp = settings.device.xp
        self._arrays = ArrayModel(None, settings.device, settings.dtype)
        self._clouds: list[_Cloud] = []

    def _model(self, f: int) -> ArrayModel:
        self._arrays.model = self.settings.models.single(f)
        return self._arrays

    def _equal_weights(self, x: Array) -> _Cloud:
        n = self.settings.n
        return _Cloud(x, self._xp.zeros(n, dtype=self.settings.dtype), n, flat=True)

    def _finite(self, x: Array) -> Array:
        if not self._xp.isfinite(x).all():
            raise ModelError(base.BAD_STATE)
        return x

    def start(self, clock: Clock) -> Fault | None:
        s, f, clouds = self.settings, 0, []
        try:
            components = len(self._model(0).initial(1, clock))
            self._shaped(self._arrays.shape)
            s.require_memory((4 * components + 8) * s.dtype.itemsize + 40 / s.filters)
            for f in range(s.filters):
                x = self._finite(self._model(f).initial(s.n, clock.copy(f)))
                if self._arrays.shape != self.shape:
                    shapes = sorted([self.shape, self._arrays.shape])
                    raise ModelError(f"the filters' states must have one shape, not {shapes}")
                clouds.append(self._equal_weights(x))
        except ModelError as error:
            return Fault(f, f"{error}{users_line(error)}")
        self._clouds = clouds
        return None

    def plan(self, steps: Steps, stages: tuple[Stage, ...], extras: Extras) -> int:
        self._steps, self._stages, self._extras = steps.part(0, 1), stages, extras
        self._t, self._u = steps.t, steps.inputs[0]
        self._passes: list[_Pass] = []
        self._fault: Fault | None = None
        self._records = np.zeros((1, self.settings.filters, FIELDS.RECORD))
        return 1

    def run(self, clock: Clock, seconds: np.ndarray | None) -> None:
        steps, device, passes = self._steps, self.settings.device, []
        series = None if steps.observations is None else to_numpy(steps.observations[0])
        for f, cloud in enumerate(self._clouds):
            z = np.array(np.nan) if series is None else series[f % len(series)].reshape(steps.shape)
            gaps = np.isnan(z)
            passes.append(
                _Pass(
                    f,
                    cloud,
                    clock.copy(f),
                    None if gaps.all() else z,
                    not gaps.any(),
                    self._records[0, f],
                )
            )
        methods = (self._look_ahead, self._predict, self._update, self._resample, self._estimate)
        for stage in self._stages:
            start = time.perf_counter()
            for own in passes:
                try:
                    with np.errstate(all="ignore") if stage != Stage.RESAMPLE else np.errstate():
                        methods[stage](own)
                except ModelError as error:
                    where = base.IN_LOOKAHEAD * (stage == Stage.LOOK_AHEAD)
                    line = "" if stage == Stage.RESAMPLE else users_line(error)
                    self._fault = Fault(own.f, f"{where}{error}{line}")
                    clock.tick()
                    return
            if seconds is not None:
                device.wait()
                seconds[stage] += time.perf_counter() - start
        self._passes = passes
        clock.tick()

    def _look_ahead(self, own: _Pass) -> None:
        if own.z is not None and own.whole:
            own.boost = self._model(own.f).lookahead(own.z, own.cloud.x, self._t, self._u)
        ahead = self._weigh(own, own.boost, skip_collapse=True)
        collapsed = own.record[FIELDS.INCREMENT] == -math.inf
        own.cloud = replace(own.cloud, resample_by=None if collapsed else self._decide(own, ahead))
        if own.cloud.resample_by is None:
            own.record[FIELDS.INCREMENT] = 0

    def _predict(self, own: _Pass) -> None:
        model, x = self._model(own.f), own.cloud.x
        if self.settings.guided and own.z is not None and own.whole:
            x, ratio = model.guided(own.z, x, self._t, self._u, own.clock)
            own.correction = own.correction + ratio
        else:
            x = model.transition(x, self._t, self._u, own.clock)
        own.cloud = replace(own.cloud, x=self._finite(x))
        if Stage.UPDATE not in self._stages:
            self._update(own)

    def _update(self, own: _Pass) -> None:
        terms = None
        if own.z is not None:
            terms = self._model(own.f).log_likelihood(own.z, own.cloud.x, self._t, self._u)
            terms += own.correction
        own.cloud = cloud = self._weigh(own, terms, self.settings.skip_collapse)
        if history := self._extras.history:
            place = (self._t % history.slots, own.f, ..., slice(self.settings.n))
            history.kept_states[place], history.kept_weights[place] = cloud.x, self._weights(cloud)
            history.kept_mass[place[:2]] = mass_of(history.kept_weights[place])
        if Stage.LOOK_AHEAD not in self._stages:
            own.cloud = replace(cloud, resample_by=self._decide(own, cloud))

    def _weigh(self, own: _Pass, terms: Array | None, skip_collapse: bool) -> _Cloud:
        log_weights, top = own.cloud.log_weights, 0.0
        if terms is not None:
            if not (most := float(terms.max())) < math.inf:
                raise ModelError(base.NAN_WEIGHT if math.isnan(most) else base.INFINITE_WEIGHT)
            updated = log_weights + terms
            if (top := float(updated.max())) > -math.inf:
                log_weights = updated - top
            elif not skip_collapse:
                raise ModelError(base.COLLAPSE)
        w = self._xp.exp(log_weights)
        total = float(w.sum(dtype=np.float64))
        own.record[FIELDS.INCREMENT] += top + math.log(total / own.cloud.total)
        own.record[FIELDS.ESS] = total**2 / float((w * w).sum(dtype=np.float64))
        return _Cloud(own.cloud.x, log_weights, total)

    def _weights(self, cloud: _Cloud) -> Array:
        w = self._xp.exp(cloud.log_weights)
        return self._xp.where(w < SMALLEST, 0, w).astype(np.float32)

    def _decide(self, own: _Pass, cloud: _Cloud) -> Array | None:
        """The weights to resample by, if the ESS calls for that."""
        s = self.settings
        if not own.record[FIELDS.ESS] < s.least_ess:
            return None
        weights, rounds = self._weights(cloud), s.resampler._rounds()
        own.record[FIELDS.MASS] = mass = mass_of(weights)
        own.record[FIELDS.ROUNDS] = 1 if rounds is None else rounds.choose(evenness(mass, s.n))
        return weights

    def _resample(self, own: _Pass) -> None:
        s, xp, ancestors = self.settings, self._xp, None
        if (weights := own.cloud.resample_by) is not None:
            ancestors = checked_ancestors(s.resampler, s.device, weights.copy(), s.n, own.clock)
            own.cloud = self._equal_weights(xp.take(own.cloud.x, ancestors, axis=1))
            if own.boost is not None:
                own.correction = -own.boost[ancestors]
        if history := self._extras.history:
            slot = (self._t - (Stage.LOOK_AHEAD in self._stages)) % history.slots
            history.links[slot, own.f, : s.n] = xp.arange(s.n) if ancestors is None else ancestors

    def _estimate(self, own: _Pass) -> None:
        x, extras, device = own.cloud.x, self._extras, self.settings.device
        weights = None if own.cloud.flat else own.cloud.log_weights
        own.summaries = [
            summarise(device, x, weights, self.labels.periods, extras.levels, extras.covariance)
        ]
        if derived := extras.derived:
            values = derived.on_arrays(self._model(own.f), x, self._t, self._u, own.clock)
            own.summaries.append(summarise(device, values, weights, None, derived.levels))

    def collect(self, rows: int) -> Rows:
        if not rows or self._fault:
            return Rows(self._records[:0], fault=self._fault)
        self._clouds = [own.cloud for own in self._passes]
        each = zip(*(own.summaries for own in self._passes), strict=True)
        summaries: Any = [joined(parts, axis=1) for parts in each]
        return Rows(self._records, *summaries)

    def particles(self) -> Array:
        return self._xp.stack([cloud.x for cloud in self._clouds])

    def log_weights(self) -> Array:
        return self._xp.stack([cloud.log_weights for cloud in self._clouds])

    def sample(self, f: int, places: np.ndarray) -> np.ndarray:
        device = self.settings.device
        return device.to_host(self._clouds[f].x[:, device.fetch(places)])

    def save(self) -> State:
        sums = np.array([cloud.total for cloud in self._clouds], np.float64)
        flat = np.array([cloud.flat for cloud in self._clouds])
        return State(self.shape, self.particles(), self.log_weights(), sums, flat)

    def load(self, state: State) -> None:
        self._shaped(state.shape)
        self._arrays.shape, own = state.shape, self._xp.array
        each = zip(state.particles, state.log_weights, state.sums, state.flat, strict=True)
        self._clouds = [
            _Cloud(own(x), own(w), float(total), bool(flat)) for x, w, total, flat in each
        ]
