"""The nonlinear benchmark model of the Megopolis paper."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgpu.distributions import Normal
from pfgpu.models._variances import check_variances
from pfgpu.models.base import Model

__all__ = ["Kitagawa"]


@dataclass
class Kitagawa(Model):
    """x[t] = x/2 + 25 x / (1 + x^2) + 8 cos(1.2 t) + noise, observed as x^2 / 20 + noise."""

    process_variance: float = 10.0
    observation_variance: float = 1.0
    initial_variance: float = 4.0

    def __post_init__(self) -> None:
        check_variances(self)

    def initial(self) -> Normal:
        return Normal(0.0, np.sqrt(self.initial_variance))

    def transition(self, x: Any, t: int, u: Any) -> Normal:
        mean = 0.5 * x + 25 * x / (1 + x * x) + 8 * np.cos(1.2 * t)
        return Normal(mean, np.sqrt(self.process_variance))

    def observation(self, x: Any, t: int, u: Any) -> Normal:
        return Normal(0.05 * x * x, np.sqrt(self.observation_variance))
