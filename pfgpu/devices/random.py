"""Counter-based random numbers in array code: random.h, bit for bit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pfgpu.devices.base import Array
from pfgpu.devices.headers import numbers_in
from pfgpu.devices.launch import Clock

_LOW = 0xFFFFFFFF


Purpose = numbers_in("random.h")


def philox(counter: Sequence[Array], key: int) -> list[Array]:
    """Philox4x32-10 of four uint32 arrays."""
    a, b, c, d = (word.astype(np.uint64) for word in counter)
    k0, k1 = key & _LOW, key >> 32
    for _ in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ b ^ k0, second & _LOW, (first >> 32) ^ d ^ k1, first & _LOW
        k0, k1 = (k0 + 0x9E3779B9) & _LOW, (k1 + 0xBB67AE85) & _LOW
    return [word.astype(np.uint32) for word in (a, b, c, d)]


class Streams:
    """`count` xoshiro128+ streams, each seeded by Philox. Every method draws once from each."""

    def __init__(self, xp: Any, clock: Clock, purpose: int, count: int) -> None:
        fixed = (clock.first_filter, clock.step, clock.repeat << 8 | purpose)
        counter = [xp.full(count, word, dtype=np.uint32) for word in fixed]
        self._state = philox([xp.arange(count, dtype=np.uint32), *counter], clock.key)

    def next(self) -> Array:
        a, b, c, d = self._state
        result, c, d = a + d, c ^ a, d ^ b
        self._state = [a ^ d, b ^ c, c ^ (b << 9), d << 11 | d >> 21]
        return result

    def below(self, n: int) -> Array:
        """Uniform on 0..n-1, for n up to 2^31."""
        if n & (n - 1):
            return self.below64(n)
        return (self.next().astype(np.int64) * n) >> 32

    def below64(self, n: int) -> Array:
        """floor(u n), where u has 64 random bits and n is below 2^63."""
        high, low = self.next().astype(np.uint64), self.next().astype(np.uint64)
        middle = high * (n & _LOW) + ((low * (n & _LOW)) >> 32)
        carry = ((middle & _LOW) + low * (n >> 32)) >> 32
        return (high * (n >> 32) + (middle >> 32) + carry).astype(np.int64)


def generator(clock: Clock, purpose: int, spare: Any = None) -> np.random.Generator:
    """NumPy's own Philox generator, at this filter, step and stage.

    A `spare` one from an earlier call is set afresh, which is much quicker than making one.
    """
    counter = [0, clock.first_filter, clock.step, clock.repeat << 8 | purpose]
    if spare is None:
        return np.random.Generator(np.random.Philox(key=clock.key, counter=counter))
    spare.bit_generator.state = {
        "bit_generator": "Philox",
        "state": {"counter": counter, "key": [clock.key, 0]},
        **{"buffer": [0] * 4, "buffer_pos": 4, "has_uint32": 0, "uinteger": 0},
    }
    return spare


def generator_draw(rng: np.random.Generator, kind: str, parameters: Any, size: Any) -> np.ndarray:
    """One of DRAWS from NumPy's samplers, as float64."""
    if kind == "binomial":
        n, success, failure = parameters
        k = rng.binomial(np.asarray(n).astype(np.int64), np.minimum(success, failure), size)
        return np.where(success > failure, n - k, k).astype(np.float64)
    method = {"normal": "standard_normal", "gamma": "standard_gamma"}.get(kind, kind)
    leading = (0.0,) if kind == "vonmises" else ()
    return np.asarray(getattr(rng, method)(*leading, *parameters, size=size), np.float64)
