"""One step of a few particles on the host, which can be repeated with the same draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pfgpu._errors import users_line
from pfgpu.devices.base import Sampler
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import Clock
from pfgpu.devices.random import generator
from pfgpu.models._arrays import ArrayModel
from pfgpu.models._calls import Shape
from pfgpu.tracing.columns import ArrayScope

_MOST_PASSES = 12


class Outcome(NamedTuple):
    x: np.ndarray  # (components, n), in float64
    log_weight: np.ndarray | None
    # where a draw's distribution first differed from the recorded one
    other_draw: str | None = None


@dataclass
class Case:
    """What a step is given."""

    model: Any
    shape: Shape
    t: int
    u: Any
    z: np.ndarray | None
    predict: bool
    guided: bool


@cache
def _shared_generator() -> np.random.Generator:
    """Making one is slow. Replays hold the LOCK, and each sets it afresh."""
    return generator(Clock(), 0)


class _Tape(Cpu):
    """Records the draws of a step. While `choose` is set, it gives them back instead."""

    def __init__(self) -> None:
        super().__init__()
        self._generator = _shared_generator()
        self.draws: list[tuple[Any, np.ndarray]] = []
        self.choose: Callable[[np.ndarray], np.ndarray] | None = None
        self.other_draw: str | None = None

    def sampler(self, clock: Clock, purpose: int, n: int, dtype: np.dtype) -> Sampler:
        if not clock.key:  # a likelihood, which draws nothing
            return super().sampler(clock, purpose, n, dtype)
        if self.choose is None:
            self.draws, fresh = [], super().sampler(clock, purpose, n, np.dtype(np.float64))

            def record(kind: str, *parameters: Any) -> np.ndarray:
                self.draws.append((_mean(kind, parameters), fresh(kind, *parameters)))
                return self.draws[-1][1]

            return record
        recorded, choose, self.other_draw = iter(self.draws), self.choose, None

        def replay(kind: str, *parameters: Any) -> np.ndarray:
            mean, drawn = next(recorded)
            if parameters and self.other_draw is None:
                mean = choose(mean) if np.ndim(mean) else mean
                if np.mean(abs(_mean(kind, parameters) - mean) > 0.02 * mean + 1e-7) >= 0.25:
                    self.other_draw = users_line()
            return choose(drawn).astype(dtype)

        return replay


def _mean(kind: str, parameters: Any) -> Any:
    """Of a draw; or of a binomial's failures, if they are fewer."""
    if kind == "binomial":
        return np.minimum(*parameters[1:], dtype=np.float64) * parameters[0]
    return parameters[0] if parameters else 0.0


class _Shortened(ArrayScope):
    """A long loop takes only some of its passes, so that a try costs little at any count."""

    def counter(self, k: int) -> Any:
        return k

    def loop(
        self, count: Any, body: Callable[[Any, list[Any]], list[Any]], items: list[Any]
    ) -> Any:
        for k in range(0, count, max(-(-count // _MOST_PASSES), 1)):
            items = body(self.counter(k), items)
        return items


class _AsInKernels(_Shortened):
    """There, the counter of `repeat` has the filter's precision, as has all that comes from it."""

    def counter(self, k: int) -> Any:
        return self.wrap(self.data(k))


class Replay:
    def __init__(self) -> None:
        self._tape = _Tape()
        self._exact = ArrayModel(None, self._tape, np.float64)
        self._exact.closed = _Shortened
        self._rounded = ArrayModel(None, self._tape, np.float32)

    @property
    def needs_real_arrays(self) -> bool:
        return any(map(self._exact.is_open, self._exact.reaches))

    def record(self, case: Case, x: np.ndarray) -> Outcome:
        self._tape.choose = None
        return self._step(self._exact, case, x)

    def again(self, case: Case, x: np.ndarray, only: int | None = None) -> Outcome:
        """With `only`, every particle is a copy of that one, and has its random numbers."""
        if only is None:
            self._tape.choose = lambda values: values
            return self._step(self._exact, case, x)
        places = np.full(x.shape[1], only)
        self._tape.choose = lambda values: values[places]
        return self._step(self._exact, case, x[:, places])

    def in_float32(self, case: Case, x: np.ndarray, as_in_kernels: bool) -> Outcome:
        self._tape.choose = lambda values: values
        self._rounded.closed = _AsInKernels if as_in_kernels else _Shortened
        return self._step(self._rounded, case, x)

    def _step(self, arrays: ArrayModel, case: Case, x: np.ndarray) -> Outcome:
        arrays.model, arrays.shape, self._tape.other_draw = case.model, case.shape, None
        x, ratio, log_weight = x.astype(arrays.dtype), 0.0, None
        t, u, z = case.t, case.u.copy() if type(case.u) is np.ndarray else case.u, case.z
        if case.guided and z is not None:
            x, ratio = arrays.guided(z, x, t, u, Clock(key=1))
        elif case.predict:
            x = arrays.transition(x, t, u, Clock(key=1))
        if z is not None:
            log_weight = arrays.log_likelihood(z, x, t, u).astype(np.float64) + ratio
        return Outcome(x.astype(np.float64), log_weight, self._tape.other_draw)
