"""pfgpu against Metropolis and this machine's limits; and its memory and start-up time."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from pfgpu.devices import get_device
from pfgpu.devices.launch import Source, threads_for
from pfgpu.experiments.markdown import markdown_table
from pfgpu.experiments.quality import draw_weights
from pfgpu.experiments.style import power_label
from pfgpu.resamplers import Megopolis, Metropolis
from scripts.benchmarks.timing import in_turn, loaded

B = 32
# The two halves of Megopolis's inner loop, each alone.
HALVES = Source(
    "halves",
    """#define SHARED_LINES
#include "resamplers/_shared/offsets.h"

KERNEL read_only(Work at, const float* weights, int* ancestors, int n, int rounds) {
  if (idle(at)) return;
  vi32 choices[VECTORS];
  Chains chains(at, weights, n, n, choices);
  for (int b = 0; b < rounds; b++)
    Aligned::read(chains, chains.shared.below(n), n,
                  [&](int v, vf32 w) INLINED { chains.choice[v] ^= reinterpret<vi32>(w); });
  chains.write(at, ancestors, n);
}

KERNEL random_only(Work at, const float* weights, int* ancestors, int n, int rounds) {
  if (idle(at)) return;
  vi32 choices[VECTORS];
  Chains chains(at, weights, n, n, choices);
  for (int b = 0; b < rounds; b++)
    EACH_VECTOR(v) chains.choice[v] ^= reinterpret<vi32>(chains.one_to_two(v));
  chains.write(at, ancestors, n);
}
""",
)
FIRST_ESTIMATE = """
import sys, pfgpu
pfgpu.ParticleFilter(pfgpu.models.Kitagawa(), 2**20, device=sys.argv[1], compile=True).step(1.0)
"""
PEAK_MEMORY = """
import sys, numpy, pfgpu
n, steps, resampler = int(sys.argv[1]), int(sys.argv[2]), getattr(pfgpu.resamplers, sys.argv[3])
def peak(n):
    chosen = resampler(32) if sys.argv[3] == "Megopolis" else resampler()
    pf = pfgpu.ParticleFilter(pfgpu.models.Kitagawa(), n, resampler=chosen, device="cpu")
    pf.run(numpy.ones(steps))
    # Not ru_maxrss, which starts from the parent's peak.
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
before = peak(1024)
print((peak(n) - before) / n)
"""
STEPPING = """
import sys, time, numpy, pfgpu
chosen = pfgpu.resamplers.Megopolis(32) if sys.argv[1] == "Megopolis" else None
kernels, steps = sys.argv[2] == "kernels", int(sys.argv[3])
model = pfgpu.models.Kitagawa()
pf = pfgpu.ParticleFilter(model, 2**20, resampler=chosen, device="cpu", compile=kernels)
pf.step(1.0)
start = time.perf_counter()
pf.run(numpy.ones(steps))
print(1e3 * (time.perf_counter() - start) / steps)
"""


def megopolis(options: Any) -> tuple[str, dict[str, Any]]:
    device, rows, figures = get_device(options.device), [], {}
    for n in (2**20, 2**22):
        weights = draw_weights("gaussian", 2, n, np.random.default_rng(0))
        with device.active():
            runner = loaded(Megopolis(B), device, weights)
            launches = {
                "Megopolis": runner.draw,
                "Metropolis": loaded(Metropolis(B), device, weights).draw,
            }
            given = {
                "weights": runner.job.weights,
                "ancestors": runner.job.ancestors,
                "n": n,
                "rounds": B,
            }
            for kernel in HALVES.kernels:
                launches[kernel] = device.bind(HALVES, kernel, (1, threads_for(n, 8)), **given)
            figures[str(n)] = ms = in_turn(device, launches, 2 * options.rounds + 1)
        ratio = ms["Metropolis"] / ms["Megopolis"]
        rows.append([power_label(n), *(f"{value:.1f}" for value in ms.values()), f"{ratio:.1f}"])
    header = [
        "N",
        "Megopolis",
        "Metropolis",
        "Streaming B x N weights",
        "Random numbers alone",
        "Metropolis / Megopolis",
    ]
    return (
        f"{markdown_table(header, rows)}\nms a resampling, B = {B}. {device.hardware()}.\n",
        figures,
    )


def footprint(options: Any) -> tuple[str, dict[str, Any]]:
    def python(*arguments: Any, **env: str) -> str:
        command = [sys.executable, "-W", "ignore", "-c", *map(str, arguments)]
        return subprocess.check_output(command, env={**os.environ, **env}, text=True)

    seconds: dict[str, list[float]] = {"cold": [], "warm": []}
    for _ in range(options.rounds):
        with tempfile.TemporaryDirectory() as cache:
            for times in seconds.values():
                start = time.perf_counter()
                python(FIRST_ESTIMATE, options.device, PFGPU_CACHE_DIR=cache, CUPY_CACHE_DIR=cache)
                times.append(time.perf_counter() - start)
    rows = [
        [
            f"From starting Python to the first estimate, N = 2^20, {name} cache",
            f"{np.median(s):.2f} s ({min(s):.2f} to {max(s):.2f})",
        ]
        for name, s in seconds.items()
    ]
    for name, n, steps in (
        ("Systematic", 2**22, 10),
        ("Systematic", 2**22, 600),
        ("Systematic", 2**26, 10),
        ("Megopolis", 2**26, 3),
    ):
        each = float(python(PEAK_MEMORY, n, steps, name))
        rows.append(
            [
                f"Peak CPU memory, {name}, N = {power_label(n)}, {steps} steps",
                f"{each:.1f} bytes a particle",
            ]
        )
    arrays, kernels = (
        float(python(STEPPING, "Megopolis", *how)) for how in (("arrays", 3), ("kernels", 50))
    )
    rows.append(
        [
            "A CPU step at N = 2^20, Megopolis with B = 32: array path, kernels",
            f"{arrays:,.0f} ms, {kernels:.1f} ms",
        ]
    )
    ratios, stepping = [], (STEPPING, "Systematic", "kernels", 500)
    for _ in range(3):
        with ThreadPoolExecutor(2) as pool:
            together = list(pool.map(lambda _: float(python(*stepping)), range(2)))
        ratios.append(np.mean(together) / float(python(*stepping)))
    rows.append(
        [
            "Two such processes at once, with Systematic, against one alone",
            f"{np.median(ratios):.1f} times as long",
        ]
    )
    return markdown_table(["What", "Measured"], rows), {"rows": rows}
