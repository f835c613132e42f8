"""Whether float32 changes a step by enough to matter, judged against the same step in float64.

Rounding that is small beside the step's own movement and noise is ordinary, and so is an error in
only a few particles, such as those that fall on the other side of a threshold.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pfgpu._engines.replay import Case, Outcome, Replay
from pfgpu.models.base import writes

ADVICE = "Pass dtype='float64', or measure from a nearer origin."
_OF_SPREAD = 0.05  # an error that is tolerated, as a share of the particles' standard deviation
_OF_MOVEMENT = 0.02  # the same for a bias, as a share of the step's movement
_OF_NOISE = 0.15  # the same for rounding, as a share of the step's noise: 2% of its variance
_GROSS = 64  # float32 steps: more than any ordinary run of operations gives
_LEAST_HORIZON = 100  # steps, over which a small error is taken to add up


def _typical(values: np.ndarray) -> np.ndarray:
    """What a quarter of the particles reach."""
    place = 3 * values.shape[-1] // 4
    return np.partition(values, place, axis=-1)[..., place]


def _spacing(size: np.ndarray) -> np.ndarray:
    return np.spacing(np.maximum(size, 1e-30).astype(np.float32)).astype(np.float64)


@dataclass
class Comparison:
    """`x` is (components, n) of the filter's particles. `origin` is where their mean once was."""

    replay: Replay
    case: Case
    x: np.ndarray
    origin: np.ndarray
    horizon: int
    names: tuple[str, ...] | None
    in_kernels: bool

    def complaint(self, exact: Outcome, collapsed: bool) -> str | None:
        rounded = self.replay.in_float32(self.case, self.x, self.in_kernels)
        if not self._judge(self.x.astype(np.float64), exact, rounded, collapsed):
            return None
        # In float64 the state would be 0.1 where here it is 0.100000001, and `x <= 0.1` can tell.
        decimal = self.x.astype(str).astype(np.float64)
        exact = self.replay.record(self.case, decimal)
        return self._judge(
            decimal, exact, self.replay.in_float32(self.case, self.x, self.in_kernels), collapsed
        )

    def _judge(
        self, x: np.ndarray, exact: Outcome, rounded: Outcome, collapsed: bool
    ) -> str | None:
        if rounded.other_draw is not None:
            line = rounded.other_draw or self._line("transition", "sample_transition")
            return f"float32 changes the parameters of a random draw{line}. {ADVICE}"
        found = self._state(x, exact.x, rounded.x) if self.case.predict else None
        if found or exact.log_weight is None or rounded.log_weight is None:
            return found
        return self._weights(exact.log_weight, rounded.log_weight, collapsed)

    def _state(self, x: np.ndarray, exact: np.ndarray, rounded: np.ndarray) -> str | None:
        move = exact - x
        errors = (rounded - self.x) - move  # of the movement
        spread, horizon = exact.std(axis=1), max(self.horizon, _LEAST_HORIZON)
        if (abs(errors) * horizon <= _OF_SPREAD * spread[:, None]).all():  # even if all add up
            return None
        error, movement, size = _typical(abs(np.stack([errors, move, exact])))
        bias, step = abs(errors.mean(axis=1)), _spacing(size)
        # Beside values of size 1, 1e-7 in place of 0 is ordinary too.
        floor = np.maximum(_GROSS * step, 2e-5 * min(1, abs(x).max()))
        gross = ~(
            error <= np.maximum(_OF_SPREAD * spread, floor + 1e-3 * np.minimum(movement, size))
        ) & np.isfinite(spread)
        scale = _OF_SPREAD * np.maximum(spread, 0.2 * abs(x.mean(axis=1) - self.origin))
        drifting = (np.minimum(bias, error) > _OF_MOVEMENT * movement) & (
            bias * horizon > np.maximum(scale, step / 2)
        )
        coarse = (spread > 0) & (error * np.sqrt(horizon) > _OF_SPREAD * spread)
        for k in np.flatnonzero((gross | drifting | coarse) & (gross | (size > 1e-30))).tolist():
            where = f"float32 cannot resolve {self._component(k)}: "
            apart = f"near {size[k]:.6g} its values are {step[k]:.2g} apart"
            if gross[k]:
                return (
                    f"{where}one step{self._line('transition', 'sample_transition')} is off by "
                    f"{error[k]:.2g}. {ADVICE}"
                )
            if coarse[k] and self._loses_noise(x, k, error[k], spread[k]):
                return f"{where}{apart}, and the particles' spread is {spread[k]:.2g}. {ADVICE}"
            if drifting[k] and self._adds_up(x, k, bias[k], max(scale[k], floor[k]), horizon):
                return f"{where}{apart}, and a step moves it by {movement[k]:.2g}. {ADVICE}"
        return None

    def _loses_noise(self, x: np.ndarray, k: int, error: float, spread: float) -> bool:
        """A narrow spread alone proves nothing: a component with no noise may rightly have none."""
        copies = np.repeat(x[:, :1], x.shape[1], axis=1)
        moved = self.replay.record(replace(self.case, z=None, guided=False), copies).x[k]
        noise = moved.std() if np.ptp(moved) else 0.0
        return bool(noise and (error > _OF_SPREAD * spread or error > _OF_NOISE * noise))

    def _adds_up(self, x: np.ndarray, k: int, bias: float, tolerated: float, horizon: int) -> bool:
        """A component that is pulled towards a level forgets its errors."""
        case, nudged = replace(self.case, z=None, guided=False), x.copy()
        nudged[k] += (nudge := 1e-9 * abs(x[k]) + 1e-40)
        plain = self.replay.record(case, x).x[k]
        pull = abs(1 - np.median((self.replay.again(case, nudged).x[k] - plain) / nudge))
        return bool(pull * horizon < 1 or bias / pull > tolerated)

    def _weights(self, exact: np.ndarray, rounded: np.ndarray, collapsed: bool) -> str | None:
        if (abs(rounded - exact) <= _OF_SPREAD).all() or not (finite := np.isfinite(exact)).any():
            return None
        line = self._line("log_likelihood", "observation")
        if collapsed and np.mean(finite & ~np.isfinite(rounded)) >= 0.25:
            return (
                f"the likelihood{line} is too small or too large for float32. Pass "
                "dtype='float64', or add logarithms in place of multiplying densities."
            )
        # An error of a twentieth of a standard deviation in a residual is tolerated.
        depth = np.maximum(exact[finite].max() - exact, -exact)
        error = np.where(finite & np.isfinite(rounded), abs(rounded - exact), 0)
        if np.mean(error > _OF_SPREAD * np.sqrt(1 + 2 * depth) + 1e-5 * depth) < 0.25:
            return None
        return (
            f"float32 cannot resolve the observation{line}: it changes the log-weights by "
            f"{float(_typical(error)):.2g}. {ADVICE}"
        )

    def _component(self, k: int) -> str:
        name = repr(self.names[k]) if self.names else k
        return f"component {name} of the state" if self.case.shape else "the state"

    def _line(self, *methods: str) -> str:
        for method in methods:
            code = getattr(getattr(self.case.model, method, None), "__code__", None)
            if code and writes(self.case.model, method):
                return f" (in {method}, at {code.co_filename}:{code.co_firstlineno})"
        return ""


def initial_complaint(exact: np.ndarray, vector: bool) -> str | None:
    """`exact` is (components, n) of draws of x[0], in float64."""
    error, spread = _typical(abs(exact - exact.astype(np.float32))), exact.std(axis=1)
    for k in np.flatnonzero((np.ptp(exact, axis=1) > 0) & (error > _OF_SPREAD * spread)).tolist():
        size = abs(exact[k]).max()
        return (
            f"float32 cannot resolve {f'component {k} of ' * vector}the initial state: near "
            f"{size:.6g} its values are {_spacing(size):.2g} apart, and the particles' spread is "
            f"{spread[k]:.2g}. {ADVICE}"
        )
    return None
