"""The benchmark's models in pfgpu. The time includes making the filter."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import pfgpu
from models.epidemic import Epidemic
from models.volatility import StochasticVolatility
from pfgpu.distributions import Normal
from pfgpu.models import Kitagawa, LinearGaussian
from pfgpu.resamplers import Megopolis, Systematic

ABOUT = f"pfgpu {pfgpu.__version__}, float32"


class Driven(pfgpu.Model):
    """As a user might write one: with an input, a function of t, and a branch on t."""

    def initial(self) -> Any:
        return Normal(0.0, 1.0)

    def transition(self, x: Any, t: int, u: Any) -> Any:
        drift = 0.5 if t < 400 else -0.5
        return Normal(0.9 * x + np.sin(0.1 * t) * u + drift, 1.0)

    def observation(self, x: Any, t: int, u: Any) -> Any:
        return Normal(x, 1.0)


MODELS = {
    "driven": Driven(),
    "kitagawa": Kitagawa(),
    "volatility": StochasticVolatility(),
    "tracking": LinearGaussian(
        np.eye(4) + np.eye(4, k=2), 0.25 * np.eye(4), np.eye(2, 4), np.eye(2)
    ),
    "epidemic": Epidemic(),
}


def prepare(case: dict[str, Any]) -> Callable[[int], Any]:
    z, u = np.array(case["z"]), case["u"] and np.array(case["u"])

    def run(seed: int) -> Any:
        pf = pfgpu.ParticleFilter(
            MODELS[case["model"]],
            case["n"],
            resampler=Megopolis(B=case["B"]) if case.get("B") else Systematic(),
            seed=seed,
            device=case["device"],
            compile=True,
            batch=case["batch"],
        )
        if case["stepping"]:
            return [pf.step(*row).mean for row in zip(z, u, strict=True)], pf.log_likelihood
        result = pf.run(z, u)
        vector = result.mean.ndim > result.ess.ndim
        return result.mean[..., 0] if vector else result.mean, result.log_likelihood

    return run
