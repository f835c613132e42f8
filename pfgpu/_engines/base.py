"""What a filter asks of either engine."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pfgpu.devices.base import Array, Device
from pfgpu.devices.launch import Clock
from pfgpu.models._calls import Shape
from pfgpu.resamplers import Resampler

ESS, INCREMENT, ROUNDS, MASS, FAULT, RECORD = range(6)
BAD_STATE = "the state is NaN or infinite"
NAN_WEIGHT = "a log-weight is NaN"
INFINITE_WEIGHT = "a log-weight is +inf"
COLLAPSE = (
    "all weights are zero: no particle can explain the observation "
    "(on_collapse='skip' passes over such a step)"
)


@dataclass(frozen=True)
class Settings:
    model: Any
    n: int
    filters: int
    resampler: Resampler
    device: Device
    dtype: np.dtype
    ess_threshold: float
    skip_collapse: bool

    @property
    def least_ess(self) -> float:
        return math.inf if self.ess_threshold >= 1 else self.ess_threshold * self.n

    def require_memory(self, bytes_per_particle: float) -> None:
        count = self.n * self.filters
        self.device.require_memory(count * bytes_per_particle, f"{count:,} particles")


@dataclass(frozen=True)
class Steps:
    """Consecutive steps, the first at time `t`. Each predicts, updates, or does both or neither."""

    t: int
    inputs: Sequence[Any]
    predict: bool
    observations: Array | None = (
        None  # (steps, 1 or filters, components), on the host or the device
    )
    missing: np.ndarray | None = None  # the same shape, on the host; None if nothing is missing
    shape: Shape = ()  # of one observation
    resampled_next: bool = False  # a promise that nothing will read the log-weights before that

    def __len__(self) -> int:
        return len(self.inputs)

    def part(self, start: int, stop: int | None = None) -> Steps:
        z, missing = (
            None if a is None else a[start:stop] for a in (self.observations, self.missing)
        )
        inputs = self.inputs[start:stop]
        return replace(self, t=self.t + start, inputs=inputs, observations=z, missing=missing)


@dataclass
class State:
    """All of a filter's particles and weights, on the host."""

    shape: Shape
    particles: np.ndarray  # (filters, components, n)
    log_weights: np.ndarray  # (filters, n), with a maximum of 0
    sums: np.ndarray  # (filters,) of their exponentials, as the engine added them
    flat: np.ndarray  # (filters,): just resampled


@dataclass
class Fault:
    filter: int
    cause: str


@dataclass
class Rows:
    """What a chunk of steps gave, up to the first that failed."""

    records: np.ndarray  # (rows, filters, RECORD)
    mean: np.ndarray  # (rows, filters, components)
    var: np.ndarray
    fault: Fault | None = None


@dataclass
class Engine(ABC):
    """Runs a chunk of steps: `plan`, then the stages for each `clock.row`, then `collect`."""

    settings: Settings
    shape: Shape = field(default=(), init=False)  # of one particle

    @abstractmethod
    def start(self, clock: Clock) -> Fault | None:
        """Draw x[0]."""

    @abstractmethod
    def plan(self, steps: Steps) -> int:
        """Get ready for as many of the steps as suits, at least one, and say how many."""

    @abstractmethod
    def advance(self, clock: Clock) -> None:
        """Predict and update, as planned, and decide whether to resample."""

    @abstractmethod
    def resample(self, clock: Clock) -> None: ...

    @abstractmethod
    def estimate(self, clock: Clock, flat: bool) -> None:
        """`flat` promises that the weights are equal."""

    @abstractmethod
    def collect(self, rows: int) -> Rows:
        """Wait for the device. Fields of stages that did not run hold no meaning."""

    @abstractmethod
    def bookmark(self) -> Any:
        """For `rewind`, which can undo a step that failed before it resampled."""

    @abstractmethod
    def rewind(self, bookmark: Any) -> None: ...

    @abstractmethod
    def particles(self) -> Array:
        """A (filters, components, n) view, on the device."""

    @abstractmethod
    def log_weights(self) -> Array:
        """(filters, n), with a maximum of 0, on the device."""

    @abstractmethod
    def save(self) -> State: ...

    @abstractmethod
    def load(self, state: State) -> None: ...
