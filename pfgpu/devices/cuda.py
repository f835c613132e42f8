"""An NVIDIA GPU as a device, through CuPy. Work goes to that GPU's current stream."""

from __future__ import annotations

import ctypes
import itertools
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache, cached_property
from typing import Any

import numpy as np

from pfgpu._errors import CompileError, DeviceError
from pfgpu.devices import graphs
from pfgpu.devices.base import Array, Device, Mirror, Sampler, Step
from pfgpu.devices.headers import numbers_in
from pfgpu.devices.launch import WARP, Clock, Kernel, Launch, Source, ceil_div, packaged

BLOCK: int = numbers_in("lanes.h").BLOCK_THREADS
OPTIONS = ("--std=c++17",)
INSTALL = "install pfgpu's 'cuda12' or 'cuda13' extra, whichever `nvidia-smi` shows"
_NULL = np.uint64(0)
_CLOCK = np.dtype([("words", np.uint64, ctypes.sizeof(Clock) // 8)])
# Steps, in one plan or in several; for fewer, capturing costs more than it saves.
_FEWEST_REPLAYED = 4
_FIRST_HOLD, _LONGEST_HOLD = 20_000, 2_000_000  # nanoseconds for the host to queue one launch


def _entry(kernel: Kernel) -> str:
    """The global function. The grid has one axis, because the others stop at 65,535 blocks.

    Asking for 3 blocks a multiprocessor lets a large model take 168 registers before it spills.
    In a graph, the clock is `*current`; see graphs.py.
    """
    parameters = ", ".join(
        f"{p.declared}{' __restrict__' if p.pointer else ''} {p.name}_" for p in kernel.parameters
    )
    guard = "" if kernel.team else "if (at.thread < threads) "
    return f"""extern "C" __global__ void __launch_bounds__({BLOCK}, 3) {kernel.name}_entry(
    Clock clock, const Clock* __restrict__ current, Clock* __restrict__ following, int threads,
    u32 blocks, u32* arrivals, {parameters}) {{
  if (current) clock = *current;
  Work at = {{int(blockIdx.x / blocks), int(blockIdx.x % blocks * blockDim.x + threadIdx.x),
             threads, clock, false, arrivals}};
  if (following && !at.filter && !at.thread) TICK(clock), *following = clock;
  {guard}{kernel.name}(at, {", ".join(p.name + "_" for p in kernel.parameters)});
}}"""


class _Bound:
    """A kernel with its arguments. It keeps their memory alive, which a graph of it does not."""

    def __init__(
        self, function: Any, grid: int, block: int, fixed: Any, outputs: list[Any]
    ) -> None:
        self._function, self._grid, self._block = function, (grid,), (block,)
        self._fixed, self.outputs = fixed, outputs

    def __call__(self, clock: Clock) -> None:
        given = np.frombuffer(bytes(clock), _CLOCK)
        self._function(self._grid, self._block, (given, _NULL, _NULL, *self._fixed))

    def by_device_clock(self, current: Array, following: Array | None) -> None:
        clocks = (np.zeros(1, _CLOCK), current, _NULL if following is None else following)
        self._function(self._grid, self._block, (*clocks, *self._fixed))


class _Mirror(Mirror):
    """CuPy's `set` and `get`, less their checks, which take several times as long as the call."""

    def __init__(self, array: Array) -> None:
        self.array, self.host = array, np.empty(array.shape, array.dtype)
        self._place = self.host.ctypes.data, self.host.nbytes

    def upload(self) -> None:
        self.array.data.copy_from_host_async(*self._place)

    def download(self) -> None:
        self.array.data.copy_to_host_async(*self._place)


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
    is_gpu, mirror = True, _Mirror

    def __init__(self, index: int | None = None) -> None:
        count = gpu_count()
        self.xp = import_cupy()
        self.index = self.xp.cuda.runtime.getDevice() if index is None else index
        if self.index >= count:
            raise DeviceError(f"there is no cuda:{index}: the GPUs are cuda:0 to cuda:{count - 1}")
        self.name = f"cuda:{self.index}"
        self._hold = _FIRST_HOLD

    def require_nvrtc(self) -> None:
        """CuPy's own array operations need it as much as our kernels do."""
        try:
            with self.active():
                self.bind(packaged("devices/hold.cpp"), "hold", (1, 1), nanoseconds=0)
        except CompileError as error:
            cause = str(error.__cause__).strip().partition("\n")[0]
            raise DeviceError(
                f"{self.name} cannot be used without NVRTC, CUDA's compiler ({cause}); {INSTALL}"
            ) from None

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
            target[...] = self.fetch(values)

    def fetch(self, values: Array) -> Array:
        """Host values, or another GPU's, as an array on this one."""
        if isinstance(values, self.xp.ndarray) and values.device.id != self.index:
            with values.device:  # whose stream may still be writing them
                values = values.get()
        return self.xp.asarray(values)

    def wait(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def prepare(self, *sources: Source) -> None:
        """Nothing to start: NVRTC compiles when a kernel is bound."""

    def bind(self, source: Source, kernel: str, grid: tuple[int, int], /, **given: Any) -> Launch:
        declared = source.kernels[kernel]
        pairs = zip(declared.parameters, declared.convert(given, self.xp.ndarray), strict=True)
        values = [value if p.pointer else p.dtype.type(value) for p, value in pairs]
        try:
            function = _module(self.xp, source).get_function(f"{kernel}_entry")
        except (
            self.xp.cuda.compiler.CompileException,
            RuntimeError,
            OSError,
            ImportError,
        ) as error:
            raise CompileError(f"NVRTC could not build kernel {kernel}: {error}") from error
        filters, threads = grid
        block = min(BLOCK, ceil_div(threads, WARP) * WARP)
        blocks = ceil_div(threads, block)
        arrivals = self.zeros((filters,), np.uint32) if declared.team and blocks > 1 else _NULL
        outputs = [
            value
            for p, value in zip(declared.parameters, values, strict=True)
            if p.pointer and not p.declared.startswith("const")
        ]
        fixed = (np.int32(threads), np.uint32(blocks), arrivals, *values)
        return _Bound(function, filters * blocks, block, fixed, outputs)

    def run(self, plan: Sequence[Step], clock: Clock, seconds: np.ndarray | None = None) -> None:
        if seconds is not None:
            return self._timed(plan[0], clock, seconds)
        row, taken = clock.row, plan[0].prepared.get("taken", 0)
        plan[0].prepared["taken"] = taken + 1
        if taken + len(plan) >= _FEWEST_REPLAYED and graphs.wanted():
            self._replay(plan, clock)
        if clock.row == row:
            for launches in plan[0].stages.values():
                for launch in launches:
                    launch(clock)
            clock.tick()

    @cached_property
    def _replayer(self) -> graphs.Replayer:
        return graphs.Replayer(self.xp)

    def _replay(self, plan: Sequence[Step], clock: Clock) -> None:
        """As far as the steps can be captured. Their graphs are kept with them."""
        for k, step in enumerate(plan):
            if (graph := step.prepared.get(side := k % 2)) is None:
                launches: Any = [launch for own in step.stages.values() for launch in own]
                if not launches or not all(type(launch) is _Bound for launch in launches):
                    return
            if not k:
                self._replayer.set(clock, side)
            if graph is None:
                if (graph := self._replayer.graph(launches, clock, side)) is None:
                    return
                step.prepared[side] = graph
            graph.launch()
            clock.tick()

    def _timed(self, step: Step, clock: Clock, seconds: np.ndarray) -> None:
        """The stream is held until all of the step is queued, so no event waits for Python."""
        count = sum(len(launches) + 1 for launches in step.stages.values())
        events = [self.xp.cuda.Event() for _ in range(len(step.stages) + 1)]
        hold = packaged("devices/hold.cpp")
        self.bind(hold, "hold", (1, 1), nanoseconds=count * self._hold)(clock)
        events[0].record()
        for launches, event in zip(step.stages.values(), events[1:], strict=True):
            for launch in launches:
                launch(clock)
            event.record()
        clock.tick()
        native = all(type(launch) is _Bound for own in step.stages.values() for launch in own)
        if native and events[0].done:  # the host was slower than that
            self._hold = min(4 * self._hold, _LONGEST_HOLD)
        events[-1].synchronize()
        for stage, start, end in zip(step.stages, events, events[1:], strict=False):
            seconds[stage] += self.xp.cuda.get_elapsed_time(start, end) / 1000

    def sampler(self, clock: Clock, purpose: int, n: int, dtype: np.dtype) -> Sampler:
        xp, numbers, source = self.xp, itertools.count(), packaged("devices/draws.cpp", True)

        def draw(kind: str, *parameters: Any) -> Array:
            out, given = xp.zeros((n,), dtype=np.float64), xp.zeros((3, n), dtype=np.float64)
            for row, parameter in enumerate(parameters):
                given[row] = parameter
            arrays = {"out": out, "a": given[0], "b": given[1], "c": given[2]}
            which = getattr(numbers_in("devices/draws.cpp"), kind.upper())
            launch = self.bind(
                source, "draw", (1, n), **arrays, kind=which, purpose=purpose, number=next(numbers)
            )
            launch(clock)
            return out.astype(dtype)

        return draw
