"""The CUDA device gives right answers. On a machine with a GPU these run on it."""

import numpy as np
import pytest
from scipy import special, stats

import pfgpu
from models.epidemic import Epidemic
from pfgpu import resamplers as rs
from pfgpu.devices import get_device
from pfgpu.distributions import Normal
from pfgpu.doctor import health
from pfgpu.experiments.quality import Cell
from pfgpu.experiments.subjects import built_in
from pfgpu.models import Kitagawa, LinearGaussian, LocalLevel
from resamplers.sorted_uniforms import SortedUniforms
from tests.support import (
    EVERY_RESAMPLER,
    affordable,
    assert_matches_kalman,
    assert_within_error,
    cpu_filter,
    kalman,
    tracking,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:the ESS collapsed")]
both_paths = pytest.mark.parametrize("compile", [True, False])


def gpu_filter(model, n, **options):
    return cpu_filter(model, n, device="cuda", **options)


@pytest.mark.parametrize("resampler", EVERY_RESAMPLER, ids=repr)
def test_ancestors_equal_the_cpus(cupy, resampler):
    rng = np.random.default_rng(0)
    for n in (1, 31, 33, 1000, 4096):
        for shape, size in (((n,), None), ((3, n), None), ((2, n), 2 * n + 5), ((n,), n // 2 + 1)):
            weights = rng.random(shape, np.float32) ** 3 * (rng.random(shape) < 0.8)
            weights[..., n // 2] = 0.9
            expected = resampler(weights, size, seed=n)
            for compile in (True, False):
                got = resampler(cupy.asarray(weights), size, seed=n, compile=compile)
                assert isinstance(got, cupy.ndarray)
                np.testing.assert_array_equal(cupy.asnumpy(got), expected)


def test_rejection_hands_over_row_by_row(cupy):
    weights = np.random.default_rng(0).random((4, 1000)) ** np.array([[1], [2000], [2], [3000]])
    got = rs.Rejection()(cupy.asarray(weights), seed=0)
    np.testing.assert_array_equal(cupy.asnumpy(got), rs.Rejection()(weights, seed=0))


def test_any_weights_stay_on_the_device_and_unchanged(cupy):
    class Foreign:
        def __init__(self, array):
            self.array = array

        def __dlpack__(self, **options):
            return self.array.__dlpack__(**options)

        def __dlpack_device__(self):
            return self.array.__dlpack_device__()

    base = np.random.default_rng(0).random(200)
    for weights, log in (
        (base * 1e-300, False),
        ((base * 1e-40).astype(np.float32), False),
        ((base * 50).astype(np.int16), False),
        (np.log(base) - 1e4, True),
    ):
        array = cupy.asarray(weights)
        for given in (array[::2], Foreign(array[::2])):
            got = cupy.asnumpy(rs.Systematic()(given, seed=0, log=log))
            np.testing.assert_array_equal(got, rs.Systematic()(weights[::2], seed=0, log=log))
        np.testing.assert_array_equal(cupy.asnumpy(array), weights)
    with pytest.raises(ValueError, match="NaN"):
        rs.Systematic()(cupy.asarray([1.0, np.nan]))


@both_paths
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"resampler": rs.Megopolis(epsilon=1e-3), "ess_threshold": 0.5},
        {"resampler": SortedUniforms(), "dtype": "float64", "estimate_after_resampling": False},
    ],
    ids=["default", "megopolis", "plug-in"],
)
def test_filter_matches_kalman(cupy, compile, options):
    model, z, inputs = tracking(9)
    pf = gpu_filter(model, affordable(4000, compile, "cuda"), batch=12, compile=compile, **options)
    result = pf.run(cupy.asarray(z), cupy.asarray(inputs), quantiles=[0.5], timed=True)
    assert (pf.device, pf.compiled) == ("cuda:0", compile)
    assert_matches_kalman(result, model, z, inputs)
    assert_within_error(result.quantiles[:, :, 0] - result.mean, 0)
    assert all(seconds > 0 for seconds in result.timings.values())


@pytest.mark.parametrize("n", [1, 31, 33, 1000])
def test_first_step_equals_the_cpus_to_rounding(cupy, n):
    on_gpu, on_cpu = gpu_filter(Kitagawa(), n, batch=2), cpu_filter(Kitagawa(), n, batch=2)
    for pf in (on_gpu, on_cpu):
        pf.predict()
        pf.update(2.0)
    np.testing.assert_allclose(cupy.asnumpy(on_gpu.particles), on_cpu.particles, atol=2e-3)
    np.testing.assert_allclose(on_gpu.estimate().mean, on_cpu.estimate().mean, atol=2e-3)


@both_paths
def test_a_simulator_agrees_with_the_cpu(cupy, compile):
    runs = [
        make(Epidemic(), 500, batch=10, compile=compile).run([1, 6, 26])
        for make in (gpu_filter, cpu_filter)
    ]
    error = runs[1].mean.std(axis=0, ddof=1) / np.sqrt(10)
    assert_within_error(runs[0].mean, runs[1].mean.mean(axis=0), error)


@pytest.mark.filterwarnings("ignore:the model's log_likelihood runs on the host")
@both_paths
def test_tables_and_scipy_work(cupy, compile):
    class Mapped(LocalLevel):
        heights = np.linspace(-3, 3, 7)

        def observation(self, x, t, u):
            cell = np.clip(np.floor(x + 3.5), 0, 6).astype(int)
            return Normal(self.heights[cell] + np.interp(x, [-9, 9], [-1, 1]), 1.0)

    class Scored(LocalLevel):
        def log_likelihood(self, z, x, t, u):
            return stats.norm.logpdf(z, special.erf(x))

    for model, how in ((Mapped(1, 1, 0, 1), compile), (Scored(1, 1, 0, 1), False)):
        got = gpu_filter(model, 2000, batch=10, compile=how).run([0.5, 1.0])
        assert_within_error(
            got.mean, cpu_filter(model, 2**18, compile=how).run([0.5, 1.0]).mean, 0.003
        )


@both_paths
def test_a_fault_leaves_the_filter_at_the_step_before(cupy, compile, tmp_path):
    z = np.array([[0.0, 1.0, 0.5, 1.0], [0.0, 1.0, 1e30, 1.0]])
    pf, whole = (
        gpu_filter(Kitagawa(), 100, batch=2, compile=compile, resampler=rs.Rejection())
        for _ in "ab"
    )
    with pytest.raises(
        pfgpu.FilterError, match="step 3 in filter 1: all weights are zero"
    ) as caught:
        pf.run(z)
    np.testing.assert_array_equal(caught.value.result.mean, whole.run(z[:, :2]).mean)
    pf.save(tmp_path / "saved")
    pf.run(z[0])
    pf.restore(tmp_path / "saved")
    np.testing.assert_array_equal(pf.run(z[0]).mean, whole.run(z[0]).mean)
    assert cupy.asnumpy(pf.log_weights).shape == (2, 100)


def test_a_large_model_needs_no_large_argument_list(cupy):
    model = LinearGaussian(0.5 * np.eye(30), np.eye(30), np.eye(5, 30), 9 * np.eye(5))
    z = pfgpu.simulate(model, 2, seed=0)[1]
    assert_matches_kalman(gpu_filter(model, 1000, batch=12).run(z), model, z)


def test_doctor_and_the_quality_study_run(cupy):
    device = get_device("cuda")
    findings = list(health.checks(device, None, {"megopolis": rs.Megopolis(B=4)}, 256))
    assert len(findings) == 16 and [finding for finding in findings if not finding[2]] == []
    on_gpu, on_cpu = (
        Cell(built_in("megopolis"), where, "gaussian", 1, 256, 1, 8, 0).measure()
        for where in (device, get_device("cpu"))
    )
    assert on_gpu["mse"] == pytest.approx(on_cpu["mse"], rel=1e-12)


@pytest.mark.parametrize("graphs", ["1", "0"])
@pytest.mark.parametrize("n", [7, 33, 1100])
def test_the_likelihood_is_unbiased_at_sizes_that_fill_no_warp_or_block(
    cupy, n, graphs, monkeypatch
):
    monkeypatch.setenv("PFGPU_GRAPHS", graphs)
    model = LinearGaussian(A=0.9, Q=0.3, H=1, R=4)
    z = pfgpu.simulate(model, 8, seed=0)[1]
    result = gpu_filter(model, n, batch=200).run(z)
    assert_within_error(np.exp(result.log_likelihood - kalman(model, z)[2].sum()), 1)


def test_steps_on_a_stream_of_their_own_take_observations_from_either_side(cupy):
    z = pfgpu.simulate(Kitagawa(), 24, seed=0)[1]
    expected = cpu_filter(Kitagawa(), 100, device="cuda").run(z).mean
    with cupy.cuda.Stream(non_blocking=True):
        pf, there = cpu_filter(Kitagawa(), 100, device="cuda"), cupy.asarray(z)
        means = [pf.step((z if k % 3 else there)[k]).mean for k in range(24)]
    np.testing.assert_array_equal(means, expected)
