"""Replaying a step's launches as a CUDA graph, which costs the host one call."""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from pfgpu._errors import warn
from pfgpu.devices.launch import Clock


class Capturable(Protocol):
    outputs: list[Any]  # the arrays that it may write

    def __call__(self, clock: Clock) -> object: ...
    def by_device_clock(self, current: Any, following: Any) -> None: ...


class Verdict:
    """Whether graphs give what plain launches do, in this process. None until one is tried."""

    trusted: bool | None = None


def wanted() -> bool:
    setting = os.environ.get("PFGPU_GRAPHS", "")
    if setting not in ("", "0", "1"):
        raise ValueError(f"PFGPU_GRAPHS must be 0 or 1, not {setting!r}")
    return setting != "0" and Verdict.trusted is not False


@contextmanager
def turned_off() -> Iterator[None]:
    trusted, Verdict.trusted = Verdict.trusted, False
    try:
        yield
    finally:
        Verdict.trusted = trusted


def as_words(clock: Clock) -> np.ndarray:
    return np.frombuffer(bytes(clock), np.uint32)


class Replayer:
    """A graph freezes its arguments, so the clock is on the device. There are two of them: a step
    reads one, and its last kernel writes the next step's into the other.
    """

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._clocks = [cupy.zeros(len(as_words(Clock())), dtype=np.uint32) for _ in range(2)]
        self._stream = cupy.cuda.Stream(non_blocking=True)  # the default one cannot be captured

    def set(self, clock: Clock, side: int) -> None:
        self._clocks[side].set(as_words(clock))

    def graph(self, launches: Sequence[Capturable], clock: Clock, side: int) -> Any:
        """None, after a warning, if graphs do not work. The step is not taken either way."""
        try:
            graph = self._capture(launches, side)
            if Verdict.trusted is None:
                self._compare(graph, launches, clock, side)
                Verdict.trusted = True
        except MemoryError:
            raise
        except Exception as error:
            Verdict.trusted = False
            warn(
                f"launching kernels one by one, which is slower, because CUDA graphs fail here: "
                f"{error}. Set PFGPU_GRAPHS=0 to silence this, and please report it."
            )
            return None
        return graph

    def _capture(self, launches: Sequence[Capturable], side: int) -> Any:
        with self._stream:
            self._stream.begin_capture()
            try:
                for k, launch in enumerate(launches, 1):
                    following = self._clocks[1 - side] if k == len(launches) else None
                    launch.by_device_clock(self._clocks[side], following)
            finally:
                graph = self._stream.end_capture()
        return graph

    def _compare(self, graph: Any, launches: Sequence[Capturable], clock: Clock, side: int) -> None:
        arrays = list({id(a): a for launch in launches for a in launch.outputs}.values())
        before = [array.get() for array in arrays]

        def outcome(take: Any) -> list[int]:
            try:
                take()
                return [zlib.crc32(array.get()) for array in arrays]
            finally:
                for array, values in zip(arrays, before, strict=True):
                    array.set(values)

        following = clock.copy()
        following.tick()
        if outcome(lambda: [launch(clock) for launch in launches]) != outcome(graph.launch):
            raise RuntimeError("a replay gives other numbers than plain launches do")
        if not np.array_equal(self._clocks[1 - side].get(), as_words(following)):
            raise RuntimeError("a replay does not move the clock on")
