"""Drawing states and observations from a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu._arguments import seed_key, whole_number
from pfgpu._errors import ModelError, users_line
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import Clock
from pfgpu.models._arrays import ArrayModel
from pfgpu.models._inputs import input_rows
from pfgpu.models.base import check_model

__all__ = ["simulate"]


def simulate(
    model: Any, steps: int, seed: Any = None, inputs: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """States and observations for t = 1..steps, in float64: each (steps,) or (steps, d)."""
    states, observations = simulate_many(model, steps, seed, inputs, trajectories=1, runs=1)
    return states[0], observations[0, 0]


def simulate_many(
    model: Any, steps: int, seed: Any, inputs: Any, trajectories: int, runs: int
) -> tuple[np.ndarray, np.ndarray]:
    """(trajectories, steps, ...) states, and (trajectories, runs, steps, ...) observations."""
    check_model(model)
    steps = whole_number("steps", steps)
    # Apart from a filter's numbers under the same seed, or particle 0 would be the truth.
    clock = Clock(key=seed_key(seed), repeat=2**24 - 1)
    arrays, states, observations = ArrayModel(model, Cpu(), np.float64), [], []
    try:
        x = arrays.initial(trajectories, clock)
        for clock.step, u in enumerate(input_rows(inputs, steps), 1):
            x = arrays.transition(x, clock.step, u, clock)
            if not np.isfinite(x).all():
                raise ModelError("the state is NaN or infinite")
            shape, z = arrays.observe(x.repeat(runs, axis=1), clock.step, u, clock)
            states.append(x.T.reshape(trajectories, *arrays.shape))
            observations.append(z.T.reshape(trajectories, runs, *shape))
    except ModelError as error:
        raise ModelError(f"simulating step {clock.step}: {error}{users_line(error)}") from None
    return np.stack(states, axis=1), np.stack(observations, axis=2)
