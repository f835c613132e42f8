"""The particle filter: predict, update, resample, estimate."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pfgpu import _options, checkpoint
from pfgpu._arguments import one_of, seed_key
from pfgpu._assembly import filter_result, plain_result, step_result
from pfgpu._engines.base import INCREMENT, NO_EXTRAS, Extras, Rows, Stage, Steps
from pfgpu._engines.driver import Driver, Log
from pfgpu._engines.summary import as_levels
from pfgpu._forecast import forecast
from pfgpu._observations import Intake
from pfgpu._particles import checked_state
from pfgpu._progress import progress_bar
from pfgpu.devices.base import Array
from pfgpu.models._inputs import as_input
from pfgpu.models.base import writes
from pfgpu.resamplers import Resampler
from pfgpu.result import Estimate, FilterResult, Forecast, SmoothResult, StepResult
from pfgpu.smoothing import Smoother

__all__ = ["ParticleFilter"]

LOOK_AHEAD, PREDICT, UPDATE, RESAMPLE, ESTIMATE = Stage
Functions = Mapping[str, Callable[[Any, int, Any], Any]]


class ParticleFilter:
    """Filters `model` with `n_particles` particles, starting from x[0] at t = 0.

    Args:
        resampler: Systematic() by default.
        seed: The same seed gives the same result, at any thread count.
        device: "cuda", "cuda:1" or "cpu"; "auto" takes a GPU if there is a usable one.
        compile: "auto" falls back to the array path with a warning, True raises instead, and False
            always takes the array path.
        dtype: "float32" or "float64".
        ess_threshold: Resample when ESS / N is below this: 1 is always, 0 never.
        estimate_after_resampling: False takes the weighted estimate before resampling.
        batch: Run this many independent filters together. Results gain a leading axis.
        on_collapse: When all weights are zero, "raise", or "skip" the observation and count its
            log-likelihood as -inf.
        guided: Draw from the model's `proposal`, which sees the observation, and correct for it.
        auxiliary: Resample by the model's `lookahead` to the observation, and correct for it.
        params: Keywords for `model`, which is then a class, a function or a dataclass instance.
            An array has a value for each filter, and sets `batch`.

    A step that fails raises a FilterError, and leaves the filter as it was before that step.
    """

    _private: Mapping[str, Any] = {}  # further Settings, for the paper's experiments

    def __init__(
        self,
        model: Any,
        n_particles: int,
        *,
        resampler: Resampler | None = None,
        seed: Any = None,
        device: str = "auto",
        compile: bool | str = "auto",
        dtype: Any = "float32",
        ess_threshold: float = 1.0,
        estimate_after_resampling: bool = True,
        batch: int | None = None,
        on_collapse: str = "raise",
        guided: bool = False,
        auxiliary: bool = False,
        params: Mapping[str, Any] | None = None,
    ) -> None:
        flags = {
            "estimate_after_resampling": estimate_after_resampling,
            "guided": guided,
            "auxiliary": auxiliary,
        }
        self._flags = {
            name: bool(one_of(name, flag, (True, False))) for name, flag in flags.items()
        }
        self._settings = settings = _options.settings(
            *(model, params, n_particles, batch, resampler, device, compile, dtype),
            *(ess_threshold, on_collapse, guided, auxiliary),
            **self._private,
        )
        if auxiliary and settings.ess_threshold > 0:
            self._stages: tuple[Stage, ...] = (LOOK_AHEAD, RESAMPLE, PREDICT, UPDATE, ESTIMATE)
        elif estimate_after_resampling:
            self._stages = (PREDICT, UPDATE, RESAMPLE, ESTIMATE)
        else:
            self._stages = (PREDICT, UPDATE, ESTIMATE, RESAMPLE)
        self._active = settings.device.active
        with self._active():
            self._driver = driver = Driver(settings, seed_key(seed))
        observes = writes(settings.models.single(0), "observation")
        self._intake = Intake(settings, driver.observation_shape if observes else None)

    # The four stages

    def predict(self, u: Any = None) -> None:
        """Move on to the next t, and draw each particle's x[t] from the transition."""
        self._take(Steps(self.t + 1, [as_input(u)]), PREDICT)

    def update(self, z: Any, u: Any = None) -> Any:
        """Weight each particle by the likelihood of z. Returns the log-likelihood increment."""
        with self._active():
            rows = self._take(self._intake.one(z, u, self.t), UPDATE)
        return self._per_filter(rows.records[0, :, INCREMENT])

    def resample(self) -> None:
        """Replace the particles by copies of their ancestors, if `ess_threshold` calls for it."""
        stages = (RESAMPLE,) if self._driver.weighed else (UPDATE, RESAMPLE)
        self._take(Steps(self.t, [None]), *stages)

    def estimate(self) -> Estimate:
        """The weighted mean and variance of the particles."""
        state: Any = self._take(Steps(self.t, [None]), ESTIMATE).state
        shape = (-1, *self._driver.engine.shape)
        return Estimate(*(self._per_filter(a[0].reshape(shape)) for a in (state.mean, state.var)))

    def _take(self, steps: Steps, *stages: Stage) -> Rows:
        log = Log()
        with self._active():
            self._driver.run(steps, stages, log)
        return log.chunks[0]

    # All four together

    def step(
        self,
        z: Any,
        u: Any = None,
        *,
        quantiles: Sequence[float] | None = None,
        covariance: bool = False,
        expect: Functions | None = None,
    ) -> StepResult:
        """Predict, update, resample and estimate. None or NaN is a missing observation.

        The options are as for `run`.
        """
        extras, log = _options.extras(quantiles, covariance, expect), Log()
        with self._active():
            steps = self._intake.one(z, u, self.t + 1)
            if extras is not NO_EXTRAS:
                self._filter(steps, log, extras)
            elif found := self._filter(steps, log, extras, self._driver.step):
                return plain_result(self._driver.engine, steps.t, *found)
        return step_result(self._driver.engine, steps.t, log.chunks[0], extras)

    def run(
        self,
        observations: Any,
        inputs: Any = None,
        *,
        progress: bool = False,
        timed: bool = False,
        quantiles: Sequence[float] | None = None,
        covariance: bool = False,
        expect: Functions | None = None,
    ) -> FilterResult:
        """A `step` for each row of `observations`, from the current state.

        `observations` is (T,) or (T, m); for a batch it may also be (batch, T) or (batch, T, m).
        `inputs` has T rows. `timed` adds seconds per stage to the result; `quantiles`, such as
        [0.05, 0.95], those quantiles of each component; `covariance` the whole matrix; and `expect`
        the mean of each of its functions of (x, t, u).
        """
        extras = _options.extras(quantiles, covariance, expect, timed)
        with self._active():
            steps = self._intake.many(observations, inputs, self.t + 1)
            with progress_bar("filtering", len(steps) * bool(progress)) as advance:
                log = Log(seconds=np.zeros(len(Stage)) if timed else None, progress=advance)
                self._filter(steps, log, extras)
        return filter_result(self._driver.engine, steps.t, log, extras)

    def _filter(self, steps: Steps, log: Log, extras: Extras, way: Any = None) -> Any:
        """`way` takes the place of the driver's `run`. An error carries the steps before it."""
        try:
            if way:
                return way(steps, self._stages, log)
            return self._driver.run(steps, self._stages, log, extras)
        except BaseException as error:
            with suppress(AttributeError):
                error.result = filter_result(self._driver.engine, steps.t, log, extras)  # type: ignore[attr-defined]
            raise

    # The past and the future

    def smooth(
        self,
        observations: Any,
        inputs: Any = None,
        *,
        method: str = "auto",
        n_paths: int | None = None,
        lag: int | None = None,
        quantiles: Sequence[float] | None = None,
        progress: bool = False,
    ) -> SmoothResult:
        """Filter on, as `run` does, and then estimate each of those states from all the data.

        `method` is "backward", which needs the transition's density, or "genealogy". `n_paths` asks
        for that many draws of the whole series. With `lag`, x[t] is estimated from data up to t +
        lag.
        """
        extras = _options.extras(quantiles)
        with self._active():
            steps = self._intake.many(observations, inputs, self.t + 1)
            smoother = Smoother(
                self._driver, steps, self._stages, method, n_paths, lag, extras.levels
            )
            with progress_bar("smoothing", 2 * len(steps) * bool(progress)) as advance:
                log = Log(progress=advance)
                try:
                    return self._filter(steps, log, extras, lambda *_: smoother.run(log))
                finally:
                    self._driver.engine.release()

    def forecast(
        self, steps: int, inputs: Any = None, *, quantiles: Sequence[float] | None = None
    ) -> Forecast:
        """The states and observations of the next `steps`. The filter stays as it is."""
        with self._active():
            return forecast(self._driver, steps, inputs, as_levels(quantiles))

    # The state

    def set_particles(self, particles: Any, log_weights: Any = None) -> None:
        """Shaped as `particles` and `log_weights` are. By default the weights are equal."""
        with self._active():
            engine = self._driver.engine
            engine.load(checked_state(self._settings, engine.shape, particles, log_weights))
        self._driver.weighed = False

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint. If that fails, an earlier file at `path` is unharmed."""
        with self._active():
            checkpoint.save(self._driver, self._flags, path)

    def restore(self, path: str | os.PathLike[str], *, strict: bool = True) -> None:
        """Go on from a checkpoint, with its seed. A damaged or mismatched one changes nothing.

        With `strict=False` the model, the resampler and the thresholds may differ from those saved.
        """
        with self._active():
            checkpoint.restore(self._driver, self._flags, path, strict)

    def copy(self, seed: Any = None) -> ParticleFilter:
        """An independent filter and model. Without a seed it continues identically."""
        twin = copy.deepcopy(self)
        if seed is not None:
            twin._driver.clock.key = seed_key(seed)
        return twin

    __copy__ = copy

    def __getstate__(self) -> dict[str, Any]:
        with self._active():
            return checkpoint.pickled(self._driver, self._flags) | {"private": self._private}

    def __setstate__(self, state: dict[str, Any]) -> None:
        arguments, moment = checkpoint.unpickled(state)
        self._private = state["private"]
        ParticleFilter.__init__(self, **arguments)
        with self._active():
            self._driver.go_to(moment)

    def _restart(self, params: Mapping[str, Any], seed: Any) -> None:
        """Go back to t = 0 with other values of the same parameters, in the same memory."""
        self._settings.models.assign(params)
        with self._active():
            self._driver.start(seed_key(seed))

    def _weigh(self, steps: Steps) -> Any:
        """The log-likelihood of these steps, with no estimates, for a model that stays as it is."""
        log, stages = Log(), tuple(stage for stage in self._stages if stage != ESTIMATE)
        self._driver.trust_model()
        with self._active():
            self._driver.run(steps, stages, log)
        parts = (rows.records[..., INCREMENT].sum(axis=0) for rows in log.chunks)
        return self._per_filter(sum(parts, np.zeros(self._settings.filters)))

    @property
    def particles(self) -> Array:
        """A copy, on the filter's device: (N,) or (N, d)."""
        with self._active():
            x = self._driver.engine.particles().transpose(0, 2, 1).copy()
            return self._per_filter(x if self._driver.engine.shape else x[..., 0])

    @property
    def log_weights(self) -> Array:
        """A copy, on the filter's device: (N,), normalised so that the weights sum to 1."""
        xp = self._settings.device.xp
        with self._active(), np.errstate(under="ignore"):
            values = self._driver.engine.log_weights()
            total = xp.exp(values).sum(axis=1, keepdims=True, dtype=np.float64)
            return self._per_filter(values - xp.log(total).astype(values.dtype))

    @property
    def log_likelihood(self) -> Any:
        """Of all observations so far."""
        return self._per_filter(self._driver.log_likelihood.copy())

    @property
    def t(self) -> int:
        """The time that the particles are at."""
        return self._driver.t

    @property
    def model(self) -> Any:
        """The one that runs; or, if each filter has its own `params`, what was given."""
        models = self._settings.models
        return models.given if models.filters else models.single(0)

    @property
    def n_particles(self) -> int:
        return self._settings.n

    @property
    def device(self) -> str:
        """Where it runs: "cpu", or "cuda:0" and so on."""
        return self._settings.device.name

    @property
    def compiled(self) -> bool:
        """Whether kernels are running. It turns False at the first step that cannot be traced."""
        return self._driver.compiled

    def _per_filter(self, values: Any) -> Any:
        return values if self._settings.batch else values[0]
