"""The filter against independent oracles."""

import numpy as np
import pytest
from scipy.special import logsumexp
from statsmodels.tsa.statespace.structural import UnobservedComponents

import pfgpu
from models.bearings import Bearings
from models.epidemic import Epidemic
from models.volatility import StochasticVolatility
from pfgpu import resamplers as rs
from pfgpu.distributions import MultivariateNormal, Normal
from pfgpu.experiments import exact_filter
from pfgpu.models import Kitagawa, LinearGaussian, LocalLevel
from tests.support import (
    ROOT,
    assert_matches_kalman,
    assert_within_error,
    cpu_filter,
    kalman,
    tracking,
)

paths = pytest.mark.parametrize("compile", [True, False])
NILE = pfgpu.read_observations(ROOT / "data/nile.csv")


def test_the_kalman_oracle_agrees_with_statsmodels():
    theirs = UnobservedComponents(NILE, "local level", loglikelihood_burn=0)
    theirs.ssm.initialize_known([0], [[1e7]])
    theirs = theirs.filter([15099, 1469.1])
    mean, var, increments = kalman(LinearGaussian(1, 1469.1, 1, 15099, 0, 1e7 - 1469.1), NILE)
    np.testing.assert_allclose(mean[:, 0], theirs.filtered_state[0], rtol=1e-7)
    assert (increments.sum(), theirs.llf) == pytest.approx((-641.5856, -641.5856), abs=1e-4)
    assert (mean[-1, 0], var[-1, 0]) == pytest.approx((798.37, 4032.2), abs=0.05)


@pytest.mark.parametrize("threshold", [0.1, 0.5, 1])
def test_the_nile(threshold):
    model = LocalLevel(15099, 1469.1, 0, initial_variance=1e7 - 1469.1)
    result = cpu_filter(model, 2**15, batch=24, ess_threshold=threshold).run(NILE)
    assert_within_error(np.exp(result.log_likelihood + 641.5856), 1)
    assert_within_error(result.mean[:, -1], 798.37)
    assert_within_error(result.var[:, -1], 4032.2)
    assert (result.resampled == ((result.ess < threshold * 2**15) | (threshold == 1))).all()
    assert result.resampled.any() and result.resampled.all() == (threshold == 1)


@pytest.mark.filterwarnings("ignore:the ESS collapsed")
@pytest.mark.slow
def test_the_boarding_school_epidemic():
    counts = pfgpu.read_observations(ROOT / "data/influenza.csv", "in_bed")
    assert counts.tolist() == [1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4]
    runs = cpu_filter(Epidemic(), 2**18, batch=16).run(counts).log_likelihood
    estimate = logsumexp(runs) - np.log(len(runs))
    error = np.exp(runs - estimate).std(ddof=1) / np.sqrt(len(runs))
    assert error < 0.25 and abs(estimate + 74.58) < 3.5 * np.hypot(error, 0.10)


@paths
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dtype": "float64", "ess_threshold": 0.5},
        {"estimate_after_resampling": False, "resampler": rs.Residual()},
        {"ess_threshold": 0.3, "resampler": rs.Rejection()},
    ],
    ids=str,
)
def test_tracking_with_inputs_and_missing_values(compile, options):
    model, z, inputs = tracking()
    result = cpu_filter(model, 8000, batch=24, compile=compile, **options).run(z, inputs)
    assert_matches_kalman(result, model, z, inputs)
    assert (result.log_likelihood_increments[:, 7] == 0).all()


def test_never_resampling_is_importance_sampling():
    model = LinearGaussian(0.9, 1, 1, 4)
    z = pfgpu.simulate(model, 5, seed=0)[1]
    result = cpu_filter(model, 10_000, batch=24, ess_threshold=0).run(z)
    assert not result.resampled.any()
    assert_matches_kalman(result, model, z)


def test_thirty_components_observed_in_five():
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(30, 30)) / 8
    model = LinearGaussian(
        mixing, mixing @ mixing.T, rng.normal(size=(5, 30)) / 6, 3 * np.eye(5) + 1
    )
    z = pfgpu.simulate(model, 4, seed=0)[1]
    z[1, [0, 3]] = np.nan
    assert_matches_kalman(cpu_filter(model, 8000, batch=24).run(z), model, z)


class Spelled(pfgpu.Model):
    """One linear model, with its observation written in several ways."""

    same = LinearGaussian([[1, 1], [0, 1]], np.diag([0, 0.25]), np.eye(2), np.diag([4, 1]))

    def initial(self):
        return Normal(0, 1), Normal(0, 1)

    def transition(self, x, t, u):
        position, velocity = x
        return position + velocity, Normal(velocity, 0.5)

    def observation(self, x, t, u):
        return Normal(x[0], 2), Normal(x[1], 1)


class ByVector(Spelled):
    def observation(self, x, t, u):
        return Normal(x, [2, 1])


class ByMatrix(Spelled):
    def observation(self, x, t, u):
        return MultivariateNormal(x, np.diag([4, 1]))


class ByParticlesMatrix(Spelled):
    def observation(self, x, t, u):
        return MultivariateNormal(x, [[4 + 0 * x[0], 0], [0, 1]])


class Simulator:  # need not derive from Model
    def sample_initial(self, rng):
        return Normal(0, 1).sample(rng, 2)

    def sample_transition(self, x, t, u, rng):
        return x[0] + x[1], Normal(x[1], 0.5).sample(rng)

    def log_likelihood(self, z, x, t, u):
        return Normal(x[0], 2).log_prob(z[0]) + Normal(x[1], 1).log_prob(z[1])


@paths
@pytest.mark.parametrize("kind", [Spelled, ByVector, ByMatrix, ByParticlesMatrix, Simulator])
def test_each_series_of_a_batch_misses_its_own_values(kind, compile):
    series = np.stack([pfgpu.simulate(Spelled(), 5, seed=seed)[1] for seed in (0, 1)])
    series[0, 1, 0] = series[1, 1, 1] = series[0, 2] = series[1, 3, 0] = np.nan
    result = cpu_filter(kind(), 4000, batch=32, compile=compile).run(np.tile(series, (16, 1, 1)))
    for k, z in enumerate(series):
        mean, _, increments = kalman(Spelled.same, z)
        assert_within_error(result.mean[k::2], mean)
        assert_within_error(np.exp(result.log_likelihood[k::2] - increments.sum()), 1)


@pytest.mark.parametrize(
    "model", [Kitagawa(), StochasticVolatility()], ids=lambda m: type(m).__name__
)
def test_nonlinear_models_match_the_grid_filter(model):
    z = pfgpu.simulate(model, 25, seed=0)[1]
    exact, result = exact_filter(model, z), cpu_filter(model, 2**16, batch=24).run(z)
    assert_within_error(result.mean, exact.mean)
    assert_within_error(np.exp(result.log_likelihood - exact.log_likelihood), 1)


def test_bearings_agree_between_the_paths():
    z = pfgpu.simulate(Bearings(), 10, seed=0)[1]
    kernels, arrays = (
        cpu_filter(Bearings(), 8000, batch=16, compile=c, seed=c * 1).run(z) for c in (True, False)
    )
    assert_within_error(kernels.mean - arrays.mean, 0)


@paths
@pytest.mark.parametrize(
    "options", [{}, {"ess_threshold": 0.5}, {"estimate_after_resampling": False}], ids=str
)
def test_quantiles(compile, options):
    model = LinearGaussian([[1, 1], [0, 1]], np.eye(2), [1, 0], 2)
    z = pfgpu.simulate(model, 5, seed=0)[1]
    result = cpu_filter(model, 8000, batch=16, compile=compile, **options).run(
        z, quantiles=[0.05, 0.5, 0.95]
    )
    mean, var, _ = kalman(model, z)
    assert_within_error(
        result.quantiles, mean[:, None] + np.sqrt(var)[:, None] * [[-1.644854], [0], [1.644854]]
    )


@paths
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_moments_are_accurate_far_from_the_origin(compile, dtype):
    class Wide(LocalLevel):  # nearly all particles, the first among them, are far from the mass
        def initial(self):
            return Normal(1e4, 50)

    pf = cpu_filter(Wide(0.25, 0), 50_001, compile=compile, dtype=dtype)
    pf.predict()
    for stage in (lambda: pf.update(1e4), pf.resample):
        stage()
        x, w = pf.particles.astype(float), np.exp(pf.log_weights.astype(float))
        mean = np.average(x, weights=w)
        assert w.sum() == pytest.approx(1, rel=1e-5)
        assert pf.estimate().mean == pytest.approx(mean, abs=1e-6)
        assert pf.estimate().var == pytest.approx(np.average((x - mean) ** 2, weights=w), rel=1e-5)


def test_simulated_data_follow_the_models_equations():
    x, z = pfgpu.simulate(Kitagawa(), 3000, seed=0)
    drift = x[:-1] / 2 + 25 * x[:-1] / (1 + x[:-1] ** 2) + 8 * np.cos(1.2 * np.arange(2, 3001))
    assert_within_error((x[1:] - drift) ** 2, 10)
    assert_within_error((z - x**2 / 20) ** 2, 1)
    np.testing.assert_array_equal(pfgpu.simulate(Kitagawa(), 5, seed=0)[1], z[:5])
