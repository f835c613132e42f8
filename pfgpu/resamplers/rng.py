"""The random numbers that a resampler's `ancestors` method gets."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pfgpu.devices.base import Array, Device
from pfgpu.devices.launch import WARP, Clock, ceil_div, threads_for
from pfgpu.devices.random import Purpose, Streams, generator
from pfgpu.resamplers._shared.job import DEPTH

__all__ = ["Rng"]

Draw = Callable[[Streams], Array]


class Rng:
    """Works like `numpy.random.Generator`, and gives arrays on the weights' device.

    `random`, `uniform` and `integers` draw on the device. Generator's other methods draw on the
    host and copy. `xp` is numpy or cupy, whichever holds the weights.
    """

    def __init__(self, device: Device, clock: Clock) -> None:
        self.xp = device.xp
        self._device, self._clock, self._calls = device, clock.copy(), 0

    def random(self, size: Any = None, dtype: Any = np.float64) -> Any:
        """Uniform on [0, 1)."""
        bits = np.finfo(dtype).nmant + 1
        return self._below(2**bits, size, lambda k: k.astype(dtype) * 2.0**-bits)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        if size is None and (shape := getattr(high - low, "shape", ())):
            size = shape
        return low + (high - low) * self.random(size)

    def integers(self, low: int, high: int | None = None, size: Any = None) -> Any:
        """Uniform on low..high-1, or on 0..low-1."""
        low, high = (0, int(low)) if high is None else (int(low), int(high))
        if high <= low:
            raise ValueError(f"integers needs low < high, not {low} and {high}")
        return self._below(high - low, size, lambda k: k + low)

    def _below(self, n: int, size: Any, finish: Callable[[Array], Array]) -> Any:
        shape = () if size is None else tuple(int(length) for length in np.atleast_1d(size))
        count, clock = math.prod(shape), self._clock.copy()
        self._calls += 1
        clock.key = (clock.key + self._calls * 0x9E3779B97F4A7C15) % 2**64
        depth = min(DEPTH, 1 + count // 1024)  # short arrays cost by the operation, not by length
        streams = Streams(self.xp, clock, Purpose.PLUG_IN, ceil_div(count, depth))
        parts = [streams.below64(n) for _ in range(depth)]
        values = finish(self.xp.concatenate(parts)[:count])
        return values[0].item() if size is None else values.reshape(shape)

    @cached_property
    def _generator(self) -> np.random.Generator:
        return generator(self._clock, Purpose.PLUG_IN)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_") or name == "shuffle":  # would shuffle only the host's copy
            raise AttributeError(f"a resampler's rng has no {name}")
        method = getattr(self._generator, name)

        def fetch(value: Any) -> Any:
            return self._device.to_host(value) if isinstance(value, self.xp.ndarray) else value

        def on_host(*args: Any, **kwargs: Any) -> Any:
            drawn = method(*map(fetch, args), **{key: fetch(kwargs[key]) for key in kwargs})
            return self.xp.asarray(drawn) if isinstance(drawn, np.ndarray) else drawn

        return on_host


class KernelStreams:
    """The numbers that the built-in kernels draw for `size` ancestors, in the order they do."""

    def __init__(self, rng: Rng, size: int) -> None:
        self._xp, self._clock, self._size = rng.xp, rng._clock, size
        self._threads = threads_for(size, DEPTH)
        self._streams: dict[int, Streams] = {}

    def _of(self, purpose: int, xp: Any, count: int) -> Streams:
        if purpose not in self._streams:
            self._streams[purpose] = Streams(xp, self._clock, purpose, count)
        return self._streams[purpose]

    def shared(self, draw: Draw) -> int:
        """One draw that all particles share."""
        return int(draw(self._of(Purpose.PER_FILTER, np, 1))[0])

    def each_particle(self, draw: Draw) -> Array:
        streams = self._of(Purpose.PER_THREAD, self._xp, self._threads)
        return self._tiled([draw(streams) for _ in range(DEPTH)])

    def uniforms(self) -> Array:
        """A float32 on [0, 1) for each chain, in steps of 2^-23."""
        return (self._words() & 0x7FFFFF).astype(np.float32) * 2.0**-23

    def indices(self, n: int) -> Array:
        """An integer on 0..n-1 for each chain."""
        if n > 2**16 or n & (n - 1):
            return self.each_particle(lambda s: s.below(n))
        return (self._words().astype(np.int64) * n) >> 32

    def _words(self) -> Array:
        """Mirrors `Chains.word` in chains.h: a word serves two chains, with its halves swapped."""
        streams = self._of(Purpose.PER_THREAD, self._xp, self._threads)
        words = [streams.next() for _ in range(DEPTH // 2)]
        return self._tiled([word for x in words for word in (x, x << 16 | x >> 16)])

    def _tiled(self, draws: list[Array]) -> Array:
        tiles = self._xp.stack([draw.reshape(-1, WARP) for draw in draws], axis=1)
        return tiles.reshape(-1)[: self._size]

    def each_warp(self, draw: Draw) -> Array:
        """One value a particle, the same for all 32 of a warp."""
        streams = self._of(Purpose.PER_WARP, self._xp, self._threads // WARP)
        warps = self._xp.stack([draw(streams) for _ in range(DEPTH)], axis=1)
        return self._xp.repeat(warps.reshape(-1), WARP)[: self._size]
