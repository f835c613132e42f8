"""What a filter asks of either engine."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from pfgpu._engines.derived import Derived
from pfgpu._engines.history import History
from pfgpu._engines.summary import Summary
from pfgpu.devices.base import Array, Device
from pfgpu.devices.headers import numbers_in
from pfgpu.devices.launch import Clock
from pfgpu.models._calls import Shape
from pfgpu.models._family import Family
from pfgpu.models._labels import Labels, labels_of
from pfgpu.resamplers import Resampler

FIELDS = numbers_in("_engines/state.h")
ESS, INCREMENT, ROUNDS, MASS = FIELDS.ESS, FIELDS.INCREMENT, FIELDS.ROUNDS, FIELDS.MASS
BAD_STATE = "the state is NaN or infinite"
NAN_WEIGHT = "a log-weight is NaN"
INFINITE_WEIGHT = "a log-weight is +inf"
IN_LOOKAHEAD = "in lookahead, "
COLLAPSE = (
    "all weights are zero: no particle can explain the observation "
    "(on_collapse='skip' passes over such a step)"
)


class Stage(IntEnum):
    LOOK_AHEAD = 0
    PREDICT = 1
    UPDATE = 2
    RESAMPLE = 3
    ESTIMATE = 4


@dataclass(frozen=True)
class Settings:
    models: Family
    n: int
    batch: int | None
    resampler: Resampler
    device: Device
    dtype: np.dtype
    ess_threshold: float
    skip_collapse: bool
    guided: bool
    compile: bool | str
    # experiments run one large batch as several, and number the filters through
    first_filter: int = 0
    biased_on_purpose: bool = False
    watchful: bool = True  # or else it gives no warnings, as for steps that have been taken before

    @property
    def filters(self) -> int:
        return self.batch or 1

    @property
    def least_ess(self) -> float:
        return math.inf if self.ess_threshold >= 1 else self.ess_threshold * self.n

    def require_memory(self, bytes_per_particle: float) -> None:
        count = self.n * self.filters
        self.device.require_memory(count * bytes_per_particle, f"{count:,} particles")


@dataclass(slots=True)
class Steps:
    """Consecutive steps, the first at time `t`."""

    t: int
    inputs: Sequence[Any]
    # (steps, 1 or filters, components), on the host or the device
    observations: Array | None = None
    missing: np.ndarray | None = None  # the same shape, on the host; None if nothing is missing
    shape: Shape = ()  # of one observation
    traced: Any = None  # for a single step, the model's Trace or error, if it has had its call

    def __len__(self) -> int:
        return len(self.inputs)

    def part(self, start: int, stop: int) -> Steps:
        if start == 0 and stop >= len(self.inputs):
            return self
        z, missing = (
            None if a is None else a[start:stop] for a in (self.observations, self.missing)
        )
        return Steps(self.t + start, self.inputs[start:stop], z, missing, self.shape)


@dataclass(frozen=True, eq=False)
class Extras:
    """What a call wants of each step, beyond the mean and the variance."""

    levels: np.ndarray | None = None  # of quantiles
    covariance: bool = False
    derived: Derived | None = None
    history: History | None = None
    timed: bool = False
    starting: bool = False  # the weights are set equal afterwards


NO_EXTRAS, STARTING = Extras(), Extras(starting=True)


@dataclass
class State:
    """A copy of all of a filter's particles and weights."""

    shape: Shape
    particles: Array  # (filters, components, n)
    log_weights: Array  # (filters, n), with a maximum of 0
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
    state: Summary | None = None
    derived: Summary | None = None
    fault: Fault | None = None


@dataclass
class Engine(ABC):
    """Runs a chunk of steps: `plan`, then `run` until `clock.row` is at its end, then `collect`."""

    settings: Settings
    shape: Shape = field(default=(), init=False)  # of one particle
    labels: Labels = field(default=Labels(None, None), init=False)

    def _shaped(self, shape: Shape) -> None:
        self.shape, self.labels = shape, labels_of(self.settings.models.single(0), math.prod(shape))

    @abstractmethod
    def start(self, clock: Clock) -> Fault | None:
        """Draw x[0], with equal weights."""

    @abstractmethod
    def plan(self, steps: Steps, stages: tuple[Stage, ...], extras: Extras) -> int:
        """Get ready for as many of the steps as suits, at least one, and say how many."""

    @abstractmethod
    def run(self, clock: Clock, seconds: np.ndarray | None) -> None:
        """Take one or more of the planned steps, ticking the clock. `seconds` is by Stage."""

    @abstractmethod
    def collect(self, rows: int) -> Rows:
        """Wait for the device, and stand after the last of these steps that did not fail."""

    def release(self) -> None:  # noqa: B027
        """Let go of the buffers that were for one call's extras."""

    @abstractmethod
    def particles(self) -> Array:
        """A (filters, components, n) view, on the device."""

    @abstractmethod
    def log_weights(self) -> Array:
        """(filters, n), with a maximum of 0, on the device."""

    @abstractmethod
    def sample(self, f: int, places: np.ndarray) -> np.ndarray:
        """Some of one filter's particles, on the host: (components, places)."""

    @abstractmethod
    def save(self) -> State: ...

    @abstractmethod
    def load(self, state: State) -> None:
        """Its arrays may be on the host or on the device."""
