"""The Model class, simulation, and the built-in models."""

from pfgpu.models.base import Model
from pfgpu.models.kitagawa import Kitagawa
from pfgpu.models.linear_gaussian import LinearGaussian
from pfgpu.models.local_level import LocalLevel
from pfgpu.models.simulation import simulate

__all__ = ["Kitagawa", "LinearGaussian", "LocalLevel", "Model", "simulate"]
