"""Checks of what only a GPU runs. Each gives its finding, and whether it passed."""

from __future__ import annotations

import time

import numpy as np

from pfgpu.devices import graphs
from pfgpu.devices.base import Device
from pfgpu.devices.launch import Clock, packaged, running_size
from pfgpu.filter import ParticleFilter
from pfgpu.models import Kitagawa, simulate

# that Kitagawa's step reads and writes with Systematic; docs/gpu.md counts them
BYTES_A_PARTICLE = 42
_STEPS = 64


def primitives(device: Device) -> tuple[str, bool]:
    xp, source, wrong = device.xp, packaged("doctor/primitives.cpp"), []
    with device.active():
        for shape in ((1, 1), (3, 33), (2, 128), (5, 129), (1, 2**17 + 3)):
            values = xp.asarray(np.random.default_rng(0).integers(2**30, size=shape))
            ends, scans = (
                device.zeros((shape[0], running_size(shape[1])), np.int64),
                device.zeros(shape, np.int64),
            )
            parts, folds = (
                device.zeros((shape[0], 2, shape[1]), np.float64),
                device.zeros((shape[0], 2), np.float64),
            )
            folding = device.bind(
                source, "fold_and_scan", shape, values=values, parts=parts, ends=ends, folds=folds
            )
            for launch in (
                folding,
                folding,
                device.bind(source, "read_scan", shape, ends=ends, scans=scans),
            ):
                launch(Clock())
            pairs = (
                (folds[:, 0], values.sum(axis=1)),
                (folds[:, 1], values.max(axis=1)),
                (scans, values.cumsum(axis=1)),
            )
            wrong += [shape] * (not all((ours == theirs).all() for ours, theirs in pairs))
    return f"differ from CuPy's at shapes {wrong}" if wrong else "same as CuPy's", not wrong


def replays(device: Device) -> tuple[str, bool]:
    z = simulate(Kitagawa(), 12, seed=0)[1]
    one, other = (
        ParticleFilter(Kitagawa(), 5000, seed=0, device=device.name, compile=True) for _ in range(2)
    )
    with graphs.turned_off():
        expected = other.run(z).mean.tolist()
    same = [*one.run(z[:8]).mean, *(one.step(value).mean for value in z[8:])] == expected
    if graphs.Verdict.trusted is False:
        return "they fail here, so kernels are launched one by one", False
    if not graphs.wanted():
        return "turned off by PFGPU_GRAPHS=0", True
    return "same as plain launches" if same else "differ from plain launches", same


def beside_copy(device: Device, n: int) -> tuple[str, bool]:
    """A step's whole time in `run`, beside that of a copy which reads and writes as many bytes."""
    z, pf = (
        simulate(Kitagawa(), 2 * _STEPS, seed=0)[1],
        ParticleFilter(Kitagawa(), n, seed=0, device=device.name, compile=True),
    )
    pf.run(z[:_STEPS])
    start = time.perf_counter()
    pf.run(z[_STEPS:-1])
    step = (time.perf_counter() - start) / (_STEPS - 1)
    with device.active():
        source, target = (device.zeros((n * BYTES_A_PARTICLE // 2,), np.uint8) for _ in range(2))
        copy = min(
            device.time([lambda clock: device.xp.copyto(target, source)], Clock()) for _ in range(5)
        )
    return (
        f"{1e6 * step:.1f} us a step; a copy that moves the same {n * BYTES_A_PARTICLE / 1e6:.1f} "
        f"MB takes {1e6 * copy:.1f} us, so the step takes {step / copy:.1f} times as long"
    ), True
