"""The paper's first experiment: a filter's RMSE, and resampling's share of its time."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pfgpu._errors import FilterWarning
from pfgpu.devices.base import Device
from pfgpu.devices.cpu import Cpu
from pfgpu.experiments.exact import GridError, exact_filter
from pfgpu.experiments.store import Piece, Store
from pfgpu.experiments.subjects import Subject
from pfgpu.filter import ParticleFilter
from pfgpu.models.simulation import simulate_many

_TIMED_STEPS, _MOST_REPEATS, _TIMING_SECONDS = 10, 5, 0.4
_FEWEST_TURNS, _MOST_TURNS, _SECONDS_A_ROW = 3, 9, 2.0


def rmse_by_trajectory(estimates: np.ndarray, states: np.ndarray) -> list[float]:
    """The mean over t of the root of the mean over runs of the squared distance from the truth."""
    trajectories, steps = states.shape[:2]
    truth = states.reshape(trajectories, 1, steps, -1)
    errors = estimates.reshape(trajectories, -1, *truth.shape[2:]) - truth
    return np.sqrt((errors**2).sum(axis=3).mean(axis=1)).mean(axis=1).tolist()


@dataclass(frozen=True)
class Protocol:
    """True trajectories, each observed `runs` times with new noise. All rows share them."""

    model: Subject
    trajectories: int
    runs: int
    steps: int
    seed: int

    @cached_property
    def identity(self) -> dict[str, Any]:
        sizes = {key: getattr(self, key) for key in ("trajectories", "runs", "steps", "seed")}
        return {"model": self.model.identity(), **sizes}

    @cached_property
    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """States, and observations with trajectories and runs on one axis."""
        states, z = simulate_many(
            self.model.value, self.steps, self.seed, None, self.trajectories, self.runs
        )
        return states, z.reshape(-1, *z.shape[2:])

    def exact(self, store: Store) -> Piece:
        def compute() -> dict[str, Any]:
            states, z = self.data
            try:
                return {"rmse": rmse_by_trajectory(exact_filter(self.model.value, z).mean, states)}
            except GridError as error:
                return {"rmse": None, "reason": str(error)}

        return store.obtain("exact", {"data": self.identity}, Cpu(), compute)


class _Part(ParticleFilter):
    """The filters of a larger batch from number `first` on, with the same random numbers."""

    def __init__(self, first: int, *args: Any, **options: Any) -> None:
        self._private = {"first_filter": first, "biased_on_purpose": True}
        super().__init__(*args, **options)


@dataclass(frozen=True)
class Row:
    protocol: Protocol
    resampler: Subject
    device: Device
    n_particles: int
    timing_particles: int
    options: dict[str, Any] = field(default_factory=dict)  # further keywords of ParticleFilter

    @cached_property
    def identity(self) -> dict[str, Any]:
        sizes = {"n_particles": self.n_particles, "timing_particles": self.timing_particles}
        return {
            "data": self.protocol.identity,
            "resampler": self.resampler.identity(),
            "filter": {**sizes, **self.options},
            "hardware": self.device.hardware(),
        }

    def obtain(
        self,
        store: Store,
        progress: Callable[[float], None] = lambda share: None,
        alone: bool = True,
    ) -> Piece:
        """Unless it is `alone`, its time is only a first look, for `time_in_turns` to replace."""

        def compute() -> dict[str, Any]:
            # Other work on the machine only ever slows a run, and comes in bursts: so time before
            # and after, and keep the fastest.
            timings = self._timings(_MOST_REPEATS if alone else 1)
            accuracy = self._accuracy(progress)
            timings += self._timings(_MOST_REPEATS) if len(timings) > 1 else []
            return accuracy | {"ms": _fastest(timings)}

        return store.obtain("row", self.identity, self.device, compute)

    def _filter(self, n: int, batch: int | None, first: int = 0) -> ParticleFilter:
        return _Part(
            first,
            self.protocol.model.value,
            n,
            resampler=self.resampler.value,
            seed=self.protocol.seed,
            device=self.device.name,
            batch=batch,
            **self.options,
        )

    def _accuracy(self, progress: Callable[[float], None]) -> dict[str, Any]:
        states, z = self.protocol.data
        # Enough filters at a time to keep the device busy, and on a CPU few enough for its cache.
        together = max(
            1, (2**24 if self.device.is_gpu else 2**18) // (self.n_particles * states[0, 0].size)
        )
        means: list[np.ndarray] = []
        rounds: list[int] = []
        with _few_warnings():
            for first in range(0, len(z), together):
                part = z[first : first + together]
                pf = self._filter(self.n_particles, len(part), first)
                result = pf.run(part)
                means.append(result.mean)
                rounds += [] if result.B is None else result.B[result.resampled].tolist()
                progress((first + len(part)) / len(z))
        rmse = rmse_by_trajectory(np.concatenate(means), states)
        return {
            "rmse": rmse,
            "mean_B": float(np.mean(rounds)) if rounds else None,
            "compiled": pf.compiled,
        }

    def _timings(self, repeats: int) -> list[dict[str, float]]:
        """Milliseconds a step in each stage, for one filter, from repeats of the same few steps."""
        z, started = self.protocol.data[1][0], math.inf
        z = z if self.device.is_gpu else z[: _TIMED_STEPS + 1]
        found: list[dict[str, float]] = []
        while len(found) < repeats and time.perf_counter() - started < _TIMING_SECONDS:
            with _few_warnings():
                pf = self._filter(self.timing_particles, None)
                if len(z) > 1:
                    pf.step(z[0])  # to warm up
                started = started if found else time.perf_counter()  # the compiler is done
                result = pf.run(z[len(z) > 1 :], timed=True)
            found.append({k: 1e3 * v / len(result) for k, v in (result.timings or {}).items()})
        return found

    def expected_seconds(self) -> float:
        ms = sum(self._timings(2)[-1].values()) * self.n_particles / self.timing_particles
        return ms / 1e3 * self.protocol.trajectories * self.protocol.runs * self.protocol.steps


def _fastest(timings: list[dict[str, float]]) -> dict[str, float]:
    return min(timings, key=lambda ms: sum(ms.values()))


def time_in_turns(rows: Sequence[tuple[Row, Store]], progress: Callable[[float], None]) -> None:
    """Times finished rows again, round by round, so that a change in the machine's speed falls on
    all alike. Each keeps its fastest round.
    """
    found: list[list[dict[str, float]]] = [[] for _ in rows]
    started = time.perf_counter()
    for turn in range(_MOST_TURNS):
        if turn >= _FEWEST_TURNS and time.perf_counter() - started > _SECONDS_A_ROW * len(rows):
            break
        for timings, (row, _) in zip(found, rows, strict=True):
            timings += row._timings(1)
        progress((turn + 1) / _MOST_TURNS)
    for timings, (row, store) in zip(found, rows, strict=True):
        store.amend("row", row.identity, {"ms": _fastest(timings)})


@contextmanager
def _few_warnings() -> Iterator[None]:
    """Among hundreds of filters some always lose track, and the RMSE already says so."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the ESS collapsed", FilterWarning)
        yield
