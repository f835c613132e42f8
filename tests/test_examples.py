"""The larger models in models/."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

import pfgpu
from models import cholera, robot
from pfgpu.devices import to_numpy
from scripts.benchmarks.costs import found_itself
from tests.support import assert_within_error, cpu_filter, paths

GROWTH = np.column_stack([2_420_656 + 1640 * np.arange(1, 25), np.full(24, 19_680)])


def test_the_seasons_are_periodic_cubic_splines():
    years = (np.arange(12)[:, None] / 12 + cholera.STARTS).ravel()
    bump = BSpline.basis_element(np.arange(-2, 3) / 6, extrapolate=False)
    expected = [np.nan_to_num(bump((years - (k + 0.5) / 6 + 0.5) % 1 - 0.5)) for k in range(6)]
    np.testing.assert_allclose(cholera.seasons().reshape(-1, 6).T, expected, atol=1e-12)


def test_cholera_in_float32_kernels_agrees_with_float64_arrays(device):
    z = pfgpu.simulate(cholera.Cholera(), 24, seed=0, inputs=GROWTH)[1]
    fast = cpu_filter(cholera.Cholera(), 1000, batch=8, device=device).run(z, GROWTH)
    plain = cpu_filter(cholera.Cholera(), 1000, batch=8, compile=False, dtype="float64").run(
        z, GROWTH
    )
    assert_within_error(
        fast.log_likelihood, plain.log_likelihood.mean(), plain.log_likelihood.std(ddof=1) / 8**0.5
    )
    # With no deaths from cholera, and no noise to overshoot zero, nobody is lost or made up.
    harmless = cpu_filter(cholera.Cholera(cholera_mortality=0, noise=0.01), 32, device=device)
    people = harmless.run(np.full(24, np.nan), GROWTH).mean[:, :6].sum(axis=1)
    np.testing.assert_allclose(people, GROWTH[:, 0], rtol=480 * np.finfo(np.float32).eps / 2)


@pytest.mark.filterwarnings("ignore::pfgpu.FilterWarning")  # one short search is not to be trusted
def test_cholera_is_traced_by_the_chunk_in_a_filter_and_in_a_search(caplog):
    caplog.set_level("INFO", "pfgpu")
    z, start = pfgpu.simulate(cholera.Cholera(), 24, seed=0, inputs=GROWTH)[1], {"b2": 6, "w1": -2}
    fit = pfgpu.inference.if2(
        cholera.Cholera, z, start, inputs=GROWTH, n_particles=256, iterations=2, compile=True
    )
    assert fit.params["b2"] != 6 and "a step at a time" not in caplog.text


@paths
def test_the_robots_beam_model_is_the_mixture(compile, device):
    (_, _, scan), model = next(robot.drive(1, np.random.default_rng(0))), robot.Robot(trust=0.01)
    pf = cpu_filter(model, 500, compile=compile, device=device, dtype="float64")
    pf.update(scan)
    x = to_numpy(pf.particles)
    centres, rays = (
        (x[:, :2] // 0.1 + 0.5) * 0.1,
        (x[:, 2:] // (np.pi / 90) + 0.5 + 3 * np.arange(60)) * np.pi / 90,
    )
    gaps = (scan - robot.cast(centres[:, :1], centres[:, 1:], rays)) / 0.3
    expected = 0.01 * np.log(
        0.9 * np.exp(-(gaps**2) / 2) / (0.3 * np.sqrt(2 * np.pi)) + 0.1 / 8
    ).sum(axis=1)
    assert (
        np.median(abs(to_numpy(pf.log_weights) - (expected - np.logaddexp.reduce(expected)))) < 1e-3
    )


@pytest.mark.filterwarnings("ignore:the ESS collapsed")
def test_the_robot_finds_itself_again_after_a_kidnapping(tmp_path, capsys):
    robot.main(str(tmp_path / "robot.png"))
    distances = [float(line.split()[-5]) for line in capsys.readouterr().out.splitlines()]
    assert len(distances) == 2 and max(distances) < 0.25 and (tmp_path / "robot.png").stat().st_size


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the ESS collapsed")
def test_the_robot_finds_itself_in_95_of_100_runs():
    assert sum(found_itself(seed, device="cpu") for seed in range(100)) >= 95
