"""The CPU as a device: NumPy arrays, and SIMD kernels on a pool of threads."""

from __future__ import annotations

import ctypes
import math
import operator
import struct
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property
from typing import Any

import numpy as np

from pfgpu._errors import CompileError
from pfgpu.devices import host
from pfgpu.devices.base import Array, Device, Sampler, Step
from pfgpu.devices.compiler import Compiler, find_compiler
from pfgpu.devices.headers import read, with_headers
from pfgpu.devices.launch import WARP, Clock, Kernel, Launch, Source, ceil_div
from pfgpu.devices.library import Library, library
from pfgpu.devices.random import generator, generator_draw

_MARGIN = 256  # bytes that lanes_cpu.h may read to either side of a buffer
_HUGE_PAGE = 2**21
_NUMBERS = (int, float, bool)
_ADDRESS = operator.attrgetter("address")
_ALWAYS = nullcontext()
_FIRST_GUESS = 300  # nanoseconds a unit, until pool.cpp has measured a launch


def _entry(kernel: Kernel) -> str:
    """C functions that run units `begin` to `end`: warps, or a scalar kernel's threads, or, for
    the second part of a team kernel, filters.
    """
    unit, lanes = ("1", "1") if kernel.scalar else ("WARP", "LANES")
    opening = """extern "C" __attribute__((visibility("default")))
void %s(const i64* slots, const Clock* clock, i64 begin, i64 end) {
  int threads = int(slots[0]);
""" + "".join(
        f"  {p.declared} {p.name}_; __builtin_memcpy(&{p.name}_, slots + {k}, sizeof {p.name}_);\n"
        for k, p in enumerate(kernel.parameters, 1)
    )
    call = f"{kernel.name}(at, {', '.join(p.name + '_' for p in kernel.parameters)});"
    text = f"""{opening % f"{kernel.name}_entry"}  int units = threads / {unit};
  Work at = {{int(begin / units), int(begin % units) * {unit}, threads, *clock, false}};
  for (i64 left = (end - begin) * ({unit} / {lanes}); left; left--) {{
    {call}
    if ((at.thread += {lanes}) == threads) at.thread = 0, at.filter++;
  }}
}}"""
    closing = f"""
{opening % f"{kernel.name}_closing"}\
  for (Work at = {{int(begin), 0, threads, *clock, true}}; at.filter < end; at.filter++) {call}
}}"""
    return text + closing * kernel.team


def _address(array: Any) -> int:
    """Several times as fast as `array.ctypes.data`."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):  # read-only, or empty
        return array.ctypes.data


def _slots(numbers: list[int], rest: bytes = b"") -> Any:
    """64-bit words, for ctypes.addressof."""
    return ctypes.c_char.from_buffer(bytearray(struct.pack(f"{len(numbers)}Q", *numbers) + rest))


class _Native:
    """A bound kernel, as pool.cpp's `Launch`; a team kernel is two of them."""

    def __init__(self, run: Any, launches: list[Any], buffers: list[Any]) -> None:
        self._run, self.launches = run, launches
        self._buffers = buffers  # keeps them alive

    def __call__(self, clock: Clock) -> None:
        parts = _parts([(0, self)])
        self._run(struct.pack("Q", ctypes.addressof(parts)), 1, clock, None, False)


def _parts(launches: list[tuple[int, _Native]]) -> Any:
    """pool.cpp's list of `Part`s."""
    pairs = [(ctypes.addressof(own), stage) for stage, each in launches for own in each.launches]
    return _slots([*(number for pair in pairs for number in pair), 0, 0])


def _prepare(step: Step) -> None:
    """Splits a step after the last launch in Python. It gets an address only if there is none."""
    launches: Any = [(stage, launch) for stage, own in step.stages.items() for launch in own]
    foreign = [k + 1 for k, (_, launch) in enumerate(launches) if type(launch) is not _Native]
    split = max(foreign, default=0)
    parts = _parts(launches[split:])
    step.address = 0 if split else ctypes.addressof(parts)
    step.prepared.update(first=launches[:split], parts=parts)


@cache
def _pool_text() -> str:
    return with_headers(read("devices/pool.cpp"))


@cache
def cpu_text(source: Source) -> str:
    return source.translation_unit(_entry)


class Cpu(Device):
    name, xp, is_gpu = "cpu", np, False

    def __init__(self) -> None:
        self.threads = host.thread_count()
        self._generator: Any = None

    @cached_property
    def compiler(self) -> Compiler:
        return find_compiler()

    def setup(self) -> tuple[int, Compiler | None]:
        """All that a launch bound on this device depends on."""
        try:
            return self.threads, self.compiler
        except CompileError:
            return self.threads, None

    def hardware(self) -> str:
        compiler = self.setup()[1]
        return f"CPU: {host.processor()}, {compiler.simd if compiler else 'no compiler'}"

    def free_bytes(self) -> int | None:
        return host.free_bytes()

    def active(self) -> AbstractContextManager[Any]:
        return _ALWAYS

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        # NumPy asks for huge pages from 4 MiB up; only an aligned buffer gets them throughout.
        large = size >= _HUGE_PAGE
        alignment = _HUGE_PAGE if large else 128
        memory = np.zeros(size + alignment + 2 * _MARGIN, np.uint8)
        start = _MARGIN + -(_address(memory) + _MARGIN) % alignment
        return np.ndarray(shape, dtype, memory, start)

    def to_host(self, array: Array) -> np.ndarray:
        return array

    def write(self, target: Array, values: Array) -> None:
        target[...] = values

    def _library(self, source: Source) -> Library:
        return library(self.compiler, source.name, cpu_text(source))

    def _pool(self) -> Library:
        return library(self.compiler, "pool", _pool_text())

    @cached_property
    def _run(self) -> Any:
        run, address, number = self._pool().load().run, ctypes.c_void_p, ctypes.c_int64
        run.argtypes, run.restype = (address, number, ctypes.POINTER(Clock), address, number), None
        return run

    def prepare(self, *sources: Source) -> None:
        for source in sources:
            self._library(source)
        self._pool()

    def bind(self, source: Source, kernel: str, grid: tuple[int, int], /, **given: Any) -> Launch:
        declared, loaded = source.kernels[kernel], self._library(source)
        values = declared.convert(given, np.ndarray)
        arguments = declared.slots.pack(
            *[a if type(a) in _NUMBERS else _address(a) for a in values]
        )
        unit = 1 if declared.scalar else WARP
        units = ceil_div(grid[1], unit)

        def launch(part: str, count: int) -> Any:
            entry, threads = loaded.address(f"{kernel}_{part}"), min(self.threads, count)
            return _slots([entry, count, threads, count * _FIRST_GUESS, units * unit], arguments)

        launches = [launch("entry", grid[0] * units)]
        if declared.team:
            launches.append(launch("closing", grid[0]))
        return _Native(self._run, launches, values)

    def run(self, plan: Sequence[Step], clock: Clock, seconds: np.ndarray | None = None) -> None:
        if len(plan) == 1 and seconds is None and plan[0].address:  # as `step` has it
            return self._run(struct.pack("Q", plan[0].address), 1, clock, None, True)
        distinct = set(plan)
        for step in distinct:
            if not step.prepared:
                _prepare(step)
        if plan[0].address:
            addresses = list(map(_ADDRESS, plan))
            if not all(map(_ADDRESS, distinct)):
                del addresses[addresses.index(0) :]
        else:  # a plug-in's Python is among the launches
            for stage, launch in plan[0].prepared["first"]:
                start = time.perf_counter()
                launch(clock)
                if seconds is not None:
                    seconds[stage] += time.perf_counter() - start
            addresses = [ctypes.addressof(plan[0].prepared["parts"])]
        steps = struct.pack(f"{len(addresses)}Q", *addresses)
        self._run(
            steps, len(addresses), clock, None if seconds is None else _address(seconds), True
        )

    def sampler(self, clock: Clock, purpose: int, n: int, dtype: np.dtype) -> Sampler:
        started = False

        def draw(kind: str, *parameters: Any) -> Array:
            nonlocal started
            if not started:
                self._generator, started = generator(clock, purpose, self._generator), True
            return generator_draw(self._generator, kind, parameters, n).astype(dtype, copy=False)

        return draw
