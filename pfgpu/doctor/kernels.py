"""Every kernel that a GPU may run, for compiling without one."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu._engines import recipes
from pfgpu._engines.base import Steps
from pfgpu._engines.tracer import Tracer
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.headers import PACKAGE, read
from pfgpu.devices.launch import Clock, Source, packaged
from pfgpu.models._arrays import ArrayModel
from pfgpu.models._family import Family
from pfgpu.models.base import writes
from pfgpu.resamplers._shared.running import CPU_ONLY
from pfgpu.tracing.pool import TablePool


def library_sources() -> dict[str, Source]:
    found = {
        "draws_float64": packaged("devices/draws.cpp", True),
        "hold": packaged("devices/hold.cpp"),
    }
    for folder in ("resamplers", "_engines", "doctor"):
        for file in sorted((PACKAGE / folder).rglob("*.cpp")):
            path = file.relative_to(PACKAGE).as_posix()
            if (
                "@BODY@" not in read(path)
                and path.removeprefix("resamplers/").removesuffix(".cpp") not in CPU_ONLY
            ):
                found[file.stem] = packaged(path)
                found |= (
                    {f"{file.stem}_float64": packaged(path, True)} if folder == "_engines" else {}
                )
    return found


def model_sources(
    name: str, model: Any, dtype: Any = np.float32, u: Any = None, observed: Any = None
) -> dict[str, Source]:
    """Its initial draw and its first step."""
    arrays = ArrayModel(model, Cpu(), np.float64)
    x = arrays.initial(2, Clock())
    if observed is None:
        observed = arrays.observation_shape(x, 1, u) if writes(model, "observation") else ()
    tracer, step = (
        Tracer(Family(model), 1, np.dtype(dtype)),
        recipes.advance(arrays.shape, observed, True, False, False),
    )
    steps = Steps(1, [u], np.zeros((1, 1, *observed)), None, observed)
    return {
        f"{name}_initial": tracer.trace(recipes.initial(), Steps(0, [None]), TablePool())
        .programs[0]
        .source,
        f"{name}_step": tracer.trace(step, steps, TablePool()).programs[0].source,
    }
