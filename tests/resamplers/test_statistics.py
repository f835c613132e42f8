import numpy as np
import pytest

import pfgpu
from pfgpu import resamplers as rs
from pfgpu.devices.cpu import Cpu
from pfgpu.experiments import paper
from pfgpu.experiments.quality import Cell
from pfgpu.experiments.subjects import built_in
from pfgpu.models import LinearGaussian
from pfgpu.testing import check_offspring, check_resampler
from resamplers.sorted_uniforms import SortedUniforms
from tests.support import EVERY_RESAMPLER, assert_within_error, cpu_filter, kalman


@pytest.mark.parametrize(
    "resampler",
    [r for r in EVERY_RESAMPLER if r != rs.Megopolis()] + [SortedUniforms()],
    ids=lambda r: f"{type(r).__name__}{vars(r)}",
)
def test_properties(resampler):
    check_resampler(resampler)


@pytest.mark.parametrize("kind", [rs.Megopolis, rs.Metropolis, rs.MetropolisC2])
@pytest.mark.slow
def test_chains_are_unbiased_at_large_B_only(kind):
    check_offspring(kind(B=200), runs=20_000)
    with pytest.raises(AssertionError, match="biased"):
        check_offspring(kind(B=3))


def test_rejection_is_unbiased_on_both_sides_of_its_handover():
    for heaviest in (100, 400):
        weights = np.r_[heaviest, np.ones(999)]
        ancestors = rs.Rejection()(np.tile(weights, (2000, 1)), seed=0)
        assert (np.diff(ancestors) >= 0).all() == (heaviest == 400)  # only Systematic's are sorted
        assert_within_error((ancestors == 0).sum(axis=1), 1000 * heaviest / weights.sum())


class Tempered(rs.Resampler):
    unbiased = True

    def ancestors(self, weights, size, rng):
        return rs.Systematic().ancestors(weights**0.97, size, rng)


class LeftSided(rs.Resampler):
    unbiased = True

    def ancestors(self, weights, size, rng):
        cdf = np.cumsum(weights, dtype=float)
        return np.searchsorted(cdf, rng.random(size) * cdf[-1])


class Blind(rs.Resampler):
    def ancestors(self, weights, size, rng):
        return rng.integers(len(weights), size=size)


class Unseeded(rs.Resampler):
    def ancestors(self, weights, size, rng):
        return np.random.default_rng().integers(len(weights), size=size)


@pytest.mark.parametrize(
    ("kind", "complaint"),
    [
        (Tempered, "biased"),
        (LeftSided, "zero weight when u is 0"),
        (Blind, "ignores the weights"),
        (Unseeded, "same seed"),
    ],
)
def test_the_checks_reject_a_faulty_resampler(kind, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_resampler(kind())


MSE = {
    **paper.MSE,
    ("rejection", None): (0.37, 0.48, 0.66, 0.80, 0.89),
}  # the last from a prototype


@pytest.mark.parametrize(("name", "partition"), MSE)
def test_mse_is_within_two_percent_of_the_paper(name, partition):
    subject = built_in(name, **({"partition_bytes": partition} if partition else {}))
    for y, expected in enumerate(MSE[name, partition]):
        mse = np.array(Cell(subject, Cpu(), "gaussian", y, 2**15, 8, 8, seed=0).measure()["mse"])
        assert abs(mse.mean() - expected) < 0.02 * expected + 3 * mse.std(ddof=1) / np.sqrt(
            len(mse)
        )


@pytest.mark.filterwarnings("ignore:the ESS collapsed")
@pytest.mark.parametrize(
    "resampler", [rs.Rejection(), rs.Systematic(), rs.Megopolis(B=4)], ids=repr
)
@pytest.mark.filterwarnings("ignore:B = 4 is too few")
def test_the_likelihood_is_unbiased_only_with_an_unbiased_resampler(resampler):
    model = LinearGaussian(A=0.95, Q=0.3, H=1, R=0.5, initial_cov=4)
    z = pfgpu.simulate(model, 8, seed=0)[1]
    result = cpu_filter(model, 32, resampler=resampler, batch=100_000).run(z)
    ratios = np.exp(result.log_likelihood - kalman(model, z)[2].sum())
    error = ratios.std(ddof=1) / np.sqrt(len(ratios))
    assert error < 0.01
    assert (
        abs(ratios.mean() - 1) < 4 * error
        if resampler.unbiased
        else abs(ratios.mean() - 1) > 8 * error
    )


def test_systematic_does_not_drift_at_67_million_particles():
    n = 2**26
    weights = np.random.default_rng(0).random(n, np.float32)
    weights[0] = 1  # so that scaling rounds nothing
    expected = weights * (n / weights.sum(dtype=np.float64))
    assert (
        abs(
            np.bincount(rs.Systematic()(weights, seed=0, compile=True), minlength=n) - expected
        ).max()
        < 1
    )


def test_a_float32_sum_is_biased_where_the_exact_one_is_not():
    """Past a sum of 2^24 times a weight, float32 cannot add that weight."""
    weights = np.r_[np.ones(2**12), np.full(2**16, 2.0**-22)]
    for cdf, fair in (("exact", True), ("float32", False)):
        draws = np.concatenate([rs.Systematic(cdf)(weights, 2**23, seed=k)[-40:] for k in range(8)])
        light = draws[draws >= 2**12]
        # All are as likely, but a rounded sum rises only at the same few.
        assert (len(light) == pytest.approx(8 * 32, abs=8) and len(set(light)) > 200) == fair
