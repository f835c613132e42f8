"""The CPU as a device: NumPy arrays, and SIMD kernels on a pool of threads."""

from __future__ import annotations

import ctypes
import math
import time
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from pfgpu._errors import CompileError
from pfgpu.devices import host
from pfgpu.devices.base import Array, Device, Sampler
from pfgpu.devices.compiler import Compiler, find_compiler
from pfgpu.devices.launch import WARP, Clock, Kernel, Launch, Source, ceil_div, packaged, read
from pfgpu.devices.library import Library, library
from pfgpu.devices.random import generator, generator_draw

_FOLDS = "devices/folds.cpp"
_MARGIN = 256  # bytes that lanes_cpu.h may read to either side of a buffer
_HUGE_PAGE = 2**21
_GRAIN = 20_000  # nanoseconds of work worth handing to another thread


def _entry(kernel: Kernel) -> str:
    """The C function that runs units `begin` to `end`: warps, or a scalar kernel's threads."""
    unit, lanes = ("1", "1") if kernel.scalar else ("WARP", "LANES")
    arguments = "".join(
        f"  {p.declared} {p.name}_; __builtin_memcpy(&{p.name}_, slots + {k}, sizeof {p.name}_);\n"
        for k, p in enumerate(kernel.parameters, 1)
    )
    return f"""extern "C" __attribute__((visibility("default")))
void {kernel.name}_entry(const i64* slots, const Clock* clock, i64 begin, i64 end) {{
{arguments}  int threads = int(slots[0]), units = threads / {unit};
  Work at = {{int(begin / units), int(begin % units) * {unit}, threads, *clock}};
  for (i64 left = (end - begin) * ({unit} / {lanes}); left; left--) {{
    {kernel.name}(at, {", ".join(p.name + "_" for p in kernel.parameters)});
    if ((at.thread += {lanes}) == threads) at.thread = 0, at.filter++;
  }}
}}"""


@cache
def cpu_text(source: Source) -> str:
    return source.translation_unit(_entry)


class Cpu(Device):
    name, xp, is_gpu = "cpu", np, False

    def __init__(self) -> None:
        self.threads = host.thread_count()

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
        return nullcontext()

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        # NumPy asks for huge pages from 4 MiB up; only an aligned buffer gets them throughout.
        large = size >= _HUGE_PAGE
        alignment = _HUGE_PAGE if large else 128
        memory = np.zeros(size + alignment + 2 * _MARGIN, np.uint8)
        start = _MARGIN + -(memory.ctypes.data + _MARGIN) % alignment
        return memory[start : start + size].view(dtype).reshape(shape)

    def to_host(self, array: Array) -> np.ndarray:
        return array

    def write(self, target: Array, values: Array) -> None:
        target[...] = values

    def _library(self, source: Source) -> Library:
        return library(self.compiler, source.name, cpu_text(source))

    def _pool(self) -> Library:
        return library(self.compiler, "pool", read("devices/pool.cpp"))

    def prepare(self, *sources: Source) -> None:
        for source in (*sources, packaged(_FOLDS)):
            self._library(source)
        self._pool()

    def bind(
        self, source: Source, kernel: str, grid: tuple[int, int], cost: float, /, **arguments: Any
    ) -> Launch:
        declared = source.kernels[kernel]
        values = declared.convert(arguments, np.ndarray)
        unit = 1 if declared.scalar else WARP
        units = grid[0] * ceil_div(grid[1], unit)
        grain = max(1, int(_GRAIN / (cost * unit)))
        entry = self._library(source).load()[f"{kernel}_entry"]
        slots = [ctypes.cast(entry, ctypes.c_void_p).value or 0, units, grain]
        slots += [max(1, min(self.threads, units // grain)), ceil_div(grid[1], unit) * unit]
        slots += [
            value.ctypes.data if value.ndim else int.from_bytes(value.tobytes(), "little")
            for value in values
        ]
        launch = (ctypes.c_uint64 * len(slots))(*slots)
        launch.buffers = values  # type: ignore[attr-defined]  # keeps them alive
        return self._calling([launch])

    def _calling(self, launches: list[Any]) -> Launch:
        run = self._pool().load().run
        if run.argtypes is None:
            run.argtypes, run.restype = (ctypes.c_void_p, ctypes.POINTER(Clock)), None
        addresses = (ctypes.c_void_p * (len(launches) + 1))(*map(ctypes.addressof, launches))
        addresses.launches = launches  # type: ignore[attr-defined]
        return partial(run, addresses)

    def sequence(self, launches: list[Launch]) -> Launch:
        native = [launch for launch in launches if isinstance(launch, partial)]
        if len(native) < len(launches):  # a plug-in's Python is among them
            return super().sequence(launches)
        return self._calling([part for launch in native for part in launch.args[0].launches])

    def reduce(self, operation: str, partials: Array, out: Array) -> Launch:
        n = partials.shape[-1]
        outputs = partials.size // n
        return self.bind(
            packaged(_FOLDS),
            f"{operation}_{partials.dtype.name}",
            (1, outputs),
            10 + n / 4,
            partials=partials,
            out=out,
            n=n,
            row_stride=outputs if out.ndim == partials.ndim else 0,
        )

    def scan(self, values: Array, out: Array) -> Launch:
        return self.bind(packaged(_FOLDS), "scan", (1, 1), 1, values=values, out=out, n=out.size)

    def sampler(self, clock: Clock, purpose: int, n: int, dtype: np.dtype) -> Sampler:
        rng = generator(clock, purpose)
        return lambda kind, *parameters: generator_draw(rng, kind, parameters, n).astype(dtype)

    def mark(self) -> float:
        return time.perf_counter()

    def seconds(self, start: float, end: float) -> float:
        return end - start
