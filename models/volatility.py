"""Stochastic volatility: the state is the log-variance of a day's return."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import pfgpu
from pfgpu.distributions import Normal


@dataclass
class StochasticVolatility(pfgpu.Model):
    mu: float = -1.0  # the long-run log-variance
    rho: float = 0.97  # its persistence
    sigma: float = 0.18

    def initial(self) -> Any:
        return Normal(self.mu, self.sigma / np.sqrt(1 - self.rho**2))

    def transition(self, x: Any, t: int, u: Any) -> Any:
        return Normal(self.mu + self.rho * (x - self.mu), self.sigma)

    def observation(self, x: Any, t: int, u: Any) -> Any:
        return Normal(0.0, np.exp(0.5 * x))
