"""Guided and auxiliary filters."""

import numpy as np
import pytest

import pfgpu
from models.epidemic import Epidemic
from pfgpu import resamplers as rs
from pfgpu.devices import to_numpy
from pfgpu.distributions import Normal, Uniform
from pfgpu.models import Kitagawa, LinearGaussian
from tests.support import (
    Guidable,
    affordable,
    assert_matches_kalman,
    assert_within_error,
    cpu_filter,
    kalman,
    paths,
)

KINDS = [{"guided": True}, {"auxiliary": True}, {"guided": True, "auxiliary": True}]
kinds = pytest.mark.parametrize("kind", KINDS, ids="+".join)
EXACT = LinearGaussian(A=0.9, Q=1, H=1, R=0.25)
Z = pfgpu.simulate(EXACT, 9, seed=0)[1][:, 0]
Z[[2, 6]] = np.nan


class Moving(pfgpu.Model):
    """The position is a plain expression, which the proposal writes in another order."""

    exact = LinearGaussian([[1, 1], [0, 0.8]], np.diag([0, 1]), np.eye(2), np.diag([1, 0.25]))

    def initial(self):
        return Normal(np.zeros(2), 1)

    def transition(self, x, t, u):
        return x[0] + x[1], Normal(0.8 * x[1], 1)

    def observation(self, x, t, u):
        return Normal(x, [1, 0.5])

    def proposal(self, x, z, t, u):
        return x[1] + x[0], Normal(0.16 * x[1] + 0.8 * z[1], 0.5)

    def lookahead(self, x, z, t, u):
        return Normal(x[0] + x[1], 1.5).log_prob(z[0])


@paths
@kinds
@pytest.mark.parametrize("threshold", [1, 0.5])
def test_scalars_and_vectors_with_gaps_match_kalman(compile, kind, threshold, device):
    z = pfgpu.simulate(Moving(), 9, seed=1)[1]
    z[2] = z[4, 0] = z[6, 1] = np.nan
    for model, exact, data in ((Guidable(), EXACT, Z), (Moving(), Moving.exact, z)):
        n = affordable(3000, compile, device)
        pf = cpu_filter(
            model, n, batch=12, compile=compile, ess_threshold=threshold, device=device, **kind
        )
        assert_matches_kalman(pf.run(data), exact, data)


@pytest.mark.filterwarnings("ignore:the ESS collapsed")
@paths
@kinds
@pytest.mark.parametrize("threshold", [1, 0.5])
def test_the_likelihood_is_unbiased(compile, kind, threshold):
    pf = cpu_filter(
        Guidable(),
        8,
        batch=200_000 if compile else 500,
        compile=compile,
        ess_threshold=threshold,
        **kind,
    )
    ratios = np.exp(pf.run(Z[:5]).log_likelihood - kalman(EXACT, Z[:5])[2].sum())
    assert_within_error(ratios, 1)
    assert ratios.std() / len(ratios) ** 0.5 < (0.01 if compile else 0.15)


@kinds
@pytest.mark.parametrize(
    "resampler", [rs.Megopolis(epsilon=1e-4), rs.Multinomial(), rs.Rejection()], ids=repr
)
def test_any_resampler_and_gaps_that_differ_by_filter(kind, resampler):
    z = np.tile([Z, np.roll(Z, 1)], (12, 1))
    result = cpu_filter(Guidable(), 3000, batch=24, resampler=resampler, **kind).run(z)
    for k in (0, 1):
        mean, _, increments = kalman(EXACT, z[k])
        assert_within_error(result.mean[k::2], mean[:, 0])
        assert_within_error(np.exp(result.log_likelihood[k::2] - increments.sum()), 1)


@paths
def test_the_lookahead_cancels_exactly_where_nothing_is_resampled(compile):
    class Wild(Guidable):
        def lookahead(self, x, z, t, u):
            return np.where(x > 0, 1e3, -np.inf)

    plain, ahead = (
        cpu_filter(Wild(), 500, compile=compile, ess_threshold=1e-3, auxiliary=flag).run(Z[:3])
        for flag in (False, True)
    )
    assert not ahead.resampled.any() and ahead.log_likelihood == plain.log_likelihood
    np.testing.assert_array_equal(ahead.mean, plain.mean)


@paths
@kinds
def test_steps_checkpoints_and_faults(compile, kind, tmp_path, device):
    class Bounded(Guidable):
        def observation(self, x, t, u):
            return Uniform(x - 9, x + 9)

        def proposal(self, x, z, t, u):
            return Normal(x, 1.5)

        def lookahead(self, x, z, t, u):
            return -abs(x) / 9

    whole, pf, later = (
        cpu_filter(Bounded(), 300, compile=compile, device=device, **kind) for _ in "abc"
    )
    expected = whole.run(Z)
    with pytest.raises(pfgpu.ModelError, match="step 5: all weights are zero"):
        pf.run([*Z[:4], 99, 0, 0, 0])
    assert to_numpy(pf.particles) @ np.exp(to_numpy(pf.log_weights)) == pytest.approx(
        expected.mean[3], abs=1e-5
    )
    pf.save(tmp_path / "saved")
    later.restore(tmp_path / "saved")
    assert [later.step(z).mean for z in Z[4:]] == expected.mean[4:].tolist()
    with pytest.raises(pfgpu.CheckpointError, match=r"guided|auxiliary"):
        cpu_filter(Bounded(), 300).restore(tmp_path / "saved")


def test_what_is_missing_is_said_before_any_work():
    class Simulator(Epidemic):
        proposal = Guidable.proposal

    for model, kind, complaint in (
        (Kitagawa(), "guided", "needs a proposal method"),
        (Kitagawa(), "auxiliary", "needs a lookahead method"),
        (Simulator(), "guided", "needs the transition's density.*simulator"),
    ):
        with pytest.raises(TypeError, match=complaint):
            cpu_filter(model, 10, **{kind: True})


@paths
@pytest.mark.parametrize("position", [lambda x: x[0], lambda x: Normal(x[0] + x[1], 1)])
def test_a_plain_component_must_be_proposed_as_it_is(compile, position):
    class Other(Moving):
        def proposal(self, x, z, t, u):
            return position(x), Normal(x[1], 1)

    with pytest.raises(pfgpu.ModelError, match="step 1: a component that is a plain expression"):
        cpu_filter(Other(), 50, compile=compile, guided=True).step([0.0, 0.0])
