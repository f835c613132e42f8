"""Each kernel gives exactly the ancestors of its array definition."""

from dataclasses import replace

import numpy as np
import pytest

from models.bearings import Bearings
from pfgpu import resamplers as rs
from pfgpu.devices import headers, launch
from pfgpu.devices.random import Streams
from pfgpu.models import Kitagawa
from pfgpu.resamplers._shared import job as _job
from pfgpu.resamplers._shared import standalone as _standalone
from pfgpu.resamplers.rng import KernelStreams
from tests.support import EVERY_RESAMPLER, cpu_filter

pytestmark = pytest.mark.filterwarnings("ignore:B reached its cap")


def awkward_weights(n, rng):
    rows = rng.random((6, n)) ** 2
    rows[1] = 1
    rows[2] *= rng.random(n) < 0.3
    rows[3] = np.sort(rows[3])
    rows[4] = rng.choice([1e-42, 1e-36, 1e-20, 0.5], n)
    rows[5, : n // 3] = rows[5, -(n // 3 + 1) :] = 0
    rows[:, n // 2] = 1
    return rows


@pytest.mark.parametrize("resampler", EVERY_RESAMPLER, ids=repr)
def test_kernel_equals_definition(resampler):
    rng = np.random.default_rng(0)
    for n in (1, 2, 15, 31, 32, 33, 64, 255, 1000, 2048, 4096, 9001):
        weights = awkward_weights(n, rng)
        for size in (n, n // 3 + 1, 2 * n + 1):
            expected = resampler(weights, size, seed=n, compile=False)
            np.testing.assert_array_equal(resampler(weights, size, seed=n, compile=True), expected)


@pytest.mark.parametrize(
    "resampler", [rs.Systematic(), rs.Stratified(), rs.Residual(), rs.Rejection()], ids=repr
)
def test_kernel_equals_definition_on_many_blocks(resampler):
    """Enough for the merge's estimate to come too close to a target, and for its other exits."""
    n = 2**21 + 7
    weights = np.random.default_rng(0).random((2, n), np.float32)
    weights[1, 5000] = 3 * n
    np.testing.assert_array_equal(
        resampler(weights, seed=0), resampler(weights, seed=0, compile=False)
    )


@pytest.mark.filterwarnings("ignore:the ESS collapsed")
@pytest.mark.parametrize("n", [1, 33, 5000, 70_000])
@pytest.mark.parametrize("model", [Bearings(bearing_sd=1e-3), Kitagawa()], ids=["peaked", "scalar"])
def test_systematic_copies_the_particles_that_its_ancestors_name(model, n):
    # Nicely finds the same ancestors, and leaves the copying to the filter.
    filters = [
        cpu_filter(model, n, resampler=r, batch=2) for r in (rs.Systematic(), rs.NicelySystematic())
    ]
    for pf in filters:
        pf.run([1.0, 1.05])
    np.testing.assert_array_equal(filters[0].particles, filters[1].particles)


@pytest.mark.parametrize("bits", [0, 2**32 - 1])
@pytest.mark.parametrize("resampler", [r for r in EVERY_RESAMPLER if r.unbiased], ids=repr)
def test_extreme_random_numbers_never_choose_a_zero_weight(resampler, bits, monkeypatch):
    if isinstance(resampler, rs.Rejection):  # its offsets must still vary, or it would never end
        header, before, after = (
            "resamplers/_shared/chains.h",
            "(word(v) &",
            f"((vu32{{}} + {bits}u) &",
        )
        words = KernelStreams._words
        monkeypatch.setattr(KernelStreams, "_words", lambda s: np.full_like(words(s), bits))
    else:
        header = "random.h"
        before, after = "return result;", f"return (result & 0u) + {bits}u;"
        monkeypatch.setattr(Streams, "next", lambda s: np.full_like(s._state[0], bits))
    read = headers.read
    assert before in read(header)
    monkeypatch.setattr(
        headers, "read", lambda p: read(p).replace(before, after) if p == header else read(p)
    )
    monkeypatch.setattr(
        _job, "packaged", lambda p: replace(launch.packaged(p), text=read(p) + f"// {after}")
    )
    monkeypatch.setattr(_standalone, "sources_for", lambda *_: [])
    monkeypatch.setattr(_standalone, "_MOST_KEPT", 0)
    vars(_standalone._last).clear()

    for n in (1, 2, 31, 33, 1000, 2**16 + 1):
        weights = np.random.default_rng(n).integers(0, 3, (2, n)) / 3
        weights[:, [0, -1]], weights[:, n // 2] = 0, 2 / 3
        for size in (n, n + 3):
            ancestors = resampler(weights, size, seed=0, compile=True)
            assert (np.take_along_axis(weights, ancestors, 1) > 0).all()
            np.testing.assert_array_equal(
                ancestors, resampler(weights, size, seed=0, compile=False)
            )
