"""Bearings-only tracking: a target at nearly constant velocity, seen from a circling sensor."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import pfgpu
from pfgpu.distributions import Normal, VonMises


@dataclass
class Bearings(pfgpu.Model):
    acceleration_sd: float = 0.02
    bearing_sd: float = 0.03  # radians
    sensor_radius: float = 10.0

    def initial(self) -> Any:
        return Normal(20.0, 3.0), Normal(20.0, 3.0), Normal(-0.3, 0.1), Normal(0.0, 0.1)

    def transition(self, x: Any, t: int, u: Any) -> Any:
        px, py, vx, vy = x
        return px + vx, py + vy, Normal(vx, self.acceleration_sd), Normal(vy, self.acceleration_sd)

    def observation(self, x: Any, t: int, u: Any) -> Any:
        east = x[0] - self.sensor_radius * np.cos(0.2 * t)
        north = x[1] - self.sensor_radius * np.sin(0.2 * t)
        return VonMises(np.arctan2(north, east), self.bearing_sd**-2)
