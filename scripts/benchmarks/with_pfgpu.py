"""The benchmark's models in pfgpu. The time includes making the filter."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import pfgpu
from models.epidemic import Epidemic
from models.volatility import StochasticVolatility
from pfgpu.models import Kitagawa, LinearGaussian
from pfgpu.resamplers import Megopolis, Systematic

ABOUT = f"pfgpu {pfgpu.__version__}, float32"
MODELS = {
    "kitagawa": Kitagawa(),
    "volatility": StochasticVolatility(),
    "tracking": LinearGaussian(
        np.eye(4) + np.eye(4, k=2), 0.25 * np.eye(4), np.eye(2, 4), np.eye(2)
    ),
    "epidemic": Epidemic(),
}


def prepare(case: dict[str, Any]) -> Callable[[int], Any]:
    z = np.array(case["z"])

    def run(seed: int) -> Any:
        result = pfgpu.ParticleFilter(
            MODELS[case["model"]],
            case["n"],
            resampler=Megopolis(B=case["B"]) if case.get("B") else Systematic(),
            seed=seed,
            device=case["device"],
            compile=True,
            batch=case["batch"],
        ).run(z)
        vector = result.mean.ndim > result.ess.ndim
        return result.mean[..., 0] if vector else result.mean, result.log_likelihood

    return run
