"""The bootstrap particle filter: predict, update, resample, estimate."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pfgpu import checkpoint
from pfgpu._arguments import fraction, one_of, precision, seed_key, whole_number
from pfgpu._engines.base import INCREMENT, Engine, Settings, Steps
from pfgpu._engines.compiled import CompiledEngine
from pfgpu._engines.driver import Driver, Log, Stage
from pfgpu._engines.quantiles import as_levels, quantiles_of
from pfgpu._observations import Intake
from pfgpu.devices import get_device
from pfgpu.devices.base import Array
from pfgpu.devices.launch import Clock
from pfgpu.models._inputs import as_input
from pfgpu.models.base import check_model
from pfgpu.resamplers import Resampler, Systematic
from pfgpu.result import Estimate, FilterResult, StepResult, assemble

__all__ = ["ParticleFilter"]

# With kernels, predict and update share one pass over the particles.
_ADVANCE: dict[str, Stage] = {"predict_update": lambda engine, clock: engine.advance(clock)}
_RESAMPLE: dict[str, Stage] = {"resample": lambda engine, clock: engine.resample(clock)}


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

    A step that fails raises a FilterError, and leaves the filter as it was before that step.
    """

    _first_filter = 0  # experiments run one large batch as several, and number the filters through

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
    ) -> None:
        check_model(model)
        resampler = Systematic() if resampler is None else resampler
        if not isinstance(resampler, Resampler):
            raise TypeError(
                f"resampler must be an instance, such as Systematic(), not {resampler!r}"
            )
        self._batch = None if batch is None else whole_number("batch", batch, most=2**24)
        self._after = one_of("estimate_after_resampling", estimate_after_resampling, (True, False))
        self._settings = settings = Settings(
            model=model,
            n=whole_number("n_particles", n_particles),
            filters=self._batch or 1,
            # The kernels are bound to a built-in's arguments as they are now.
            resampler=copy.copy(resampler) if resampler._has_kernels() else resampler,
            dtype=precision(dtype),
            ess_threshold=fraction("ess_threshold", ess_threshold),
            skip_collapse=one_of("on_collapse", on_collapse, ("raise", "skip")) == "skip",
            device=get_device(device),
        )
        one_of("compile", compile, ("auto", True, False))
        self._intake = Intake(self._batch)
        with settings.device.active():
            self._driver = Driver(
                settings, seed_key(seed), compile, batch is not None, self._first_filter
            )

    # The four stages

    def predict(self, u: Any = None) -> None:
        """Move on to the next t, and draw each particle's x[t] from the transition."""
        self._run(Steps(self.t + 1, [as_input(u)], predict=True), _ADVANCE)

    def update(self, z: Any, u: Any = None) -> Any:
        """Weight each particle by the likelihood of z. Returns the log-likelihood increment."""
        log = self._run(
            self._intake.one(self._driver.engine, z, u, self.t, predict=False), _ADVANCE
        )
        return self._per_filter(log.chunks[0].records[0, :, INCREMENT])

    def resample(self) -> None:
        """Replace the particles by copies of their ancestors, if `ess_threshold` calls for it."""
        stages = _RESAMPLE if self._driver.weighed else {**_ADVANCE, **_RESAMPLE}
        self._run(Steps(self.t, [None], predict=False), stages)

    def estimate(self) -> Estimate:
        """The weighted mean and variance of the particles."""
        stages: dict[str, Stage] = {"estimate": lambda engine, clock: engine.estimate(clock, False)}
        rows = self._run(Steps(self.t, [None], predict=False), stages).chunks[0]
        shape = (-1, *self._driver.engine.shape)
        return Estimate(*(self._per_filter(a[0].reshape(shape)) for a in (rows.mean, rows.var)))

    # All four together

    def step(self, z: Any, u: Any = None) -> StepResult:
        """Predict, update, resample and estimate. None or NaN is a missing observation."""
        steps = self._intake.one(self._driver.engine, z, u, self.t + 1, predict=True)
        return self._filter(steps, Log())._only_step()

    def run(
        self,
        observations: Any,
        inputs: Any = None,
        *,
        progress: bool = False,
        timed: bool = False,
        quantiles: Sequence[float] | None = None,
    ) -> FilterResult:
        """A `step` for each row of `observations`, from the current state.

        `observations` is (T,) or (T, m); for a batch it may also be (batch, T) or (batch, T, m).
        `inputs` has T rows. `timed` adds seconds per stage to the result, and `quantiles`, such as
        [0.05, 0.95], those quantiles of each component.
        """
        levels = None if quantiles is None else as_levels(quantiles)
        steps = self._intake.many(self._driver.engine, observations, inputs, self.t + 1)
        timings = dict.fromkeys(("predict_update", "resample", "estimate"), 0.0) if timed else None
        with _progress_bar(len(steps) if progress else 0) as advance:
            return self._filter(steps, Log(timings=timings, progress=advance), levels)

    def _filter(self, steps: Steps, log: Log, levels: np.ndarray | None = None) -> FilterResult:
        flat, quantiles = self._after and self._settings.ess_threshold == 1, []

        def estimate(engine: Engine, clock: Clock) -> None:
            engine.estimate(clock, flat)
            if levels is not None:
                quantiles.append(quantiles_of(engine, levels, flat))

        def result() -> FilterResult:
            with self._settings.device.active():
                return assemble(self._driver.engine, self._batch, steps.t, log, levels, quantiles)

        last = (
            {**_RESAMPLE, "estimate": estimate}
            if self._after
            else {"estimate": estimate, **_RESAMPLE}
        )
        try:
            self._run(replace(steps, resampled_next=flat), {**_ADVANCE, **last}, log)
        except BaseException as error:
            with suppress(AttributeError):
                error.result = result()  # type: ignore[attr-defined]
            raise
        return result()

    def _run(self, steps: Steps, stages: dict[str, Stage], log: Log | None = None) -> Log:
        log = log or Log()
        with self._settings.device.active():
            self._driver.run(steps, stages, log)
        return log

    # The state

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint. If that fails, an earlier file at `path` is unharmed."""
        checkpoint.save(self._driver, self._batch, self._after, path)

    def restore(self, path: str | os.PathLike[str], *, strict: bool = True) -> None:
        """Go on from a checkpoint, with its seed. A damaged or mismatched one changes nothing.

        With `strict=False` the model, the resampler and the thresholds may differ from those saved.
        """
        checkpoint.restore(self._driver, self._batch, self._after, path, strict)

    @property
    def particles(self) -> Array:
        """A copy, on the filter's device: (N,) or (N, d)."""
        with self._settings.device.active():
            x = self._driver.engine.particles().transpose(0, 2, 1).copy()
            return self._per_filter(x if self._driver.engine.shape else x[..., 0])

    @property
    def log_weights(self) -> Array:
        """A copy, on the filter's device: (N,), normalised so that the weights sum to 1."""
        xp = self._settings.device.xp
        with self._settings.device.active(), np.errstate(under="ignore"):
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
        return self._settings.model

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
        return isinstance(self._driver.engine, CompiledEngine)

    def __reduce__(self) -> Any:
        raise TypeError("a ParticleFilter cannot be copied or pickled; use save and restore")

    def _per_filter(self, values: Any) -> Any:
        return values if self._batch else values[0]


@contextmanager
def _progress_bar(steps: int) -> Iterator[Callable[[], None] | None]:
    if not steps:
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("filtering", total=steps)
        yield lambda: bar.advance(task)
