"""Every kernel that a GPU may run, for compiling without one."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu._engines.program import Tracer
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import PACKAGE, Clock, Source, packaged
from pfgpu.models._arrays import ArrayModel
from pfgpu.models.base import writes
from pfgpu.resamplers._running import CPU_ONLY


def library_sources() -> dict[str, Source]:
    files = sorted(path.stem for path in (PACKAGE / "resamplers").glob("*.cpp"))
    found = {name: packaged(f"resamplers/{name}.cpp") for name in files if name not in CPU_ONLY}
    return found | {
        "stages": packaged("_engines/stages.cpp"),
        "stages_float64": packaged("_engines/stages.cpp", True),
        "draws_float64": packaged("devices/draws.cpp", True),
    }


def model_sources(name: str, model: Any, dtype: Any = np.float32) -> dict[str, Source]:
    """Its initial draw and its first step, with no inputs."""
    arrays = ArrayModel(model, Cpu(), np.float64)
    x = arrays.initial(2, Clock())
    observed = arrays.observation_shape(x, 1, None) if writes(model, "observation") else ()
    tracer = Tracer(model, np.dtype(dtype))
    return {
        f"{name}_initial": tracer.initial()[0].source,
        f"{name}_step": tracer.step(1, None, True, observed, None)[0].source,
    }
