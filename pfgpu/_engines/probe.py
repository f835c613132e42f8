"""Trying the model on a few of the filter's particles, on the host."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu._engines.base import Engine, Steps
from pfgpu.devices import to_numpy
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import Clock
from pfgpu.models._arrays import ArrayModel
from pfgpu.models._calls import Shape

_PARTICLES = 128


class Probe:
    def __init__(self, engine: Engine, filter: int = 0, dtype: Any = np.float64) -> None:
        self._model = ArrayModel(engine.settings.model, Cpu(), dtype, engine.shape)
        x = to_numpy(engine.particles()[filter, :, :_PARTICLES]).astype(dtype)
        self._x = x[:, np.arange(_PARTICLES) % x.shape[1]]

    def observation_shape(self, t: int, u: Any) -> Shape:
        return self._model.observation_shape(self._x, t, u)

    def transition(self, t: int, u: Any) -> np.ndarray:
        return self._model.transition(self._x, t, u, Clock())

    def noisy(self, t: int, u: Any) -> np.ndarray:
        """For each component, whether copies of one particle move apart in it."""
        copies = np.repeat(self._x[:, :1], _PARTICLES, axis=1)
        return np.ptp(self._model.transition(copies, t, u, Clock()), axis=1) > 0

    def log_likelihood(self, z: np.ndarray, t: int, u: Any) -> np.ndarray:
        return self._model.log_likelihood(z, self._x, t, u)

    def step(self, steps: Steps) -> None:
        """Raises what the first of these steps would raise on the array path."""
        t, u = steps.t, steps.inputs[0]
        x = self.transition(t, u) if steps.predict else self._x
        if (
            steps.observations is not None
            and not np.isnan(z := to_numpy(steps.observations[0, 0])).all()
        ):
            self._model.log_likelihood(z.reshape(steps.shape), x, t, u)
