"""An NVIDIA GPU as a device, through CuPy. All work goes to the caller's current stream."""

from __future__ import annotations

import itertools
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np

from pfgpu._errors import CompileError, DeviceError
from pfgpu.devices.base import Array, Device, Sampler
from pfgpu.devices.launch import WARP, Clock, Kernel, Launch, Source, ceil_div, packaged
from pfgpu.devices.random import DRAWS

BLOCK = 128
OPTIONS = ("--std=c++17",)
INSTALL = "install pfgpu's 'cuda12' or 'cuda13' extra, whichever `nvidia-smi` shows"


def _entry(kernel: Kernel) -> str:
    """The global function. The grid has one axis, because the others stop at 65,535 blocks.

    Asking for 4 blocks a multiprocessor lets a large model take 128 registers before it spills.
    """
    parameters = ", ".join(
        f"{p.declared}{' __restrict__' if p.pointer else ''} {p.name}_" for p in kernel.parameters
    )
    return f"""extern "C" __global__ void __launch_bounds__({BLOCK}, 4) {kernel.name}_entry(
    u64 key, u32 step, u32 repeat, int first_filter, int row, int constants, int threads,
    u32 blocks, {parameters}) {{
  Work at = {{int(blockIdx.x / blocks), int(blockIdx.x % blocks * blockDim.x + threadIdx.x),
             threads, {{key, step, repeat, first_filter, row, constants}}}};
  if (at.thread < threads) {kernel.name}(at, {", ".join(p.name + "_" for p in kernel.parameters)});
}}"""


def cuda_text(source: Source) -> str:
    return source.translation_unit(_entry)


def import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        missing = error.name == "cupy"
        problem = "CuPy is not installed" if missing else f"CuPy does not load ({error})"
        raise DeviceError(f"CUDA is not available: {problem}; {INSTALL}") from None
    return cupy


def gpu_count() -> int:
    """How many GPUs are visible. Raises DeviceError, with the cause, where there is none."""
    cupy = import_cupy()
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except RuntimeError as error:
        raise DeviceError(
            f"CUDA is not available: no NVIDIA GPU with a working driver was found ({error})"
        ) from None
    if count == 0:
        raise DeviceError("CUDA is not available: the driver shows no GPU")
    return count


@cache
def _module(cupy: Any, source: Source) -> Any:
    return cupy.RawModule(code=cuda_text(source), options=OPTIONS)


class Cuda(Device):
    is_gpu = True

    def __init__(self, index: int | None = None) -> None:
        count = gpu_count()
        self.xp = import_cupy()
        self.index = self.xp.cuda.runtime.getDevice() if index is None else index
        if self.index >= count:
            raise DeviceError(f"there is no cuda:{index}: the GPUs are cuda:0 to cuda:{count - 1}")
        self.name = f"cuda:{self.index}"

    def hardware(self) -> str:
        return f"GPU: {self.xp.cuda.runtime.getDeviceProperties(self.index)['name'].decode()}"

    def free_bytes(self) -> int:
        with self.active():
            pooled = self.xp.get_default_memory_pool().free_bytes()
            return int(self.xp.cuda.runtime.memGetInfo()[0] + pooled)

    def active(self) -> AbstractContextManager[Any]:
        return self.xp.cuda.Device(self.index)

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return self.xp.zeros(shape, dtype=dtype)

    def to_host(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def write(self, target: Array, values: Array) -> None:
        if isinstance(values, np.ndarray) and target.flags.c_contiguous:
            target.set(np.ascontiguousarray(values, dtype=target.dtype))
        else:
            target[...] = self.xp.asarray(values)

    def prepare(self, *sources: Source) -> None:
        """Nothing to start: NVRTC compiles when a kernel is bound."""

    def bind(
        self, source: Source, kernel: str, grid: tuple[int, int], cost: float, /, **arguments: Any
    ) -> Launch:
        values = source.kernels[kernel].convert(arguments, self.xp.ndarray)
        try:
            function = _module(self.xp, source).get_function(f"{kernel}_entry")
        except (self.xp.cuda.compiler.CompileException, RuntimeError, OSError) as error:
            raise CompileError(f"NVRTC could not build kernel {kernel}: {error}") from error
        filters, threads = grid
        block = min(BLOCK, ceil_div(threads, WARP) * WARP)
        blocks = ceil_div(threads, block)
        fixed = (np.int32(threads), np.uint32(blocks), *values)

        def launch(clock: Clock) -> None:
            counters = (np.uint64(clock.key), np.uint32(clock.step), np.uint32(clock.repeat))
            places = (np.int32(clock.first_filter), np.int32(clock.row), np.int32(clock.constants))
            function((filters * blocks,), (block,), (*counters, *places, *fixed))

        return launch

    def reduce(self, operation: str, partials: Array, out: Array) -> Launch:
        fold = self.xp.max if operation == "max" else self.xp.sum
        rows = partials.reshape(-1, partials.shape[-1])
        targets = out.reshape(-1, rows.shape[0])
        by_row = out.ndim == partials.ndim
        return lambda clock: fold(rows, axis=1, out=targets[clock.row if by_row else 0])

    def scan(self, values: Array, out: Array) -> Launch:
        return lambda clock: self.xp.cumsum(values, dtype=np.uint64, out=out)

    def sampler(self, clock: Clock, purpose: int, n: int, dtype: np.dtype) -> Sampler:
        xp, numbers, source = self.xp, itertools.count(), packaged("devices/draws.cpp", True)

        def draw(kind: str, *parameters: Any) -> Array:
            out, given = xp.zeros((n,), dtype=np.float64), xp.zeros((3, n), dtype=np.float64)
            for row, parameter in enumerate(parameters):
                given[row] = parameter
            arrays = {"out": out, "a": given[0], "b": given[1], "c": given[2]}
            which = {"kind": DRAWS.index(kind), "purpose": purpose, "number": next(numbers)}
            self.bind(source, "draw", (1, n), 1, **arrays, **which)(clock)
            return out.astype(dtype)

        return draw

    def mark(self) -> Any:
        event = self.xp.cuda.Event()
        event.record()
        return event

    def seconds(self, start: Any, end: Any) -> float:
        end.synchronize()
        return float(self.xp.cuda.get_elapsed_time(start, end)) / 1000
