"""Mixture, Multinomial, TruncatedNormal and the tails, against SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from pfgpu import distributions as d
from pfgpu.devices import to_numpy
from tests import expressions
from tests.support import affordable, assert_within_error, cpu_filter, model_of, paths

dtypes = pytest.mark.parametrize("dtype", ["float32", "float64"])
TRUNCATIONS = [(-1, 2), (0.5, np.inf), (-np.inf, -30), (12, 12.5), (1, 1.001), (-np.inf, np.inf)]


def assert_everywhere(function, inputs, expected, dtype, device):
    """In a kernel, on the array path, and on plain arrays."""
    inputs, close = np.array(inputs, dtype, ndmin=2), 3e-5 if dtype == "float32" else 1e-8
    with np.errstate(all="ignore"):
        expected = expected(*inputs.astype(float))
    for got in (
        expressions.compiled(function, inputs, dtype, device),
        expressions.on_arrays(function, inputs, dtype),
        function(*inputs.astype(float)),
    ):
        np.testing.assert_allclose(np.reshape(got, np.shape(expected)), expected, close, 1e-37)


def drawn(distribution, compile, device, dtype="float32", n=40_000):
    model, n = model_of(initial=lambda self: distribution), affordable(n, compile, device)
    return to_numpy(
        cpu_filter(model, n, compile=compile, device=device, dtype=dtype).particles
    ).astype(float)


@dtypes
@pytest.mark.parametrize(
    ("ours", "theirs", "z"),
    [
        (
            d.Normal(1, 2),
            stats.norm(1, 2),
            [*np.linspace(-17, 19, 73), -79, 81, -2e3, np.inf, -np.inf],
        ),
        (
            d.LogNormal(0.5, 2),
            stats.lognorm(2, scale=np.exp(0.5)),
            [-1, 0, 1e-30, 1e-3, 1, 9, 1e5, 1e30],
        ),
        (d.Exponential(2), stats.expon(scale=2), [-1, 0, 1e-20, 0.5, 3, 40, 1e4]),
        (d.Laplace(1, 2), stats.laplace(1, 2), [-999, -40, 0, 1, 2, 40, 999]),
        (d.Uniform(0, 4), stats.uniform(0, 4), [-1, 0, 1e-3, 1, 3.5, 4, 5]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_tails(ours, theirs, z, dtype, device):
    def expected(z):
        low, high = theirs.cdf(z), theirs.sf(z)
        return [
            low,
            np.where(high < 0.5, np.log1p(-high), theirs.logcdf(z)),
            np.where(low < 0.5, np.log1p(-low), theirs.logsf(z)),
        ]

    assert_everywhere(
        lambda z: [ours.cdf(z), ours.log_cdf(z), ours.log_sf(z)], z, expected, dtype, device
    )


@dtypes
@pytest.mark.parametrize(("a", "b"), TRUNCATIONS)
def test_truncated_normal(a, b, dtype, device):
    a, b = np.array([a, b], dtype).astype(float)
    ours, theirs = d.TruncatedNormal(0, 2, 2 * a, 2 * b), stats.truncnorm(a, b, scale=2)
    z = [*theirs.ppf([0.01, 0.3, 0.99]), -99, 99]
    assert_everywhere(
        lambda z: ours.log_prob(z) - 9, z, lambda z: theirs.logpdf(z) - 9, dtype, device
    )
    for draws in (
        drawn(ours, True, device, dtype),
        drawn(ours, False, device, dtype),
        ours.sample(np.random.default_rng(0), 40_000),
    ):
        assert (
            2 * a <= draws.min() <= draws.max() <= 2 * b
            and stats.kstest(draws, theirs.cdf).pvalue > 1e-5
        )


@dtypes
@pytest.mark.parametrize("count", [2, 3])
def test_a_mixture_scores_in_log_space(count, dtype, device):
    weights = np.array([0.7, 0.3, 0][:count])

    def ours(z):
        return d.Mixture(
            weights, [d.Normal(1, 0.1), d.Uniform(0, 10), d.Laplace()][:count]
        ).log_prob(z)

    def theirs(z):
        return special.logsumexp(
            [stats.norm.logpdf(z, 1, 0.1), stats.uniform.logpdf(z, 0, 10)], 0, weights[:2, None]
        )

    assert_everywhere(ours, [1, 1.25, 9, -50, 500], theirs, dtype, device)


@paths
def test_a_mixture_draws_a_vector_whole_and_skips_a_missing_reading(compile, device):
    mixture = d.Mixture([0.25, 0.75], [d.Normal(np.full(2, 9.0), 1), (0.0, d.Exponential(0.1))])
    for draws in (
        drawn(mixture, compile, device),
        mixture.sample(np.random.default_rng(0), (40_000, 2)),
    ):
        assert ((draws[:, 0] > 3) == (draws[:, 1] > 3)).all()
        assert_within_error(draws, [2.25, 2.325])
    clutter = model_of(
        initial=lambda self: 1.0,
        observation=lambda self, x, t, u: d.Mixture(
            [0.9, 0.1], [d.Normal([x, x], 1), d.Uniform(np.zeros(2), 5)]
        ),
    )
    got = (
        cpu_filter(clutter, 8, compile=compile, device=device)
        .run([[2, np.nan], [2, 1]])
        .log_likelihood_increments
    )
    np.testing.assert_allclose(
        got,
        np.log(0.9 * stats.norm.pdf(1) * np.array([1, stats.norm.pdf(0)]) + [0.02, 0.004]),
        1e-5,
    )


@dtypes
def test_multinomial_scores(dtype, device):
    p = np.array([0.25, 0, 0.125, 0.625])
    counts = np.array([[2, 0, 1, 7], [0, 0, 10, 0], [1, 1, 1, 7], [2, 0, 1, 6]]).T

    def ours(*z):
        return d.Multinomial(10, p).log_prob(np.stack(z, -1))

    assert_everywhere(
        ours, counts, lambda *z: stats.multinomial(10, p).logpmf(np.stack(z, -1)), dtype, device
    )
    large = [2_500_900, 0, 1_249_000, 6_250_100]
    assert d.Multinomial(10**7, p).log_prob(large) == pytest.approx(
        stats.multinomial(10**7, p).logpmf(large)
    )


@paths
def test_multinomial_draws_and_its_marginal(compile, device):
    p = np.array([0.25, 0, 0.125, 0.625, 0])
    for draws in (
        drawn(d.Multinomial(300, p), compile, device),
        d.Multinomial(300, p).sample(np.random.default_rng(0), 40_000),
    ):
        assert (draws.sum(axis=1) == 300).all() and not draws[:, p == 0].any()
        assert_within_error(draws[:, p > 0], 300 * p[p > 0])
        assert_within_error((draws[:, 0] - 75) * (draws[:, 2] - 37.5), -300 * 0.25 * 0.125)
    model = model_of(
        initial=lambda self: 0.2,
        observation=lambda self, x, t, u: d.Multinomial(9, [x, 0.3, 0.7 - x]),
    )
    got = (
        cpu_filter(model, 8, compile=compile, device=device)
        .step([4, np.nan, np.nan])
        .log_likelihood_increment
    )
    assert got == pytest.approx(stats.binom.logpmf(4, 9, 0.2), rel=1e-5)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (
            lambda: d.Mixture([0.5, 0.6], [d.Normal(), d.Normal()]),
            "Mixture's list of weights does not sum to 1",
        ),
        (lambda: d.Mixture([1.0], [d.Normal(), d.Normal()]), "one weight for each"),
        (lambda: d.Mixture([0.5, 0.5], [d.Normal(), d.Normal(np.zeros(2))]), "one shape"),
        (lambda: d.Multinomial(2.5, [0.5, 0.5]), "not a whole number"),
        (lambda: d.Multinomial(2, [1.5, -0.5]), "Multinomial's p has a negative"),
        (lambda: d.TruncatedNormal(0, 1, 2, 1), "low is not below its high"),
    ],
)
def test_bad_parameters_are_named(make, complaint):
    with pytest.raises(ValueError, match=complaint):
        make()
