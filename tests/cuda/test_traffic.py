"""What the CUDA path launches, copies and reads, as the stand-in records it."""

import numpy as np
import pytest

import pfgpu
from pfgpu import resamplers as rs
from pfgpu.models import Kitagawa
from tests.support import cpu_filter

pytestmark = pytest.mark.filterwarnings("ignore:the ESS collapsed")
Z = pfgpu.simulate(Kitagawa(observation_variance=25), 300, seed=0)[1]


def gpu_filter(n=100, device="cuda", **options):
    return cpu_filter(Kitagawa(observation_variance=25), n, device=device, **options)


@pytest.mark.parametrize(
    ("options", "kernels", "by_cupy"),
    [
        ({"resampler": rs.Megopolis(B=8)}, 6, 3),
        ({"resampler": rs.Megopolis(), "batch": 3}, 6, 3),
        ({"resampler": rs.Megopolis(), "ess_threshold": 0.5}, 7, 4),
        ({"resampler": rs.Metropolis(), "estimate_after_resampling": False}, 7, 4),
        ({"resampler": rs.Systematic()}, 8, 4),
        ({"resampler": rs.Stratified()}, 8, 4),
        ({"resampler": rs.Multinomial()}, 9, 4),
        ({"resampler": rs.Rejection()}, 9, 4),
        ({"resampler": rs.Residual()}, 12, 5),
    ],
    ids=str,
)
def test_a_step_only_launches(stand_in, options, kernels, by_cupy):
    pf, logs = gpu_filter(**options), []
    pf.run(Z[:3])
    for steps in (10, 30):
        stand_in.log.clear()
        pf.run(Z[:steps])
        logs.append(stand_in.log.copy())
    extra = logs[1] - logs[0]
    del extra["bytes to the host"]  # the estimates, which come back together
    assert extra == {"launches": 20 * kernels, "array operations": 20 * by_cupy}
    assert logs[0]["allocations"] == 0 and logs[0]["waits"] == 3


def test_results_come_back_in_chunks(stand_in):
    pf = gpu_filter()
    pf.step(0.0)
    stand_in.log.clear()
    pf.run(Z)
    assert stand_in.log["waits"] == 2 * 3


def test_device_observations_stay_there(stand_in):
    pf, fetched = gpu_filter(), []
    pf.step(0.0)
    for given in (Z[:200], stand_in.cupy.asarray(Z[:200])):
        stand_in.log.clear()
        pf.run(given)
        fetched.append(stand_in.log["bytes to the host"])
    assert fetched[1] - fetched[0] <= 2  # two flags: are all missing, and are any
    assert stand_in.log["copies to the device"] == 1  # the model's constants


def test_the_callers_device_and_stream_are_respected(stand_in):
    cupy = stand_in.cupy
    pf = gpu_filter(device="cuda:1")
    stand_in.state.streams_used.clear()
    with cupy.cuda.Stream() as stream:
        pf.run(cupy.asarray(Z[:3]), timed=True, quantiles=[0.5])
    assert stand_in.state.streams_used == {stream.value} and stand_in.log["events"] == 3 * 3 + 1
    assert pf.particles.device_id == 1 and cupy.cuda.runtime.getDevice() == 0
    with cupy.cuda.Device(1):
        weights = cupy.asarray(np.ones(5))
        assert gpu_filter().device == gpu_filter(device="auto").device == "cuda:1"
    assert rs.Systematic()(weights).device_id == 1
    with pytest.raises(pfgpu.DeviceError, match="no cuda:2"):
        gpu_filter(device="cuda:2")
    with pytest.raises(pfgpu.DeviceError, match=r"GiB of memory, and cuda:0 has 1\.0 GiB"):
        gpu_filter(2**27)


def segments_a_round(stand_in, resampler, kernel, n):
    """For each warp's load of proposed weights, how many 32-byte segments it touches."""
    stand_in.state.watch = kernel
    resampler(stand_in.cupy.asarray(np.random.default_rng(0).random(n)), seed=0)
    stand_in.state.watch = None
    loads = stand_in.state.loads
    by_thread = loads[np.argsort(loads[:, 0], kind="stable"), 1].reshape(
        -1, 32, 8 * (1 + resampler.B)
    )
    segments = np.sort(by_thread[:, :, 8:] // 32, axis=1)  # the first 8 are the chains' own weights
    return 1 + (np.diff(segments, axis=1) > 0).sum(axis=1)


def test_megopolis_reads_are_coalesced_and_metropolis_reads_are_not(stand_in):
    n = 2**17
    assert (segments_a_round(stand_in, rs.Megopolis(B=6), "megopolis_entry", n) == 4).all()
    assert segments_a_round(stand_in, rs.Metropolis(B=6), "metropolis_entry", n).mean() > 31.9
    assert segments_a_round(stand_in, rs.Megopolis(B=6), "megopolis_entry", n - 5).max() <= 6
