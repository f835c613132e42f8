"""Resamplers. Each works in a ParticleFilter, or alone: `Systematic()(weights)`."""

from pfgpu.resamplers.base import Resampler
from pfgpu.resamplers.megopolis import Megopolis
from pfgpu.resamplers.metropolis import Metropolis
from pfgpu.resamplers.multinomial import Multinomial
from pfgpu.resamplers.nicely import NicelySystematic
from pfgpu.resamplers.partitioned import MetropolisC1, MetropolisC2
from pfgpu.resamplers.rejection import Rejection
from pfgpu.resamplers.residual import Residual
from pfgpu.resamplers.stratified import Stratified
from pfgpu.resamplers.systematic import Systematic

__all__ = [
    "Megopolis",
    "Metropolis",
    "MetropolisC1",
    "MetropolisC2",
    "Multinomial",
    "NicelySystematic",
    "Rejection",
    "Resampler",
    "Residual",
    "Stratified",
    "Systematic",
]
