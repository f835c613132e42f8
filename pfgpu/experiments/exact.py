"""The filtering distribution of a scalar model, by quadrature on a grid: the yardstick."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgpu._errors import FilterError
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import Clock
from pfgpu.distributions import Distribution
from pfgpu.models._arrays import ArrayModel
from pfgpu.models._inputs import input_rows
from pfgpu.models.base import writes

_SIZES = (512, 1024, 2048, 4096)
_PILOT_PATHS = 4096
_LOST = 1e-3  # of the probability, in a step, that the grid may miss


class GridError(FilterError):
    """The grid filter does not apply to this model, or cannot resolve it."""


class _TooCoarse(GridError):
    pass


@dataclass(frozen=True)
class Exact:
    """`mean` and `var` are shaped like the observations, and `log_likelihood` like one step's."""

    mean: np.ndarray
    var: np.ndarray
    log_likelihood: Any


def exact_filter(model: Any, observations: Any, inputs: Any = None) -> Exact:
    """Filter (T,) observations, or (series, T), with NaN for a missing one.

    The model needs a scalar state and observation, and a density for each of its three parts.
    """
    for method in ("sample_initial", "sample_transition", "log_likelihood"):
        if writes(model, method):
            raise GridError(f"the model is a simulator: it defines {method}")
    z = np.atleast_2d(np.asarray(observations, float))
    rows = input_rows(inputs, z.shape[1])
    low, high = _range(model, rows)
    if z.ndim != 2:
        raise GridError("the model's observation is not a scalar")
    for size in _SIZES:
        try:
            with np.errstate(all="ignore"):
                mean, var, total = _on_grid(model, z, rows, np.linspace(low, high, size))
        except _TooCoarse:
            if size == _SIZES[-1]:
                raise
        except GridError:
            raise
        except Exception as error:  # the model was written for particles, not for a 2-D grid
            raise GridError(f"the model's densities cannot be taken on a grid ({error})") from error
        else:
            break
    return (
        Exact(mean, var, total) if np.ndim(observations) == 2 else Exact(mean[0], var[0], total[0])
    )


def _range(model: Any, rows: Any) -> tuple[float, float]:
    """Where the state can be: the span of many simulated paths, and a margin."""
    arrays, clock = ArrayModel(model, Cpu(), np.float64), Clock()
    x = arrays.initial(_PILOT_PATHS, clock)
    if arrays.shape:
        raise GridError("the model's state is not a scalar")
    low, high = x.min(), x.max()
    for clock.step, u in enumerate(rows, 1):
        x = arrays.transition(x, clock.step, u, clock)
        low, high = min(low, x.min()), max(high, x.max())
    return low - (high - low) / 4, high + (high - low) / 4


def _density(distribution: Any, at: np.ndarray, part: str) -> np.ndarray:
    if not isinstance(distribution, Distribution):
        raise GridError(f"the model's {part} has no density")
    return np.exp(distribution.log_prob(at))


def _on_grid(model: Any, z: np.ndarray, rows: Any, grid: np.ndarray) -> tuple[np.ndarray, ...]:
    step, size = grid[1] - grid[0], len(grid)
    mean, var, total = np.empty(z.shape), np.empty(z.shape), np.zeros(len(z))
    initial = model.initial()
    if isinstance(initial, int | float):
        before, p = np.array([float(initial)]), np.ones((len(z), 1))
    else:  # x[0] may be far narrower than later states, so it gets a grid of its own
        draws = initial.sample(np.random.default_rng(0), _PILOT_PATHS)
        before = np.linspace(draws.min() - np.ptp(draws) / 4, draws.max() + np.ptp(draws) / 4, size)
        p = np.tile(_density(initial, before, "initial") * (before[1] - before[0]), (len(z), 1))
    for row, u in enumerate(rows):
        moves = _density(model.transition(before, row + 1, u), grid[:, None], "transition") * step
        moves = np.broadcast_to(np.where(moves > 1e-150, moves, 0), (size, len(before)))
        kept = moves.sum(axis=0)
        if not (p @ abs(kept - 1) + abs(p.sum(axis=1) - 1) < _LOST).all():
            raise _TooCoarse(f"{size} grid points do not resolve the transition at step {row + 1}")
        p = p @ moves.T
        p /= p.sum(axis=1, keepdims=True)
        likelihood = _density(model.observation(grid, row + 1, u), z[:, row, None], "observation")
        p *= np.where(np.isnan(z[:, row, None]), 1, likelihood)
        evidence = p.sum(axis=1, keepdims=True)
        p, before = np.where(p > 1e-150 * evidence, p / evidence, 0), grid  # denormals are slow
        # Odd and even points must each hold half, or the posterior is too narrow for the grid.
        if not ((abs(p[:, ::2].sum(axis=1) - 0.5) < 0.02) & (p[:, 0] + p[:, -1] < _LOST)).all():
            raise _TooCoarse(f"{size} grid points do not resolve the posterior at step {row + 1}")
        total += np.log(evidence[:, 0])
        mean[:, row] = p @ grid
        var[:, row] = (p * (grid - mean[:, row, None]) ** 2).sum(axis=1)
    return mean, var, total
