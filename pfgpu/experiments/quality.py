"""The paper's second experiment: the error in a resampler's offspring counts, and its speed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgpu._arguments import seed_key
from pfgpu.devices.base import Device
from pfgpu.devices.launch import Clock
from pfgpu.experiments.store import Piece, Store
from pfgpu.experiments.subjects import Subject
from pfgpu.resamplers._shared.standalone import standalone

_TOGETHER = 2**16  # ancestors drawn in one launch, where N is smaller


def draw_weights(family: str, parameter: float, n: int, rng: np.random.Generator) -> np.ndarray:
    """Gaussian: the likelihood of y = `parameter` at standard normal draws. Gamma: that shape."""
    if family == "gamma":
        return rng.gamma(parameter, size=n).astype(np.float32)
    return (
        np.exp(-((rng.standard_normal(n) - parameter) ** 2) / 2) / math.sqrt(2 * math.pi)
    ).astype(np.float32)


@dataclass(frozen=True)
class Cell:
    """One resampler on `vectors` sets of n weights, each resampled `runs` times. Memory is O(n)."""

    resampler: Subject
    device: Device
    family: str
    parameter: float
    n_particles: int
    vectors: int
    runs: int
    seed: int
    compile: bool | str = "auto"

    def obtain(self, store: Store, resampler_identity: dict[str, Any]) -> Piece:
        keys = ("family", "parameter", "n_particles", "vectors", "runs", "seed", "compile")
        identity = {key: getattr(self, key) for key in keys}
        identity |= {"resampler": resampler_identity, "hardware": self.device.hardware()}
        return store.obtain("quality", identity, self.device, self.measure)

    def measure(self) -> dict[str, list[Any]]:
        """Each figure, for each vector. The errors are per particle."""
        n, device = self.n_particles, self.device
        rows = math.gcd(self.runs, 2 ** max(0, (_TOGETHER // n).bit_length() - 1))
        found: dict[str, list[Any]] = {}
        with device.active():
            one = standalone(self.resampler.value, device, (1, n), n, self.compile)
            many = (
                one
                if rows == 1
                else standalone(self.resampler.value, device, (rows, n), n, self.compile)
            )
            for vector in range(self.vectors):
                rng = np.random.default_rng([self.seed, n, vector])
                w = device.xp.asarray(draw_weights(self.family, self.parameter, n, rng))
                one.load(w[None])  # chooses B, outside the timing
                many.load(device.xp.broadcast_to(w, (rows, n)))
                clock = Clock(key=seed_key(rng))
                figures = self._errors(many, w, clock) | {"ms": self._milliseconds(one, clock)}
                figures["B"] = int(one.job.rounds[0]) if self.resampler.value._rounds() else None
                for name, value in figures.items():
                    found.setdefault(name, []).append(value)
        return found

    def _errors(self, runner: Any, w: Any, clock: Clock) -> dict[str, Any]:
        xp, n, rows = self.device.xp, self.n_particles, runner.job.filters
        expected = w.astype(np.float64) * (n / float(w.sum(dtype=np.float64)))
        totals, squares = xp.zeros(n, dtype=np.int64), 0
        for clock.first_filter in range(0, self.runs, rows):
            ancestors = runner.draw(clock)
            flat = (
                ancestors[0]
                if rows == 1
                else (ancestors + xp.arange(rows)[:, None] * n).reshape(-1)
            )
            offspring = xp.bincount(flat, minlength=rows * n)
            totals += offspring if rows == 1 else offspring.reshape(rows, n).sum(axis=0)
            squares += int((offspring * offspring).sum())
        mean = totals / self.runs
        bias, spread = (
            float(((mean - expected) ** 2).sum()),
            squares / self.runs - float((mean**2).sum()),
        )
        return {
            "mse": (bias + spread) / n,
            "squared_bias": bias / n,
            "variance": spread * self.runs / (self.runs - 1) / n,
        }

    def _milliseconds(self, runner: Any, clock: Clock) -> float:
        seconds = [self.device.time(runner.launches, clock.copy(k)) for k in range(5)]
        return 1e3 * float(np.median(seconds))
