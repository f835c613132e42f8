from itertools import product

import numpy as np
import pytest
from scipy import stats

from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import Clock, Source
from pfgpu.devices.random import Purpose, Streams, philox
from pfgpu.resamplers.rng import KernelStreams, Rng

# The known-answer vectors for Philox4x32-10 that Random123 publishes: counter, key, output.
VECTORS = [
    ([0] * 4, [0, 0], [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]
KERNELS = Source(
    "philox",
    """#include "random.h"
KERNEL in_lanes(Work at, u32* words) {
  u32* p = words + at.thread;
  vu32 a = load(p), b = load(p + 32), c = load(p + 64), d = load(p + 96);
  philox(a, b, c, d, at.clock.key);
  store(p, a), store(p + 32, b), store(p + 64, c), store(p + 96, d);
}
SCALAR_KERNEL one_at_a_time(Work at, u32* words) {
  u32* p = words + at.thread;
  philox(p[0], p[32], p[64], p[96], at.clock.key);
}
""",
)


@pytest.mark.parametrize(("counter", "key", "expected"), VECTORS)
def test_philox_matches_its_published_vectors(counter, key, expected):
    key, counter = key[1] << 32 | key[0], np.array(counter, np.uint32)[:, None]
    assert np.ravel(philox(counter, key)).tolist() == expected
    for kernel in KERNELS.kernels:
        words = np.repeat(counter, 32, axis=1)
        Cpu().bind(KERNELS, kernel, (1, 32), words=words)(Clock(key=key))
        assert words.T.tolist() == [expected] * 32


@pytest.mark.parametrize("n", [1, 3, 1000, 2**20, 3 * 2**28, 2**61 - 1])
def test_bounded_draws_are_the_exact_product(n):
    words, draws = (Streams(np, Clock(key=1), Purpose.PER_THREAD, 500) for _ in "ab")
    pairs = zip(words.next().tolist(), words.next().tolist(), strict=True)
    assert draws.below64(n).tolist() == [(high << 32 | low) * n >> 64 for high, low in pairs]


def test_a_large_bound_favours_no_value():
    """With one 32-bit word, multiples of 3 would come 6 times in 16."""
    draws = Streams(np, Clock(), Purpose.PER_THREAD, 10**5).below(3 * 2**28)
    assert stats.chisquare(np.bincount(draws % 3)).pvalue > 1e-4


@pytest.mark.parametrize("field", ["key", "step", "repeat", "first_filter"])
def test_each_part_of_the_clock_gives_other_numbers(field):
    a, b = (
        Streams(np, clock, Purpose.PREDICT, 10**4).next().astype(float)
        for clock in (Clock(), Clock(**{field: 1}))
    )
    assert stats.pearsonr(a, b).pvalue > 1e-4


def test_chains_that_share_a_word_draw_independent_numbers():
    streams = KernelStreams(Rng(Cpu(), Clock(key=1)), 2**21)
    for draws in ((streams.uniforms() * 2**16).astype(int), streams.indices(2**16)):
        first, second = draws.reshape(-1, 2, 32).swapaxes(0, 1).reshape(2, -1)
        for a, b in product((first >> 8, first & 255), (second >> 8, second & 255)):
            assert stats.chisquare(np.bincount(256 * a + b, minlength=2**16)).pvalue > 1e-4


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-7), (np.float64, 1e-15)])
def test_the_normal_samplers_sine_and_cosine(dtype, tolerance):
    text = """#include "functions.h"
KERNEL turn(Work at, const real* turns, real* sines, real* cosines) {
  vreal s, c;
  sincos_turns(load(turns + at.thread), s, c);
  store(sines + at.thread, s), store(cosines + at.thread, c);
}
"""
    turns = np.r_[np.arange(33) / 32, np.random.default_rng(0).random(4063)].astype(dtype)
    s, c = np.zeros((2, 4096), dtype)
    source = Source("turn", text, dtype == np.float64)
    Cpu().bind(source, "turn", (1, 4096), turns=turns, sines=s, cosines=c)(Clock())
    assert abs(c + 1j * s - np.exp(2j * np.pi * turns.astype(float))).max() < tolerance
