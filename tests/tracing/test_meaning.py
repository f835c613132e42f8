"""A method means what plain float64 NumPy gives for one particle."""

import random
import types
from copy import deepcopy

import numpy as np
import pytest
from numpy import zeros
from scipy import stats

import pfgpu
from pfgpu.distributions import Binomial, MultivariateNormal, Normal, Uniform
from tests.support import assert_within_error, cpu_filter, model_of, paths

LEVELS = np.array([3.0, 1.0, 2.0])
FREE, NEAR = np.array([True, False, True]), np.array([True, True, False])
SETTINGS = types.SimpleNamespace(gains={"a": np.array([0.5, 4.0, 9.0])})


def cell(x):
    return (abs(x[0]) * 5 % 3).astype(int)


def through_a_view(x):
    view = x[:2]
    view += x[1:]
    view[::-1][0] *= 2
    return x


def by_a_helper(x):
    def scale(v):
        v *= 3

    y = x.copy()
    scale(x)
    return x - y


def by_masks(x):
    x[x < 0] = 0
    x[x > 1] -= 1
    return x


def by_out(x):
    np.clip(x, -0.5, 0.5, out=x)
    np.multiply(x[:2], 2, out=x[1:])
    return x


def filled(x):
    new, matrix = zeros(3), np.eye(3)
    new[0], new[1:] = x[0] + x[1], x[:2]
    matrix[0, 1] = x[2]
    return matrix @ new


def put_at_an_index(x):
    x[cell(x)] = 7
    return x


MOVES = {
    "min of a list": lambda x: x * np.min([x[0], 1 - x[0]]),
    "min of an array": lambda x: x * np.min(np.array([x[0], x[1]])),
    "norm of a list": lambda x: x / np.linalg.norm([x[0], x[1]]),
    "mean and std": lambda x: x * np.mean([x[0], 2.0]) + np.std(x),
    "a count": lambda x: x + np.sum([x[0] > 0, x[1] > 0]),
    "argmax": lambda x: x + LEVELS[np.argmax(x)],
    "a masked sum": lambda x: x + x[x > 0].sum(),
    "a table at module level": lambda x: x + LEVELS[cell(x)],
    "a table in a namespace": lambda x: x + SETTINGS.gains["a"][cell(x)],
    "boolean tables": lambda x: np.where(~FREE[cell(x)] & NEAR[cell(x)], x, -x),
    "a vector by an index": lambda x: x + x[cell(x)],
    "floats' remainder": lambda x: (x[0] * 0 + 1.0) // 0.1 + x % -0.7,
    **{
        move.__name__: move
        for move in (through_a_view, by_a_helper, by_masks, by_out, filled, put_at_an_index)
    },
}


def moving(move, initial=None):
    return model_of(
        initial=lambda self: initial or Normal(np.zeros(3), 1),
        transition=lambda self, x, t, u: move(x),
    )


@paths
@pytest.mark.parametrize("name", MOVES)
def test_it_is_numpy_for_one_particle(name, compile, device):
    pf = cpu_filter(moving(MOVES[name]), 40, compile=compile, dtype="float64", device=device)
    before = pfgpu.devices.to_numpy(pf.particles)
    pf.predict()
    np.testing.assert_allclose(
        pfgpu.devices.to_numpy(pf.particles), [MOVES[name](x) for x in before], atol=1e-12
    )
    assert type(LEVELS) is np.ndarray and globals()["np"].zeros is zeros


def test_a_result_that_depends_on_other_particles_is_told_and_kept():
    pf = cpu_filter(moving(lambda x: x - np.mean(x), Normal(5, 1)), 500, compile=False)
    with pytest.warns(pfgpu.FilterWarning, match="depends on the other particles") as caught:
        result = pf.run([None] * 9)
    assert len(caught) == 1 and abs(result.mean).max() < 1e-5 and result.var[-1] > 0.8


@paths
@pytest.mark.parametrize(
    "noise",
    [
        lambda self: np.random.normal(),
        lambda self: stats.norm.rvs(),
        lambda self: random.random(),
        lambda self: np.random.default_rng().random(),
        lambda self: self.generator.normal(),
        lambda self: next(self.queue),
        lambda self: self.waiting.pop(),
    ],
)
def test_other_random_numbers_and_side_effects_are_told_once(noise, compile):
    model = model_of(transition=lambda self, x, t, u: x + noise(self))
    model.generator, model.queue, model.waiting = (
        np.random.default_rng(0),
        iter(range(99)),
        list(range(99)),
    )
    with pytest.warns(pfgpu.FilterWarning, match="side effect.*`rng`") as caught:
        cpu_filter(model, 50, compile=compile).run([None] * 20)
    assert len(caught) == 1


@paths
def test_a_side_effect_still_happens_once_a_step(compile):
    def transition(self, x, t, u):
        self.total += t
        return x + self.total + next(self.queue)

    model = model_of(initial=lambda self: 0.0, transition=transition)
    model.total, model.queue = 0, iter(range(99))
    with pytest.warns(pfgpu.FilterWarning, match="side effect"):
        result = cpu_filter(model, 8, compile=compile).run([None] * 30)
    t = np.arange(1, 31)
    np.testing.assert_array_equal(result.mean, np.cumsum(np.cumsum(t) + t - 1))


@paths
def test_counters_logs_and_caches_are_no_side_effects(compile):
    def transition(self, x, t, u):
        self.calls += 1
        self.log.append("called")
        self.gain = self.gain or 0.5
        return Normal(self.gain * x, 1)

    model = model_of(transition=transition)
    model.calls, model.log, model.gain = 0, [], None
    plain = model_of(transition=lambda self, x, t, u: Normal(0.5 * x, 1))
    results = [
        cpu_filter(own, 50, compile=compile).run(np.zeros(40)).mean
        for own in (deepcopy(model), plain)
    ]
    np.testing.assert_array_equal(*results)


@paths
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_singular_covariance_may_differ_by_particle(compile, dtype):
    def move(x):
        spread = np.array(
            [[np.cos(x[2]), -0.05 * np.sin(x[2])], [np.sin(x[2]), 0.05 * np.cos(x[2])], [0, 1]]
        )
        return MultivariateNormal(0 * x, spread @ np.diag([0.04, 0.01]) @ spread.T)

    pf = cpu_filter(
        moving(move, (0, 0, Uniform(-np.pi, np.pi))), 20_000, batch=10, compile=compile, dtype=dtype
    )
    assert_within_error(pf.step(None).var, [0.0200125, 0.0200125, 0.01])


@paths
def test_one_less_exp_and_log_of_one_more_are_exact_in_float32(compile, device):
    tiny = moving(
        lambda x: (1 - np.exp(-x[0]), np.log(1 + x[1]), np.exp(x[2]) - 1), (1e-9, 2e-9, 3e-9)
    )
    np.testing.assert_allclose(
        cpu_filter(tiny, 8, compile=compile, device=device).step(None).mean,
        [1e-9, 2e-9, 3e-9],
        1e-6,
    )
    rare = moving(lambda x: Binomial(5e6, 1 - np.exp(-0.075 * x / 5e6)), 1.0)
    assert_within_error(
        cpu_filter(rare, 4000, batch=10, compile=compile, device=device).step(None).mean, 0.075
    )


@paths
def test_an_index_above_2_to_the_24_reads_its_own_cell(compile):
    model = model_of(
        initial=lambda self: (4100.0, 7.0),
        transition=lambda self, x, t, u: (
            self.cells[x[0].astype(int) * 4200 + x[1].astype(int)],
            0,
        ),
    )
    model.cells = np.zeros(4200 * 4200, np.float32)
    model.cells[4100 * 4200 + 7] = 1
    assert cpu_filter(model, 8, compile=compile).step(None).mean[0] == 1
