"""A step that goes wrong says so, and loses nothing."""

import numpy as np
import pytest

import pfgpu
from pfgpu import resamplers as rs
from pfgpu.distributions import Normal, Uniform
from pfgpu.models import LocalLevel
from tests.support import cpu_filter, paths


class Fragile(pfgpu.Model):
    """Each input is 1 when all is well."""

    def initial(self):
        return Normal(0, 1)

    def transition(self, x, t, u):
        return Normal(
            np.where(x > 1, x * u["state"], x), np.where(x > 1, u["scale"], 1) * u["fixed"]
        )

    def log_likelihood(self, z, x, t, u):
        return (
            Uniform(x - 50, x + 50).log_prob(z)
            - x * x / 9
            + np.where(x > 1, u["weight"], 1)
            + Normal(0, u["fixed"]).log_prob(0)
        )


FINE = dict.fromkeys(("state", "scale", "fixed", "weight"), 1.0)


@paths
@pytest.mark.parametrize(
    "options", [{}, {"ess_threshold": 0.7, "resampler": rs.Rejection()}], ids=str
)
@pytest.mark.parametrize(
    ("z", "u", "cause"),
    [
        (99, {}, "all weights are zero"),
        (0, {"weight": np.nan}, "log-weight is NaN"),
        (0, {"weight": np.inf}, r"log-weight is \+inf"),
        (0, {"state": np.nan}, "state is NaN"),
        (0, {"state": np.inf}, "state is NaN or infinite"),
        (0, {"scale": -1}, "scale is negative"),
        (0, {"fixed": -1}, "scale is negative"),
        (0, {"fixed": 0}, "scale is zero"),
    ],
)
def test_a_fault_names_its_step_and_cause(compile, options, z, u, cause):
    pf, sound = (cpu_filter(Fragile(), 1001, compile=compile, **options) for _ in "ab")
    with pytest.raises(pfgpu.FilterError, match=f"step 4: .*{cause}") as caught:
        pf.run([0, 1, 0, z, 0, 0], [FINE] * 3 + [FINE | u] + [FINE] * 2)
    assert caught.value.step == 4 and pf.t == 3
    np.testing.assert_array_equal(caught.value.result.mean, sound.run([0, 1, 0], [FINE] * 3).mean)
    np.testing.assert_array_equal(
        pf.run([1, 1], [FINE] * 2).mean, sound.run([1, 1], [FINE] * 2).mean
    )
    assert pf.log_likelihood == sound.log_likelihood


@paths
def test_a_batch_names_the_filter(compile):
    z = np.zeros((4, 300 if compile else 5))
    z[2, -2] = z[3, -2] = z[0, -1] = 99
    with pytest.raises(pfgpu.FilterError, match=f"step {z.shape[1] - 1} in filter 2") as caught:
        cpu_filter(Fragile(), 50, batch=4, compile=compile).run(z, [FINE] * z.shape[1])
    assert caught.value.filter == 2 and caught.value.result.mean.shape == (4, z.shape[1] - 2)


@paths
def test_a_bad_initial_state_is_step_0(compile):
    class Broken(LocalLevel):
        def sample_initial(self, rng):
            return np.log(Normal(0, 1).sample(rng))

    with pytest.raises(pfgpu.FilterError, match="step 0: the state is NaN"):
        cpu_filter(Broken(), 50, compile=compile)


@paths
def test_the_models_own_exception_carries_the_results_too(compile):
    pf = cpu_filter(Fragile(), 50, compile=compile)
    with pytest.raises(KeyError) as caught:
        pf.run([0, 0, 0], [FINE, FINE, {}])
    assert len(caught.value.result) == pf.t == 2


@paths
@pytest.mark.parametrize("threshold", [0, 1])
def test_skipping_a_collapse_is_like_a_missing_observation(compile, threshold):
    skipped, missing = (
        cpu_filter(
            Fragile(), 500, compile=compile, on_collapse="skip", ess_threshold=threshold
        ).run([0, z, 1], [FINE] * 3)
        for z in (99, None)
    )
    assert skipped.log_likelihood == skipped.log_likelihood_increments[1] == -np.inf
    np.testing.assert_array_equal(skipped.mean, missing.mean)
    assert skipped.log_likelihood_increments[2] == missing.log_likelihood_increments[2]


@paths
@pytest.mark.parametrize("threshold", [0, 1])
def test_an_outlier_gives_a_finite_answer_and_one_warning(compile, threshold):
    pf = cpu_filter(LocalLevel(1, 1, 0, 1), 5000, compile=compile, ess_threshold=threshold)
    with pytest.warns(pfgpu.FilterWarning, match="ESS collapsed.*step 2") as caught:
        result = pf.run([0, 1000, 0, -1000])
        pf.step(1000)
    assert len(caught) == 1 and np.isfinite([result.mean, result.var]).all()
    assert result.log_likelihood_increments[1] == pytest.approx(-(1000**2) / 2, rel=0.02)


@paths
@pytest.mark.parametrize("level_variance", [1e-4, 25])
def test_float32_says_when_it_cannot_resolve_the_state(compile, level_variance):
    model, z = LocalLevel(1e-4, level_variance, 6.4e6, 1e-4), 6.4e6 + np.array([0.01, 0.0, 0.02])
    with pytest.warns(pfgpu.FilterWarning, match="float32 cannot resolve.*float64") as caught:
        pf = cpu_filter(model, 50_000, compile=compile)
        pf.run(z), pf.run(z)
    assert len(caught) == 1
    precise = cpu_filter(model, 50_000, compile=compile, dtype="float64").run(z)
    assert np.all((precise.var > 3e-5) & (precise.var < 2e-4))


def test_constants_and_exact_counts_are_not_taken_for_lost_precision(recwarn):
    class Steady(LocalLevel):
        def initial(self):
            return 1e6, 0.1, Normal(0, 1)

        def transition(self, x, t, u):
            return x[0] + (x[2] > 2), x[1] + 0.1, Normal(x[2], 1)

        def observation(self, x, t, u):
            return Normal(x[2], 1)

    assert cpu_filter(Steady(), 1000).run(np.zeros(9)).var[-1, 1] == 0 and not recwarn


@pytest.mark.parametrize("noise", [0.05, 50])
def test_float32_says_when_it_cannot_resolve_the_observation(noise, recwarn):
    class Offset(LocalLevel):
        def observation(self, x, t, u):
            return Normal(6.4e6 + x, noise)

    cpu_filter(Offset(1, 0.01, 0, 0.01), 1000).run(6.4e6 + np.array([0.1, 0.2]))
    complaints = ["cannot resolve the observation" in str(warning.message) for warning in recwarn]
    assert complaints == [True] * (noise < 1)
