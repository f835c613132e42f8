"""The benchmark's models in `particles`, written directly as Feynman-Kac models."""

from __future__ import annotations

import importlib.metadata
from collections.abc import Callable
from typing import Any

import numpy as np
import particles
from particles.collectors import Moments
from scipy.special import gammaln

ABOUT = f"particles {importlib.metadata.version('particles')}, float64, CPU"
HALF_LOG_2PI = np.log(2 * np.pi) / 2


class Bootstrap(particles.FeynmanKac):
    def __init__(self, model: str, z: np.ndarray, u: Any, seed: int) -> None:
        super().__init__(len(z))
        self.model, self.z, self.u, self.rng = model, z, u, np.random.default_rng(seed)

    def time_to_resample(self, smc: Any) -> bool:
        return True

    def M0(self, N: int) -> np.ndarray:
        if self.model == "epidemic":
            return self.M(0, np.tile([762, 1, 0], (N, 1)))
        x = self.rng.standard_normal((N, 4) if self.model == "tracking" else N)
        scaled = {"kitagawa": 2 * x, "volatility": -1 + 0.18 / np.sqrt(1 - 0.97**2) * x}
        return self.M(0, scaled.get(self.model, x))

    def M(self, t: int, x: np.ndarray) -> np.ndarray:
        if self.model == "epidemic":
            s, i, r = x.T
            for _ in range(12):
                a = self.rng.binomial(s, -np.expm1(-0.00450602 / 12 * i))
                b = self.rng.binomial(i, -np.expm1(-1.70349 / 12))
                c = self.rng.binomial(r, -np.expm1(-512 / 1540 / 12))
                s, i, r = s - a, i + a - b, r + b - c
            return np.stack([s, i, r], axis=1)
        noise = self.rng.standard_normal(x.shape)
        if self.model == "kitagawa":
            return 0.5 * x + 25 * x / (1 + x * x) + 8 * np.cos(1.2 * (t + 1)) + 10**0.5 * noise
        if self.model == "driven":
            return (
                0.9 * x + np.sin(0.1 * (t + 1)) * self.u[t] + (0.5 if t + 1 < 400 else -0.5) + noise
            )
        if self.model == "volatility":
            return -1 + 0.97 * (x + 1) + 0.18 * noise
        return x @ (np.eye(4) + np.eye(4, k=-2)) + 0.5 * noise

    def logG(self, t: int, previous: np.ndarray, x: np.ndarray) -> np.ndarray:
        z = self.z[t]
        if self.model == "kitagawa":
            return -0.5 * (z - 0.05 * x * x) ** 2 - HALF_LOG_2PI
        if self.model == "volatility":
            return -0.5 * (z * z * np.exp(-x) + x) - HALF_LOG_2PI
        if self.model == "driven":
            return -0.5 * (z - x) ** 2 - HALF_LOG_2PI
        if self.model == "tracking":
            return -0.5 * ((z[0] - x[:, 0]) ** 2 + (z[1] - x[:, 1]) ** 2) - 2 * HALF_LOG_2PI
        rate = 0.886159 * x[:, 2] + 1e-6
        return z * np.log(rate) - rate - gammaln(z + 1)


def prepare(case: dict[str, Any]) -> Callable[[int], Any]:
    def run(seed: int) -> Any:
        model = Bootstrap(case["model"], np.array(case["z"]), case["u"], seed)
        smc = particles.SMC(fk=model, N=case["n"], resampling="systematic", collect=[Moments()])
        smc.run()
        return [np.ravel(moments["mean"])[0] for moments in smc.summaries.moments], smc.logLt

    return run
