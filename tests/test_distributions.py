"""Every distribution against SciPy, on both paths."""

import numpy as np
import pytest
from scipy import stats

import pfgpu
from pfgpu import distributions as d
from tests.expressions import compiled, on_arrays
from tests.support import assert_within_error, cpu_filter

# class: (its parameters as a frozen SciPy distribution, parameters to try)
CASES = {
    d.Normal: (stats.norm, [(0, 1), (-30, 0.25)]),
    d.Uniform: (lambda low, high: stats.uniform(low, high - low), [(-1, 3)]),
    d.LogNormal: (
        lambda mean, sigma: stats.lognorm(sigma, scale=np.exp(mean)),
        [(1, 0.5), (-2, 3)],
    ),
    d.Exponential: (lambda scale: stats.expon(scale=scale), [(2.5,)]),
    d.Laplace: (stats.laplace, [(1, 2)]),
    d.StudentT: (stats.t, [(1, 0, 1), (4.5, 2, 3), (1e6, 0, 1)]),
    d.Gamma: (
        lambda k, scale: stats.gamma(k, scale=scale),
        [(0.25, 1), (1, 2), (7.5, 0.5), (1e6, 2)],
    ),
    d.Beta: (stats.beta, [(0.5, 0.75), (1, 3), (2, 1), (40, 9), (1e5, 3e5)]),
    d.VonMises: (
        lambda mu, k: stats.vonmises(k, mu),
        [(0, 1e-9), (0, 0.5), (0, 19), (0, 21), (1, 1e6)],
    ),
    d.Bernoulli: (stats.bernoulli, [(0.25,), (0,), (1,)]),
    d.Binomial: (
        stats.binom,
        [
            (0, 0.5),
            (1, 0.5),
            (9, 0),
            (9, 1),
            (12, 0.25),
            (63, 0.5),
            (65, 0.5),
            (500, 0.875),
            (762, 2**-5),
            (5e6, 0.25),
            (4e6, 2**-20),
            (4e6, 1 - 2**-16),
        ],
    ),
    d.Poisson: (stats.poisson, [(0,), (2**-10,), (3.5,), (31.5,), (32,), (700,), (5e6,)]),
    d.NegativeBinomial: (stats.nbinom, [(0.5, 0.25), (8, 0.5), (3, 1), (2e6, 0.5)]),
}
kinds = pytest.mark.parametrize("kind", CASES, ids=lambda kind: kind.__name__)
dtypes = pytest.mark.parametrize("dtype", ["float32", "float64"])
paths = pytest.mark.parametrize("compile", [True, False])


class Drawn(pfgpu.Model):
    def __init__(self, distribution):
        self.distribution = distribution

    def initial(self):
        return self.distribution

    def transition(self, x, t, u):
        return x

    observation = transition


def assert_fits(draws, reference):
    """Chi-square, in bins of equal probability, with finer ones for the tails."""
    levels = np.r_[1e-4, 1e-3, np.linspace(0.01, 0.99, 50), 1 - 1e-3, 1 - 1e-4]
    edges = np.unique(reference.ppf(levels).astype(draws.dtype)).astype(float)
    discrete = hasattr(reference, "pmf")
    edges = edges[(reference.cdf(edges) < 1) & (reference.cdf(edges) > 0)]
    assert (
        (reference.pmf(draws[:5000].astype(float)) > 0).all()
        if discrete
        else np.isfinite(draws).all()
    )
    if len(edges):
        expected = np.diff(np.r_[0, reference.cdf(edges), 1]) * len(draws)
        assert (
            stats.chisquare(
                np.bincount(np.searchsorted(edges, draws), minlength=len(expected)), expected
            ).pvalue
            > 1e-5
        )


@kinds
@dtypes
@paths
def test_draws(kind, dtype, compile):
    reference, cases = CASES[kind]
    for parameters in cases:
        draws = cpu_filter(
            Drawn(kind(*parameters)), 400_000, compile=compile, dtype=dtype
        ).particles
        assert_fits(draws, reference(*parameters))


@pytest.mark.slow
def test_draws_under_cuda(cupy):
    cases = {
        d.Gamma: (0.25, 1),
        d.Binomial: (500, 0.875),
        d.Poisson: (700,),
        d.VonMises: (0, 19),
        d.Laplace: (1, 2),
    }
    for compile in (True, False):
        model = Drawn([kind(*parameters) for kind, parameters in cases.items()])
        draws = cupy.asnumpy(cpu_filter(model, 60_000, compile=compile, device="cuda").particles)
        for column, (kind, parameters) in zip(draws.T, cases.items(), strict=True):
            assert_fits(column, CASES[kind][0](*parameters))


@kinds
@dtypes
def test_densities(kind, dtype):
    reference, cases = CASES[kind]
    for parameters in cases:
        frozen = reference(*parameters)
        z = np.r_[
            frozen.ppf([1e-9, 1e-3, 0.2, 0.5, 0.7, 0.999, 1 - 1e-7]),
            -1,
            0,
            0.5,
            1,
            2,
            9,
            10,
            np.nan,
        ]
        z = z.astype(dtype).astype(float)
        z[abs(z) < 1e-37] = 0
        with np.errstate(all="ignore"):
            expected = frozen.logpmf(z) if hasattr(frozen, "pmf") else frozen.logpdf(z)
        # SciPy's own float64 sums lose 1e-8 at these sizes. In float32, a mean of millions is
        # rounded by 0.1.
        large = max(map(abs, parameters)) > 1e4
        tolerance = {"float64": 1e-7 if large else 1e-11, "float32": 1e-3 if large else 2e-5}[dtype]
        inputs = [z, *(np.full_like(z, value) for value in parameters)]
        for path in (compiled, on_arrays):
            for function in (
                lambda z, *given: kind(*given).log_prob(z),
                lambda z, *_, p=parameters: kind(*p).log_prob(z),
            ):
                got = path(function, inputs, dtype)[0]
                np.testing.assert_allclose(
                    got, expected, min(tolerance, 2e-5), tolerance, err_msg=str(parameters)
                )
        np.testing.assert_allclose(kind(*parameters).log_prob(z), expected, 1e-9, 1e-7)


@kinds
def test_draws_with_numpys_generator(kind):
    reference, cases = CASES[kind]
    assert_fits(kind(*cases[-1]).sample(np.random.default_rng(0), 50_000), reference(*cases[-1]))


@paths
def test_lanes_with_different_parameters_do_not_disturb_each_other(compile):
    class Mixed(Drawn):
        def sample_initial(self, rng):
            big = d.Bernoulli(0.5).sample(rng)
            return (
                big,
                d.Binomial(10 + 990 * big, 0.25),
                d.Poisson(2 + 98 * big),
                d.Gamma(0.5 + big),
            )

    big, *columns = cpu_filter(Mixed(None), 200_000, compile=compile).particles.T
    for k in (0, 1):
        references = (
            stats.binom(10 + 990 * k, 0.25),
            stats.poisson(2 + 98 * k),
            stats.gamma(0.5 + k),
        )
        for column, reference in zip(columns, references, strict=True):
            assert_fits(column[big == k], reference)


@paths
def test_normal_draws_are_independent(compile):
    x = cpu_filter(Drawn(d.Normal(np.zeros(5), 1)), 2**16, compile=compile).particles.astype(float)
    columns = np.hstack(
        [x, np.roll(x, 32, axis=0), np.roll(x, 1, axis=0)]
    )  # a thread's next, and its neighbour
    correlations = np.corrcoef(np.hstack([columns, columns**2]).T)
    different = np.triu(np.ones((30, 30)), 1) > np.eye(
        30, k=15
    )  # a draw's own square depends on it
    assert abs(correlations[different]).max() < 5 / np.sqrt(len(x))


@paths
def test_categorical(compile):
    p = [0, 0.2, 0, 0.5, 0.3, 0]
    reference = stats.rv_discrete(values=(range(6), p))()
    assert_fits(cpu_filter(Drawn(d.Categorical(p)), 100_000, compile=compile).particles, reference)
    z = np.array([-1, 0, 1, 1.5, 3, 4, 5, 6])
    got = (compiled if compile else on_arrays)(d.Categorical(p).log_prob, [z], "float64")[0]
    np.testing.assert_allclose(np.exp(got), reference.pmf(z))


@paths
@pytest.mark.parametrize("by_particle", [False, True])
def test_multivariate_normal(compile, by_particle):
    mean, cov = np.array([1.0, -2, 0]), np.array([[2, 0.9, -0.5], [0.9, 1, 0.1], [-0.5, 0.1, 3]])

    class Correlated(Drawn):
        def sample_initial(self, rng):
            return d.MultivariateNormal(
                mean, cov * (d.Normal(1, 0).sample(rng) if by_particle else 1)
            ).sample(rng)

    x = cpu_filter(Correlated(None), 100_000, compile=compile).particles - mean
    assert_within_error(x[:, :, None] * x[:, None], cov)
    assert_fits(np.sum(x @ np.linalg.inv(cov) * x, axis=1), stats.chi2(3))

    def score(one, *z):
        return d.MultivariateNormal(mean, cov * (one if by_particle else 1)).log_prob(z)

    expected = stats.multivariate_normal(mean, cov).logpdf(x[:50])
    got = (compiled if compile else on_arrays)(score, [np.ones(50), *x[:50].T], "float64")[0]
    np.testing.assert_allclose(
        [got, d.MultivariateNormal(mean, cov).log_prob(x[:50])], [expected] * 2
    )


@pytest.mark.parametrize(
    ("kind", "parameters", "complaint"),
    [
        (d.Normal, (0, -1), "scale is negative"),
        (d.Normal, (0, [1, np.nan]), "scale"),
        (d.Uniform, (2, 1), "width"),
        (d.Gamma, (0,), "shape"),
        (d.Beta, (1, -1), "b is"),
        (d.StudentT, (0,), "df"),
        (d.VonMises, (0, -1), "kappa"),
        (d.Bernoulli, (1.5,), "p is"),
        (d.Binomial, (2.5, 0.5), "whole number"),
        (d.Binomial, (-2, 0.5), "negative"),
        (d.Poisson, (-1,), "rate"),
        (d.NegativeBinomial, (1, 0), "p is"),
        (d.Categorical, ([0.5, 0.6],), "sum to 1"),
        (d.MultivariateNormal, ([0, 0], [[1, 2], [2, 1]]), "semi-definite"),
        (d.MultivariateNormal, ([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (d.MultivariateNormal, ([0, 0], np.eye(3)), r"\(2,\) and \(3, 3\)"),
    ],
)
def test_bad_parameters_are_named(kind, parameters, complaint):
    with pytest.raises(ValueError, match=complaint):
        kind(*parameters)
