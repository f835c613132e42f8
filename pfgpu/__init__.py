"""Particle filters with a million particles, on GPUs and SIMD CPUs."""

from pfgpu import distributions, inference, models, resamplers, testing
from pfgpu._errors import (
    CheckpointError,
    CompileError,
    DeviceError,
    FilterError,
    FilterWarning,
    ModelError,
)
from pfgpu._version import __version__
from pfgpu.data import read_observations
from pfgpu.filter import ParticleFilter
from pfgpu.models import Model, simulate
from pfgpu.resamplers import Resampler
from pfgpu.result import Estimate, FilterResult, Forecast, SmoothResult, StepResult
from pfgpu.tracing.loops import repeat

__all__ = [
    "CheckpointError",
    "CompileError",
    "DeviceError",
    "Estimate",
    "FilterError",
    "FilterResult",
    "FilterWarning",
    "Forecast",
    "Model",
    "ModelError",
    "ParticleFilter",
    "Resampler",
    "SmoothResult",
    "StepResult",
    "__version__",
    "distributions",
    "inference",
    "models",
    "read_observations",
    "repeat",
    "resamplers",
    "simulate",
    "testing",
]
