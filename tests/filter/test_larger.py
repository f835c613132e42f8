"""Loops, names, angles, covariances, expectations, quantiles, and setting and copying particles."""

import copy
import pickle

import numpy as np
import pytest

import pfgpu
from pfgpu._engines import program
from pfgpu.devices import to_numpy
from pfgpu.distributions import Normal, Poisson, StudentT, VonMises
from pfgpu.models import Kitagawa, LinearGaussian, LocalLevel
from tests.support import (
    affordable,
    assert_matches_kalman,
    assert_within_error,
    cpu_filter,
    kalman,
    model_of,
    paths,
    tracking,
)

GAINS = np.linspace(0.5, 1.5, 9)


def looping(self, x, t, u):
    local = np.cos(np.arange(4.0))

    def inner(j, total):
        return total + local[j] * u[j]

    def outer(k, value):
        (a, b), v = value
        return (b, a + GAINS[k] * pfgpu.repeat(4, inner, 0.0) + x[k % 2]), v * 0.5 + k

    (a, b), v = pfgpu.repeat(t % 4 + 2, outer, ((x[0], x[1]), x))
    return np.tanh(a + v[0]), np.tanh(b - v[1])


@paths
def test_repeat_is_a_for_loop(compile, device):
    model = model_of(initial=lambda self: (0.25, -0.5), transition=looping)
    u, x, expected = np.random.default_rng(0).normal(size=(12, 4)), np.array([0.25, -0.5]), []
    for t, row in enumerate(u, 1):
        expected.append(x := np.array(looping(None, x, t, row)))
    got = cpu_filter(model, 5, compile=compile, dtype="float64", device=device).run([None] * 12, u)
    np.testing.assert_allclose(got.mean, expected, atol=1e-11)


@paths
def test_draws_in_a_loop_are_fresh_and_k_indexes_the_observation(compile, device):
    def walk(self, x, t, u, rng):
        return pfgpu.repeat(25, lambda k, x: Normal(x, 0.2).sample(rng), x)

    def scores(self, z, x, t, u):
        return pfgpu.repeat(3, lambda k, total: total + Normal(x, 2).log_prob(z[k]), 0.0)

    model, z = (
        model_of(sample_transition=walk, log_likelihood=scores),
        np.array([[1, 2, 0.5], [np.nan, 1, 3]]),
    )
    del type(model).observation
    result = cpu_filter(model, 2000, batch=12, compile=compile, device=device).run(z)
    assert_matches_kalman(result, LinearGaussian(1, 1, np.ones((3, 1)), 4 * np.eye(3)), z)


def test_a_count_changes_neither_the_kernel_nor_the_calls():
    calls = []

    def counted(count):
        return model_of(
            initial=lambda self: 0,
            transition=lambda self, x, t, u: pfgpu.repeat(
                count, lambda k, x: calls.append(0) or x + 1, x
            ),
        )

    cpu_filter(counted(2), 4).step(None)
    programs = program.program.cache_info().misses
    calls.clear()
    assert cpu_filter(counted(200_000), 4).step(None).mean == 200_000
    assert program.program.cache_info().misses == programs and len(calls) < 50


@paths
@pytest.mark.parametrize(
    ("loop", "complaint"),
    [
        (lambda x: pfgpu.repeat(-1, lambda k, x: x, x), "count must be a whole number"),
        (lambda x: pfgpu.repeat(2.5, lambda k, x: x, x), "count must be a whole number"),
        (lambda x: pfgpu.repeat(x, lambda k, x: x, x), "count cannot differ between particles"),
        (lambda x: pfgpu.repeat(2, lambda k, x: (x, x), x), "must keep its value's shape"),
        (lambda x: pfgpu.repeat(2, lambda k, x: None, x), "`return` missing"),
    ],
)
def test_a_bad_loop_is_refused(loop, complaint, compile):
    with pytest.raises((TypeError, ValueError), match=complaint):
        cpu_filter(model_of(transition=lambda self, x, t, u: loop(x)), 4, compile=compile).step(
            None
        )


def test_an_unrolled_loop_is_pointed_to_repeat():
    def unrolled(self, x, t, u):
        for _ in range(600):
            x = x * 0.5 + 1
        return x

    with pytest.warns(pfgpu.FilterWarning, match=r"1,2\d\d operations.*pfgpu\.repeat"):
        assert cpu_filter(model_of(transition=unrolled), 4).step(None).mean == 2


@paths
def test_a_dense_model_matches_kalman_with_its_covariance(compile, device):
    d = affordable(30, compile, device)
    a = np.random.default_rng(0).normal(size=(d, d)) / 8
    model = LinearGaussian(a, a @ a.T + np.eye(d), a.T, 40 * (a.T @ a + np.eye(d)))
    z = pfgpu.simulate(model, 3, seed=0)[1]
    result = cpu_filter(model, 3000, batch=16, compile=compile, device=device).run(
        z, covariance=True
    )
    assert_matches_kalman(result, model, z)
    assert_within_error(result.cov, kalman(model, z, full=True)[1])


def weighted(pf):
    return to_numpy(pf.particles).astype(float), np.exp(to_numpy(pf.log_weights).astype(float))


@paths
@pytest.mark.parametrize("threshold", [0, 1])
def test_angles_covariances_and_expectations_are_of_the_weighted_particles(
    compile, threshold, device
):
    model = model_of(
        initial=lambda self: (Normal(0, 1), VonMises(3.1, 9), Normal(719, 20)),
        observation=lambda self, x, t, u: Normal(x[0] + np.sin(x[1]), 1),
        state_names=("east", "heading", "compass"),
        state_angles={"heading": 2 * np.pi, -1: 360},
    )
    pf = cpu_filter(model, 3001, compile=compile, ess_threshold=threshold, device=device)
    expect = {"risk": lambda x, t, u: x[0] > u, "pair": lambda x, t, u: (x[0] ** 2, t)}
    result = pf.run(
        [0.5] * 6, np.arange(6) / 5, quantiles=[0.1, 0.9], covariance=True, expect=expect
    )
    (x, w), periods = weighted(pf), np.array([2 * np.pi, 360])
    mean = np.r_[
        w @ x[:, 0], np.angle(w @ np.exp(2j * np.pi * x[:, 1:] / periods)) * periods / (2 * np.pi)
    ]
    gaps = x - mean
    gaps[:, 1:] = (gaps[:, 1:] + periods / 2) % periods - periods / 2
    np.testing.assert_allclose(result.mean[-1], mean, atol=2e-4)
    np.testing.assert_allclose(result.cov[-1], gaps.T * w @ gaps, 1e-4, 1e-5)
    np.testing.assert_allclose(result.var[-1], w @ gaps**2, 1e-4)
    np.testing.assert_allclose(
        result.quantiles[-1],
        mean + np.quantile(gaps, [0.1, 0.9], 0, weights=w, method="inverted_cdf"),
        atol=2e-4,
    )
    assert abs(result.mean[-1, 1]) > 2.9 and abs(result.mean[-1, 2]) < 9
    assert result.expected["risk"][-1] == pytest.approx(w @ (x[:, 0] > 1), abs=1e-6)
    np.testing.assert_allclose(result.expected["pair"][-1], [w @ x[:, 0] ** 2, 6], 1e-5)
    assert {
        "mean_east",
        "q0.9_heading",
        "expected_risk",
        "expected_pair_1",
        "cov_east_compass",
    } <= set(result.to_pandas())
    assert [panel.get_ylabel() for panel in result.plot().axes[:3]] == list(model.state_names)
    last = pf.step(None, 1.0, covariance=True, expect=expect)
    assert last.cov.shape == (3, 3) and last.expected["pair"][1] == pytest.approx(7)


@pytest.mark.filterwarnings("ignore:(the ESS|float32)")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("threshold", [0, 1])
@pytest.mark.parametrize("n", [1, 33, 1000, 70_000])
def test_quantiles_are_exact_whatever_the_shape_of_the_cloud(n, threshold, dtype, device):
    start = (
        Normal(0, 1),
        StudentT(0.5),
        Poisson(0.7),
        3.0,
        Normal(1e6, 1),
        Normal(-1e-20, 1e-20),
        Normal(0, 1e25),
    )
    model = model_of(initial=lambda self: start, observation=lambda self, x, t, u: Normal(x[0], 1))
    pf, levels = (
        cpu_filter(model, n, batch=2, ess_threshold=threshold, dtype=dtype, device=device),
        [0, 0.05, 0.5, 0.7, 0.999, 1],
    )
    result = pf.run([1.0, 0.5], quantiles=levels)
    for x, w, got in zip(*weighted(pf), result.quantiles[:, -1], strict=True):
        for level, row in zip(levels, got, strict=True):
            assert (x == row).any(axis=0).all()
            assert (w @ (x <= row) >= level - 1e-6).all() and (w @ (x < row) <= level + 1e-6).all()


@pytest.mark.parametrize(
    ("labels", "complaint"),
    [
        ({"state_names": ("a", "b", "c")}, "3 names, but the state has 2"),
        ({"state_names": ("a", "a")}, "must all differ"),
        ({"state_names": (1, 2)}, "tuple of strings"),
        ({"state_names": ("a", "b"), "state_angles": {"c": 1}}, "'c', which is not one of"),
        ({"state_angles": {2: 1}}, "position below 2"),
        ({"state_angles": {0: 0}}, "positive, finite period"),
        ({"state_angles": [0]}, "must be a dict"),
    ],
)
@paths
def test_bad_labels_are_refused_at_once(labels, complaint, compile):
    with pytest.raises((TypeError, ValueError), match=complaint):
        cpu_filter(model_of(initial=lambda self: (0, 1), **labels), 4, compile=compile)


@paths
def test_a_bad_expectation_is_refused_before_the_step(compile):
    pf = cpu_filter(LocalLevel(), 40, compile=compile)
    for expect, complaint in (
        ([abs], "must be a dict"),
        ({"a": lambda x, t, u: None}, "returned None"),
        ({"a": lambda x, t, u: np.eye(2) * x}, "scalar or a vector"),
    ):
        with pytest.raises((TypeError, ValueError), match=complaint):
            pf.run([None], expect=expect)
    assert pf.t == 0
    with pytest.warns(pfgpu.FilterWarning, match="'root' is NaN at step 1"):
        pf.run([None], expect={"root": lambda x, t, u: np.sqrt(x)})


@paths
def test_set_particles(compile, device):
    model, z, inputs = tracking()
    pf, rng = (
        cpu_filter(model, 500, batch=2, compile=compile, device=device),
        np.random.default_rng(0),
    )
    x, log_weights = rng.normal(size=(2, 500, 4)), rng.normal(size=(2, 500)) - 1e4
    pf.update(z[0])
    pf.set_particles(x, log_weights)
    w = np.exp(log_weights + 1e4)
    np.testing.assert_allclose(
        pf.estimate().mean, np.einsum("fn,fnk->fk", w / w.sum(1, keepdims=True), x), atol=1e-6
    )
    for bad, complaint in (
        ((x[0],), r"shape \(2, 500, 4\)"),
        ((x * np.nan,), "finite"),
        ((x * 1e40,), "finite in float32"),
        ((0 * x, log_weights * np.inf), "all be -inf"),
        ((0 * x, log_weights * np.nan), "NaN"),
    ):
        with pytest.raises(ValueError, match=complaint):
            pf.set_particles(*bad)
    np.testing.assert_allclose(to_numpy(pf.particles), x, atol=1e-6)
    pf.set_particles(x, np.where(np.arange(500) == 7, 0, -np.inf)[None].repeat(2, 0))
    with pytest.warns(pfgpu.FilterWarning, match="ESS collapsed"):
        pf.resample()
    np.testing.assert_allclose(to_numpy(pf.particles), x[:, [7] * 500], atol=1e-6)
    pf.set_particles(pf.particles)
    assert np.isfinite(pf.step(z[1], inputs[1]).mean).all()


@paths
@pytest.mark.parametrize(
    "clone", [lambda pf: pf.copy(), copy.deepcopy, lambda pf: pickle.loads(pickle.dumps(pf))]
)
def test_a_copy_is_independent_and_continues_identically(clone, compile, device):
    pf = cpu_filter(
        Kitagawa(observation_variance=25), 300, ess_threshold=0.5, compile=compile, device=device
    )
    pf.run([1.0, 2.0])
    twin, other = clone(pf), pf.copy(seed=5)
    expected = pf.run([3.0, 1.0])
    pf.model.process_variance = 1e6
    np.testing.assert_array_equal(twin.run([3.0, 1.0]).mean, expected.mean)
    assert (twin.t, twin.log_likelihood, twin.compiled) == (4, pf.log_likelihood, compile)
    assert (other.run([3.0, 1.0]).mean != expected.mean).all()
