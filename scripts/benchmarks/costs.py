"""What options cost, and what they gain, within pfgpu."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pfgpu
from models import robot
from pfgpu.devices import get_device
from pfgpu.experiments.markdown import markdown_table
from pfgpu.models import Kitagawa
from scripts.benchmarks.methods_pfgpu import Sharp
from scripts.benchmarks.processes import ROOT

SMOOTHING = """
import sys, time, pfgpu
model = pfgpu.models.Kitagawa()
z, start = pfgpu.simulate(model, 2000, seed=0)[1], time.perf_counter()
pfgpu.ParticleFilter(model, 2**20, seed=0, device=sys.argv[1]).smooth(z)
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(f"{peak * 1024 / 1e9:.2f} GB on the host, and {time.perf_counter() - start:.0f} s")
"""
DENSE = """
import sys, time, numpy as np, pfgpu
a = np.random.default_rng(0).normal(size=(30, 30)) / 8
cov = a @ a.T + np.eye(30)
model = pfgpu.models.LinearGaussian(a, cov, a.T, cov, initial_cov=cov)
if sys.argv[1] == "cpu":
    start = time.perf_counter()
    pfgpu.ParticleFilter(model, 1024, device="cpu", compile=True).step(np.zeros(30))
else:
    from pfgpu.devices.nvrtc import compile_for, nvrtc_version
    from pfgpu.doctor.kernels import model_sources
    nvrtc_version()
    start = time.perf_counter()
    for source in model_sources("dense", model).values():
        compile_for(source, sys.argv[1])
print(f"{time.perf_counter() - start:.1f} s")
"""
# The simulated GPU is test code. With execution off, all that is left is the host's own work.
HOST_TIME = """
import os, tempfile, time, numpy as np, pfgpu
from tests.simulator import gpu
with tempfile.TemporaryDirectory() as folder:
    os.environ["CUPY_CACHE_DIR"] = folder
    simulator = gpu.Simulator(gpu.build(folder)).install()
    with simulator.present() as cupy:
        cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)
        pf = pfgpu.ParticleFilter(pfgpu.models.Kitagawa(), 2**20, device="cuda", compile=True)
        pf.run(np.ones(6))
        simulator.finish()
        simulator.controls.executing = False
        times = []
        for _ in range(9):
            start = time.perf_counter()
            pf.run(np.ones(1000))
            middle = time.perf_counter()
            for _ in range(200):
                pf.step(1.0)
            times.append([1e3 * (middle - start), 5e3 * (time.perf_counter() - middle)])
print("{:.1f} us in `run`, {:.0f} us in `step`".format(*np.median(times, axis=0)))
"""


def _fresh(code: str, *arguments: str) -> str:
    """The output of `code`, in a new process with an empty kernel cache."""
    with tempfile.TemporaryDirectory() as cold:
        call, env = (
            [sys.executable, "-W", "ignore", "-c", code, *arguments],
            os.environ | {"PFGPU_CACHE_DIR": cold},
        )
        done = subprocess.run(call, cwd=ROOT, env=env, capture_output=True, text=True, check=False)
    return done.stdout.strip() or f"not measured: {done.stderr.strip().splitlines()[-1]}"


def _in_turn(calls: list[Callable[[int], Any]], rounds: int) -> tuple[np.ndarray, list[Any]]:
    """Seconds as (calls, rounds), and the results likewise."""
    seconds, results = np.zeros((len(calls), rounds + 1)), [[] for _ in calls]  # type: ignore[var-annotated]
    for seed in range(rounds + 1):
        for k, call in enumerate(calls):
            start = time.perf_counter()
            results[k].append(call(seed))
            seconds[k, seed] = time.perf_counter() - start
    return seconds[:, 1:], results


def _quantiles(device: str, n: int, rounds: int) -> str:
    z = pfgpu.simulate(Kitagawa(), 200, seed=0)[1]

    def run(levels: Any, seed: int) -> None:
        pfgpu.ParticleFilter(Kitagawa(), n, seed=seed, device=device).run(z, quantiles=levels)

    plain, full = _in_turn([partial(run, None), partial(run, [0.05, 0.95])], 2 * rounds + 1)[0]
    return f"{np.median(full / plain):.2f} times a step without"


def _guiding(device: str) -> str:
    z, sizes = pfgpu.simulate(Sharp(), 200, seed=0)[1], (2**14, 2**13)

    def run(n: int, guided: bool, seed: int) -> float:
        return (
            pfgpu.ParticleFilter(Sharp(), n, seed=seed, device=device, guided=guided)
            .run(z)
            .log_likelihood
        )

    seconds, found = _in_turn([partial(run, sizes[0], False), partial(run, sizes[1], True)], 50)
    each = zip(
        ("bootstrap", "guided"),
        sizes,
        np.median(seconds, axis=1),
        np.std(found, axis=1, ddof=1),
        strict=True,
    )
    return "; ".join(
        f"{name}, N = {n:,}: sd {sd:.3g} in {1e3 * s:.0f} ms" for name, n, s, sd in each
    )


def found_itself(seed: int, n: int = 100_000, steps: int = 20, device: str = "auto") -> bool:
    rng, pf = (
        np.random.default_rng(seed),
        pfgpu.ParticleFilter(robot.Robot(), n, seed=seed, device=device),
    )
    for pose, odometry, scan in robot.drive(steps, rng):
        gap = robot.localise(pf, odometry, scan, rng).mean - pose
    return bool(np.hypot(*gap[:2]) < 0.25 and np.cos(gap[2]) > np.cos(0.15))


def costs(options: Any) -> tuple[str, dict[str, Any]]:
    device = get_device(options.device)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pfgpu.FilterWarning)
        rows = [
            [f"Two quantiles, N = 2^{k}", _quantiles(device.name, 2**k, options.rounds)]
            for k in (12, 16, 20)
        ]
        rows.append(["Log-likelihood with a sharp sensor, 200 steps", _guiding(device.name)])
        rows.append(
            [
                "The robot finds itself in 20 steps",
                f"{sum(found_itself(k, device=device.name) for k in range(100))} of 100 runs",
            ]
        )
    rows += [
        [
            f"Compiling a dense 30-component model for {name}, three times",
            ", ".join(_fresh(DENSE, name) for _ in range(3)),
        ]
        for name in ("cpu", "sm_80")
    ]
    rows.append(["Smoothing, N = 2^20, T = 2,000", _fresh(SMOOTHING, device.name)])
    if not device.is_gpu:
        rows.append(["The host's time a step, on the simulated GPU", _fresh(HOST_TIME)])
    return f"{markdown_table(['What', 'Measured'], rows)}\n{device.hardware()}.\n", {"rows": rows}
