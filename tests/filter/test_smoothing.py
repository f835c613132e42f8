"""Smoothing and forecasts."""

import numpy as np
import pytest
from scipy import stats

import pfgpu
from models.epidemic import Epidemic
from pfgpu import smoothing
from pfgpu.distributions import Normal
from pfgpu.models import Kitagawa, LinearGaussian, LocalLevel
from tests.support import (
    ROOT,
    Guidable,
    affordable,
    assert_within_error,
    cpu_filter,
    kalman,
    kalman_smoother,
    model_of,
    paths,
    tracking,
)

EXACT = LinearGaussian(A=0.9, Q=1, H=1, R=0.25)
Z = pfgpu.simulate(EXACT, 10, seed=0)[1][:, 0]
Z[[2, 6]] = np.nan


@pytest.fixture
def stretches(monkeypatch):
    """Even a small history is kept in stretches."""
    monkeypatch.setattr(smoothing, "_SMALL_HISTORY", 1)


def assert_matches(result, mean, var):
    assert_within_error(result.mean, mean.reshape(result.mean.shape[1:]))
    assert_within_error(result.var, var.reshape(result.var.shape[1:]))


@paths
@pytest.mark.parametrize("method", ["backward", "genealogy"])
@pytest.mark.parametrize(
    "options", [{}, {"ess_threshold": 0.5, "guided": True}, {"auxiliary": True}], ids=str
)
def test_a_scalar_matches_the_kalman_smoother(compile, method, options, device, stretches):
    pf, same = (
        cpu_filter(
            Guidable(),
            affordable(4000, compile, device),
            batch=12,
            compile=compile,
            device=device,
            **options,
        )
        for _ in "ab"
    )
    result = pf.smooth(Z, method=method, quantiles=[0.5])
    mean, var = kalman_smoother(EXACT, Z)
    assert_matches(result, mean, var)
    assert_within_error(result.quantiles[..., 0], mean[:, 0])
    np.testing.assert_array_equal(result.filtered.mean, same.run(Z).mean)
    assert pf.step(1.0).mean.tolist() == same.step(1.0).mean.tolist()


@paths
@pytest.mark.parametrize("singular", [False, True])
def test_a_vector_with_inputs_matches_it_too(compile, singular, device, stretches):
    model, z, inputs = tracking(9)
    model.Q = model.Q + (0 if singular else 0.3 * np.eye(4))
    result = cpu_filter(
        model, affordable(8000, compile, device), batch=12, compile=compile, device=device
    ).smooth(z, inputs)
    assert_matches(result, *kalman_smoother(model, z, inputs))


@paths
@pytest.mark.parametrize(("lag", "options"), [(0, {}), (2, {}), (3, {"auxiliary": True})])
def test_a_lag_sees_just_that_far(compile, lag, options, device, stretches):
    result = cpu_filter(
        Guidable(),
        affordable(4000, compile, device),
        batch=12,
        compile=compile,
        device=device,
        **options,
    ).smooth(Z, lag=lag)
    rows = [[own[t] for own in kalman_smoother(EXACT, Z[: t + lag + 1])] for t in range(len(Z))]
    assert_matches(result, *np.swapaxes(rows, 0, 1))


@paths
def test_kitagawa_matches_a_grid_smoother(compile, device):
    model, grid = Kitagawa(), np.linspace(-35, 35, 1401)
    z, belief, filtered = pfgpu.simulate(model, 8, seed=2)[1], stats.norm.pdf(grid, 0, 2), []
    moves = [
        stats.norm.pdf(
            grid, (grid / 2 + 25 * grid / (1 + grid**2) + 8 * np.cos(1.2 * t))[:, None], 10**0.5
        )
        for t in range(1, 9)
    ]
    for move, value in zip(moves, z, strict=True):
        belief = belief @ move * stats.norm.pdf(value, grid**2 / 20)
        filtered.append(belief := belief / belief.sum())
    smoothed = [filtered[-1]]
    for move, belief in zip(moves[:0:-1], filtered[-2::-1], strict=True):
        smoothed.insert(0, belief * (move @ (smoothed[0] / (belief @ move + 1e-300))))
    result = cpu_filter(
        model, affordable(20_000, compile, device), batch=12, compile=compile, device=device
    ).smooth(z)
    assert_within_error(result.mean, smoothed @ grid, 1e-3)


def test_offers_follow_the_weights_whatever_a_paths_own_place():
    """Four particles, where an offer that depended on the path would be far from this."""
    start, z = np.array([-1.5, -0.2, 0.4, 2.0]), 0.7
    model = model_of(
        transition=lambda self, x, t, u: Normal(x, np.where(t == 1, 1e-6, 1.0)),
        observation=lambda self, x, t, u: Normal(x, 1.5),
    )
    pf = cpu_filter(model, 4, ess_threshold=0, dtype="float64")
    pf.set_particles(start)
    paths = pf.smooth([z, None], n_paths=400_000).paths
    weights, later = stats.norm.pdf(z, start, 1.5), pf.particles
    weights /= weights.sum()
    density = stats.norm.pdf(later[:, None], start)  # of each later particle, from each earlier one
    moves = weights * np.minimum(1, density / np.diag(density)[:, None])
    expected = weights[:, None] * (moves + np.diag(1 - moves.sum(axis=1)))
    i, j = (abs(paths[:, k, None] - own).argmin(axis=1) for k, own in ((1, later), (0, start)))
    counts = np.bincount(4 * i + j, minlength=16)
    assert stats.chisquare(counts, expected.ravel() * len(paths)).pvalue > 1e-4


def test_the_nile():
    z = pfgpu.read_observations(ROOT / "data/nile.csv", "volume")
    result, rows = cpu_filter(LocalLevel(), 2**15, batch=12).smooth(z), [0, 27, 49, 99]
    assert_within_error(result.mean[:, rows], [1111.22, 999.59, 834.76, 798.37])
    assert_within_error(result.var[:, rows], [4030.53, 2326.76, 2326.76, 4032.16])


@paths
def test_paths_are_whole_series(compile, device):
    result = cpu_filter(Guidable(), 3000, batch=12, compile=compile, device=device).smooth(
        Z, n_paths=3000
    )
    np.testing.assert_allclose(result.paths.mean(axis=1), result.mean, atol=1e-6)
    distinct = [len(np.unique(column)) for column in result.paths[0].T]
    assert np.abs(result.distinct[0] - distinct).max() <= 2  # two particles may be equal in float32
    covs = kalman(EXACT, Z, full=True)[1][:, 0, 0]
    together = 0.9 * covs[2] / (0.81 * covs[2] + 1) * kalman_smoother(EXACT, Z)[1][3, 0]
    assert_within_error([np.cov(own[:, 2], own[:, 3])[0, 1] for own in result.paths], together)
    assert cpu_filter(Guidable(), 500, compile=compile).smooth(Z[:3], n_paths=7).paths.shape == (
        7,
        3,
    )


def test_keeping_stretches_changes_nothing(monkeypatch):
    whole = cpu_filter(Guidable(), 999, auxiliary=True).smooth(Z)
    monkeypatch.setattr(smoothing, "_SMALL_HISTORY", 1)
    np.testing.assert_array_equal(
        cpu_filter(Guidable(), 999, auxiliary=True).smooth(Z).mean, whole.mean
    )


def test_distinct_particles_are_counted_once_where_several_cores_mark_them():
    result = cpu_filter(EXACT, 100_003, dtype="float64").smooth(Z, n_paths=100_003)
    columns = result.paths[..., 0].T
    assert result.distinct.tolist() == [len(np.unique(column)) for column in columns]


def test_few_distinct_particles_are_told_and_backward_has_many():
    z = pfgpu.simulate(Guidable(), 300, seed=0)[1]
    with pytest.warns(pfgpu.FilterWarning, match="only . distinct.*lag=.*backward"):
        cpu_filter(Guidable(), 2000, guided=True, resampler=pfgpu.resamplers.Multinomial()).smooth(
            np.tile(z, 5), method="genealogy"
        )
    assert cpu_filter(Guidable(), 2000, guided=True).smooth(z).distinct.min() > 200


@pytest.mark.parametrize(
    ("model", "options", "complaint"),
    [
        (Epidemic(), {"method": "backward"}, "simulator.*genealogy"),
        (model_of(), {"method": "backward"}, "plain expression.*genealogy"),
        (Guidable(), {"method": "best"}, "method must be one of"),
        (Guidable(), {"lag": -1}, "lag must be"),
        (Guidable(), {"lag": 1, "n_paths": 5}, "cannot go with lag"),
        (Guidable(), {"n_paths": 10**9}, r"paths of 1,000 steps would need [\d,.]+ GiB"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_work(model, options, complaint):
    pf = cpu_filter(model, 50)
    with pytest.raises((ValueError, pfgpu.DeviceError), match=complaint):
        pf.smooth(np.ones(1000), **options)
    assert pf.t == 0


def test_steps_that_cannot_be_taken_again_are_an_error(stretches):
    model = model_of(transition=lambda self, x, t, u: Normal(x + np.random.normal(0, 0.1), 1))
    with (
        pytest.warns(pfgpu.FilterWarning, match="side effect"),
        pytest.raises(pfgpu.FilterError, match="took them again"),
    ):
        cpu_filter(model, 500).smooth(np.zeros(9))


@paths
@pytest.mark.parametrize("threshold", [0, 1])
def test_a_forecast_matches_kalman_and_leaves_the_filter_alone(compile, threshold, device):
    model, z, inputs = tracking(9)
    pf, same = (
        cpu_filter(
            model,
            affordable(4000, compile, device),
            batch=12,
            compile=compile,
            ess_threshold=threshold,
            device=device,
        )
        for _ in "ab"
    )
    pf.run(z[:3], inputs[:3]), same.run(z[:3], inputs[:3])
    forecast = pf.forecast(6, inputs[3:], quantiles=[0.9])
    mean, var, _ = (own[3:] for own in kalman(model, np.r_[z[:3], np.full((6, 2), np.nan)], inputs))
    assert_matches(forecast.states, mean, var)
    assert_matches(forecast.observations, mean[:, :2], var[:, :2] + np.diag(model.R))
    assert_within_error(forecast.states.quantiles[:, :, 0], stats.norm.ppf(0.9, mean, np.sqrt(var)))
    assert (
        forecast.states.t.tolist() == list(range(4, 10))
        and "observation_q0.9_1" in forecast.to_pandas()
    )
    with pytest.raises(ValueError, match="the forecast needs inputs"):
        pf.forecast(2)
    np.testing.assert_array_equal(pf.step(z[3], inputs[3]).mean, same.step(z[3], inputs[3]).mean)


def test_plots_and_a_model_with_no_observation():
    model = model_of(
        transition=Guidable.transition, log_likelihood=lambda self, z, x, t, u: -((z - x) ** 2)
    )
    del type(model).observation
    pf = cpu_filter(model, 2000)
    result, forecast = pf.smooth(Z), pf.forecast(3, quantiles=[0.05, 0.25, 0.75, 0.95])
    panel = result.plot(forecast=forecast).axes[0]
    assert forecast.observations is None and list(result.to_pandas()) == ["mean", "var", "distinct"]
    assert [line.get_label() for line in panel.lines] == [
        "filtered mean",
        "smoothed mean",
        "forecast mean",
    ]
    assert len(panel.collections) == 4 and panel.lines[2].get_xdata().tolist() == [11, 12, 13]
