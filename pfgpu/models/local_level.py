"""A random walk, observed with noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgpu.distributions import Normal
from pfgpu.models._variances import check_variances
from pfgpu.models.base import Model

__all__ = ["LocalLevel"]


@dataclass
class LocalLevel(Model):
    """The defaults fit the Nile's annual flow. `initial_*` are of x[0], a step before the data."""

    observation_variance: float = 15099.0
    level_variance: float = 1469.1
    initial_mean: float = 0.0
    initial_variance: float = 1e7

    def __post_init__(self) -> None:
        check_variances(self)

    def initial(self) -> Normal:
        return Normal(self.initial_mean, np.sqrt(self.initial_variance))

    def transition(self, x: Any, t: int, u: Any) -> Normal:
        return Normal(x, np.sqrt(self.level_variance))

    def observation(self, x: Any, t: int, u: Any) -> Normal:
        return Normal(x, np.sqrt(self.observation_variance))
