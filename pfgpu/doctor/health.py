"""Checks that this machine gives right answers. Each yields (what, finding, whether it passed)."""

from __future__ import annotations

import math
import platform
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pfgpu import resamplers as built_in
from pfgpu._errors import FilterError, FilterWarning
from pfgpu._version import __version__
from pfgpu.devices import host, to_numpy
from pfgpu.devices.base import Device
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.cuda import Cuda, gpu_count, import_cupy
from pfgpu.devices.library import cache_folder
from pfgpu.devices.nvrtc import nvrtc_version
from pfgpu.doctor import gpu
from pfgpu.filter import ParticleFilter
from pfgpu.models import Kitagawa, LocalLevel, simulate

Finding = tuple[str, str, bool]
_BUILT_IN = {name: getattr(built_in, name) for name in built_in.__all__ if name != "Resampler"}


def inventory() -> Iterator[tuple[str, str]]:
    """What is installed, and what to install where something is missing."""

    def driver() -> str:
        gpu_count()
        return "for CUDA {}.{}".format(
            *divmod(import_cupy().cuda.runtime.driverGetVersion() // 10, 100)
        )

    cpu = Cpu()
    facts: dict[str, Callable[[], str]] = {
        "pfgpu": lambda: (
            f"{__version__}, Python {platform.python_version()}, NumPy {np.__version__}"
        ),
        "System": platform.platform,
        "GPU": lambda: "; ".join(f"cuda:{k} {Cuda(k).hardware()[5:]}" for k in range(gpu_count())),
        "Driver": driver,
        "CuPy": lambda: import_cupy().__version__,
        "NVRTC": lambda: "{}.{}".format(*nvrtc_version()),
        "CPU": lambda: f"{host.processor()}, {cpu.threads} threads",
        "C++ compiler": lambda: f"{cpu.compiler.version} ({' '.join(cpu.compiler.command)})",
        "SIMD": lambda: f"{cpu.compiler.simd}, {cpu.compiler.lanes} float32 lanes",
        "Cache folder": lambda: str(cache_folder()),
    }
    for name, fact in facts.items():
        try:
            yield name, fact()
        except FilterError as error:
            yield (
                name,
                "none found; install NVIDIA's driver to use a GPU"
                if name == "Driver"
                else f"none: {error}",
            )


def _ancestors(device: Device, name: str) -> tuple[str, bool]:
    resampler, rng, wrong = _BUILT_IN[name](), np.random.default_rng(0), []
    for shape in ((1,), (31,), (33,), (4096,), (3, 1000), (2**16 + 1,)):
        weights = rng.random(shape, np.float32) ** 2
        with device.active():
            got = to_numpy(resampler(device.xp.asarray(weights), seed=1, compile=True))
        if not np.array_equal(got, resampler(weights, seed=1, compile=False)):
            wrong.append(shape)
    return (
        f"differ from the CPU's array code at shapes {wrong}"
        if wrong
        else "same as the CPU's array code",
        not wrong,
    )


def _kalman(device: Device, compile: bool, n: int) -> tuple[str, bool]:
    model, runs = LocalLevel(1.0, 0.5, 0.0, 1.0), 16
    n = min(max(n, 256), 4096)  # with fewer, the filter's own bias would show
    z = simulate(model, 20, seed=0)[1]
    mean, var, exact = model.initial_mean, model.initial_variance, 0.0
    for observation in z:
        var += model.level_variance
        total = var + model.observation_variance
        exact -= (math.log(2 * math.pi * total) + (observation - mean) ** 2 / total) / 2
        mean, var = mean + var / total * (observation - mean), var * (1 - var / total)
    result = ParticleFilter(model, n, seed=0, device=device.name, compile=compile, batch=runs).run(
        z
    )
    pairs = (result.log_likelihood, exact), (result.mean[:, -1], mean), (result.var[:, -1], var)
    gap = np.max([abs(got.mean() - due) / got.std(ddof=1) * math.sqrt(runs) for got, due in pairs])
    return (
        f"log-likelihood {result.log_likelihood.mean():.3f} against {exact:.3f}; worst gap "
        f"{gap:.1f} se",
        gap < 6,
    )


def _step_time(device: Device, model: Any, resampler: Any, n: int) -> tuple[str, bool]:
    z = simulate(model, 11, seed=0)[1]
    pf = ParticleFilter(model, n, resampler=resampler, seed=0, device=device.name, compile=True)
    pf.step(z[0])
    ms = {
        stage: 100 * seconds for stage, seconds in (pf.run(z[1:], timed=True).timings or {}).items()
    }
    return f"{sum(ms.values()):.3f} ms ({', '.join(f'{k} {v:.3f}' for k, v in ms.items())})", True


def checks(device: Device, model: Any, resamplers: dict[str, Any], n: int) -> Iterator[Finding]:
    todo: dict[str, Callable[[], tuple[str, bool]]] = {}
    if device.is_gpu or Cpu().setup()[1]:
        todo |= {f"Ancestors, {name}": partial(_ancestors, device, name) for name in _BUILT_IN}
        todo["Kalman, kernels"] = partial(_kalman, device, True, n)
        todo |= {
            f"Step, {name}": partial(_step_time, device, model or Kitagawa(), r, n)
            for name, r in resamplers.items()
        }
    if device.is_gpu:
        todo |= {
            "Sums and scans": partial(gpu.primitives, device),
            "Graphs": partial(gpu.replays, device),
        }
        todo["Step beside a copy"] = partial(gpu.beside_copy, device, n)
    todo["Kalman, array path"] = partial(_kalman, device, False, n)
    for name, check in todo.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FilterWarning)
                finding = check()
        except Exception as error:  # the rest are still worth having in a bug report
            finding = f"{type(error).__name__}: {error}", False
        yield name, *finding
