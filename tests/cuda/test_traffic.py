"""What the CUDA path launches, copies and reads, as the simulated GPU counts it."""

import time

import numpy as np
import pytest

import pfgpu
from pfgpu import resamplers as rs
from pfgpu.devices import cuda, get_device
from pfgpu.distributions import Normal
from pfgpu.doctor.gpu import BYTES_A_PARTICLE
from pfgpu.models import Kitagawa, LocalLevel
from tests.support import cpu_filter

pytestmark = [
    pytest.mark.filterwarnings("ignore:(the ESS collapsed|B = )"),
    pytest.mark.usefixtures("simulator"),
]
Z = pfgpu.simulate(Kitagawa(observation_variance=25), 1100, seed=0)[1]


def gpu_filter(n=100, device="cuda", **options):
    return cpu_filter(Kitagawa(observation_variance=25), n, device=device, **options)


@pytest.mark.parametrize("graphs", ["1", "0"])
@pytest.mark.parametrize(
    ("options", "kernels"),
    [
        ({"resampler": rs.Megopolis(B=8)}, 4),
        ({"resampler": rs.Systematic()}, 5),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ({"resampler": rs.Megopolis(), "batch": 3}, 4),
                ({"resampler": rs.Megopolis(), "ess_threshold": 0.5}, 6),
                ({"resampler": rs.Metropolis(), "estimate_after_resampling": False}, 6),
                ({"resampler": rs.Stratified()}, 5),
                ({"resampler": rs.Multinomial()}, 7),
                ({"resampler": rs.Rejection()}, 6),
                ({"resampler": rs.Residual()}, 10),
            ]
        ),
    ],
    ids=str,
)
def test_a_step_only_launches(simulator, options, kernels, graphs, monkeypatch):
    monkeypatch.setenv("PFGPU_GRAPHS", graphs)
    pf, logs = gpu_filter(**options), []
    pf.run(Z[:101]), pf.run(Z[:10])
    for steps in (10, 30):
        with simulator.watching() as (counts, _):
            pf.run(Z[:steps])
        logs.append(counts)
    extra = logs[1] - logs[0]
    del extra["bytes_copied"]  # the observations and the estimates, which go together
    assert extra == {"launches": 20 * kernels} | ({"graph_launches": 20} if graphs == "1" else {})
    assert logs[0]["allocations"] == logs[0]["captures"] == 0


def test_step_soon_replays_a_graph_too(simulator):
    pf = gpu_filter()
    for z in Z[:14]:
        pf.step(z)
    with simulator.watching() as (counts, _):
        pf.step(Z[14])
    assert (counts["graph_launches"], counts["launches"], counts["allocations"]) == (1, 5, 0)


def test_systematic_moves_at_most_44_bytes_a_particle(simulator):
    pf = gpu_filter(n := 2**17)
    with simulator.watching() as (_, launched):
        pf.step(Z[0])
    ours = [launch for launch in launched if not launch.kernel.startswith("cupy")]
    assert len(ours) == 5
    # A particle with no offspring is not read again, so it can be less than the count on paper.
    assert BYTES_A_PARTICLE - 4 < sum(launch.bytes for launch in ours) / n <= 44


@pytest.mark.slow
def test_many_small_filters_fill_the_card_as_one_large_one_does(simulator):
    threads = []
    for pf in (gpu_filter(1024, batch=800), gpu_filter(1024 * 800)):
        with simulator.watching() as (_, launched):
            pf.step(Z[0])
        threads.append(
            [(x.kernel, x.blocks, x.threads) for x in launched if not x.kernel.startswith("cupy")]
        )
    assert threads[0] == threads[1] and min(blocks for _, blocks, _ in threads[0]) >= 800


@pytest.mark.parametrize("resampler", [rs.Systematic(), rs.Megopolis()], ids=repr)
def test_graphs_and_the_order_of_blocks_change_nothing(simulator, resampler, monkeypatch):
    results = []
    for seed, graphs in enumerate("110"):
        monkeypatch.setenv("PFGPU_GRAPHS", graphs)
        simulator.seed(seed)
        result = gpu_filter(5000, batch=2, resampler=resampler).run([*Z[:6], None, *Z[7:12]])
        results.append((result.mean.tolist(), result.var.tolist(), result.log_likelihood.tolist()))
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize(("how", "complaint"), [(1, "error 900"), (2, "other numbers")])
def test_graphs_that_fail_give_way_to_plain_launches(simulator, how, complaint, monkeypatch):
    simulator.controls.graphs_broken = how
    with pytest.warns(pfgpu.FilterWarning, match=f"one by one.*{complaint}") as caught:
        got = [gpu_filter().run(Z[:9]).mean for _ in range(2)]
    monkeypatch.setenv("PFGPU_GRAPHS", "0")
    assert len(caught) == 1
    np.testing.assert_array_equal(got, [gpu_filter().run(Z[:9]).mean] * 2)


def test_timings_are_the_devices_however_slow_the_host_is(monkeypatch):
    """The simulated device takes 2 us a launch and a little more, by its own clock."""
    pf, launch = gpu_filter(), cuda._Bound.__call__

    def slowly(self, clock):
        launch(self, clock)
        time.sleep(1e-4)

    monkeypatch.setattr(cuda._Bound, "__call__", slowly)
    pf.run(Z[:6], timed=True)  # it learns how long the host takes
    best = min(pf.run(Z[:1], timed=True).timings["resample"] for _ in range(20))
    assert 3 * 2e-6 <= best < 1e-5


@pytest.mark.slow
def test_results_come_back_in_chunks_and_observations_stay_where_they_are(simulator, cupy):
    pf, found = gpu_filter(), []
    pf.run(Z)
    for given in (Z, cupy.asarray(Z)):
        with simulator.watching() as (counts, _):
            pf.run(given)
        found.append(counts["waits"])
    assert max(found) < 20


@pytest.mark.slow
def test_each_device_has_its_own_stream(simulator, cupy):
    pf, expected = gpu_filter(device="cuda:1"), gpu_filter().run(Z[:6]).mean
    with cupy.cuda.Stream(non_blocking=True):  # device 0's, which has yet to write the observations
        z = cupy.asarray(Z[:6] / 2) * 2
        np.testing.assert_array_equal(pf.run(z).mean, expected)
    assert pf.particles.device.id == 1 and cupy.cuda.runtime.getDevice() == 0
    with cupy.cuda.Device(1), cupy.cuda.Stream(non_blocking=True):
        weights = cupy.asarray(np.ones(5))
        assert gpu_filter(device="auto").device == "cuda:1"
        np.testing.assert_array_equal(gpu_filter().run(Z[:6]).mean, expected)
        assert rs.Systematic()(weights).device.id == 1
    with pytest.raises(pfgpu.DeviceError, match="no cuda:2"):
        gpu_filter(device="cuda:2")
    with pytest.raises(pfgpu.DeviceError, match=r"GiB of memory, and cuda:0 has [\d.]+ GiB"):
        gpu_filter(2**29)


@pytest.mark.slow
def test_restore_waits_for_its_stream(cupy, tmp_path):
    saved, pf = gpu_filter(), gpu_filter(seed=1)
    saved.save(tmp_path / "saved")
    cupy.cuda.set_allocator(cupy.cuda.MemoryPool().malloc)  # with which a free does not wait
    with cupy.cuda.Stream(non_blocking=True):
        pf.restore(tmp_path / "saved")
    np.testing.assert_array_equal(pf.particles.get(), saved.particles.get())


def test_auto_takes_the_cpu_when_nvrtc_is_unusable(cupy, monkeypatch):
    def broken(*_):
        raise RuntimeError("libnvrtc.so.12: cannot open shared object file")

    monkeypatch.setattr(cuda, "_module", broken)
    with pytest.warns(pfgpu.FilterWarning, match="on the CPU.*NVRTC.*libnvrtc.*'cuda12'"):
        assert get_device("auto").name == "cpu"


@pytest.mark.slow
def test_a_detour_through_the_host_is_announced(simulator):
    class Sinc(LocalLevel):
        def observation(self, x, t, u):
            return Normal(np.sinc(x), 1.0)

    with pytest.warns(pfgpu.FilterWarning, match=r"on the host.*test_traffic\.py:\d+") as caught:
        cpu_filter(Sinc(1, 1, 0, 1), 200, device="cuda", compile=False).run([0.0, 1.0])
    assert len(caught) == 1


@pytest.mark.slow
def test_megopolis_reads_are_coalesced_and_metropolis_reads_are_not(simulator, cupy):
    def sectors(resampler, n):
        """How many loads by a whole warp touch each number of 32-byte sectors."""
        with simulator.watching() as (_, launched):
            resampler(cupy.asarray(np.random.default_rng(0).random(n)), seed=0)
        return np.array(
            next(x.loads for x in launched if x.kernel == type(resampler).__name__.lower())
        )

    n, proposals = 2**17, 6 * 2**17 // 32
    coalesced = sectors(rs.Megopolis(B=6), n)
    assert coalesced[4] >= proposals and not coalesced[5:].any()
    assert sectors(rs.Metropolis(B=6), n)[31:].sum() > 0.99 * proposals
    assert not sectors(rs.Megopolis(B=6), n - 5)[7:].any()
