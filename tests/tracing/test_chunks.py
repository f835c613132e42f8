"""Tracing many steps at once gives what tracing each does."""

import logging
import math

import numpy as np
import pytest

import pfgpu
from models.bearings import Bearings
from models.epidemic import Epidemic
from models.volatility import StochasticVolatility
from pfgpu.distributions import Normal
from pfgpu.models import Kitagawa, LocalLevel
from tests.support import cpu_filter, model_of, tracking

TABLE, NAMES = np.sin(np.arange(200.0)), {0: 1.5, 1: -2.0, 2: 0.25}


def guarded(t):
    try:
        return 1 / (t % 7)
    except:  # noqa: E722
        return 3.0


def changed_in_place(u):
    u *= 2
    return u[0]


# Each gives one number from the step's t and u, so that all share a kernel.
HABITS = [
    lambda t, u: np.sin(0.1 * t) * u[0],
    lambda t, u: 1.0 if t < 23 else u[1],
    lambda t, u: math.cos(t),
    lambda t, u: TABLE[t] + TABLE[t // 2 : t // 2 + 3].sum(),
    lambda t, u: [1, 2, 3][t % 3] + NAMES[t % 3],
    lambda t, u: (t**30 % 11) + (2**t > 2**40),
    lambda t, u: float(isinstance(t, int)) + isinstance(u, np.ndarray) + isinstance(u[0], float),
    lambda t, u: float(type(t) is int),
    lambda t, u: len(str(t)) + len(f"{u[0]:.1f}"),
    lambda t, u: guarded(t),
    lambda t, u: max(u[0], u[1]) + min(t, 5),
    lambda t, u: sum(k for k in range(t % 4)),
    lambda t, u: round(t / 3) + int(u[0]) + abs(-t) // 2 + divmod(t, 5)[1],
    lambda t, u: (t in (3, 30)) + (u[0] > 0 and t > 9),
    lambda t, u: np.linalg.norm(u) + u @ u + u.mean() + np.array([t, u[1]]).max(),
    lambda t, u: np.interp(t, [0, 60], [0, 1]) + np.where(u[0] > 0, t, -1) + np.clip(t, 4, 9),
    lambda t, u: changed_in_place(u) + u[0],
    lambda t, u: float(np.float32(0.1) * t) + (t & 1) + t.bit_length() + hash(t) % 2,
    lambda t, u: np.isnan(u[1] if t % 9 else np.nan) + np.sort(u)[0],
]


@pytest.mark.filterwarnings("ignore:the ESS collapsed")
@pytest.mark.parametrize("seed", range(60))
def test_random_habits_by_the_chunk_equal_a_step_at_a_time(seed):
    rng = np.random.default_rng(seed)
    drift, more, offset = (
        HABITS[k] for k in (seed % len(HABITS), *rng.integers(len(HABITS), size=2))
    )
    alone, switch = seed < len(HABITS), rng.integers(70)

    def transition(self, x, t, u):
        shift = drift(t, u) + (0 if alone else more(t, u))
        return Normal(0.5 * x + shift, 1) if t < switch else Normal(np.tanh(x) * shift, 1)

    model = model_of(
        transition=transition,
        observation=lambda self, x, t, u: Normal(x + (0 if alone else offset(t, u)), 30),
    )
    z, u = np.where(rng.random(60) < 0.2, np.nan, rng.normal(size=60)), rng.normal(size=(60, 2))
    whole, single = (cpu_filter(model, 64, dtype=("float32", "float64")[seed % 2]) for _ in "ab")
    np.testing.assert_array_equal(
        whole.run(z, u).mean, [single.step(*row).mean for row in zip(z, u, strict=True)]
    )
    assert whole.log_likelihood == single.log_likelihood


@pytest.mark.parametrize(
    "inputs",
    [
        [{"gain": k / 9, "name": "ab"[k % 2]} for k in range(30)],
        [(k, None if k % 5 else 2.0) for k in range(30)],
        np.arange(30) % 3 > 0,
        np.array(["a", "b", "c"] * 10),
    ],
    ids=["dicts", "tuples", "booleans", "strings"],
)
def test_inputs_of_any_kind(inputs):
    def size(u):
        if isinstance(u, dict):
            return u["gain"] * (u["name"] == "a")
        return ord(u) if isinstance(u, str) else (u[1] or u[0]) if np.ndim(u) else 1.0 * u

    model = model_of(initial=lambda self: 0.0, transition=lambda self, x, t, u: x + size(u))
    got = cpu_filter(model, 4, dtype="float64").run([None] * 30, inputs).mean
    np.testing.assert_allclose(got, np.cumsum([size(u) for u in inputs]))


def test_a_thousand_steps_take_few_calls():
    calls = []

    def transition(self, x, t, u):
        calls.append(t)
        return Normal(0.9 * x + np.sin(0.1 * t) * u + (0.5 if t < 400 else -0.5), 1)

    model = model_of(transition=transition, observation=lambda self, x, t, u: Normal(x, 20))
    cpu_filter(model, 64).run(np.zeros(1000), np.linspace(0, 1, 1000))
    assert 0 < len(calls) <= 40


@pytest.mark.filterwarnings("ignore:the ESS collapsed")
def test_the_log_names_what_forces_a_step_at_a_time(caplog):
    caplog.set_level(logging.INFO, "pfgpu")
    for model in (Kitagawa(), LocalLevel(), Bearings(), Epidemic(), StochasticVolatility()):
        cpu_filter(model, 256, on_collapse="skip").run(pfgpu.simulate(model, 30, seed=0)[1])
    cpu_filter(tracking(30)[0], 256).run(*tracking(30)[1:])
    assert not caplog.text
    cpu_filter(model_of(transition=lambda self, x, t, u: x * math.cos(t)), 8).run([None] * 30)
    assert "a step at a time" in caplog.text and "math.cos(t)" in caplog.text


@pytest.mark.parametrize(
    "mix",
    [
        lambda rows, pair: (rows @ pair)[0],
        lambda rows, pair: np.dot(pair, rows)[1],
        lambda rows, pair: (rows @ (pair * rows[0, 1] + rows[1]))[1],
        lambda rows, pair: np.concatenate([rows[0], np.subtract(rows[1], pair)]).sum(),
    ],
)
def test_a_matrix_for_each_step_beside_an_array_of_particles_values(mix, caplog):
    caplog.set_level(logging.INFO, "pfgpu")
    table, expected = TABLE[:28].reshape(7, 2, 2), [0.5]
    model = model_of(
        table=table,
        initial=lambda self: 0.5,
        transition=lambda self, x, t, u: mix(self.table[t % 7 - 3], np.array([x / 3, np.cos(x)])),
    )
    for t in range(1, 31):
        expected.append(model.transition(expected[-1], t, None))
    got = cpu_filter(model, 4, dtype="float64").run([None] * 30).mean
    np.testing.assert_allclose(got, expected[1:], atol=1e-12)
    assert not caplog.text


def test_an_error_comes_at_its_own_step():
    pf = cpu_filter(model_of(transition=lambda self, x, t, u: x + 1 / (t - 17)), 8)
    with pytest.raises(ZeroDivisionError) as caught:
        pf.run([None] * 40)
    assert pf.t == len(caught.value.result) == 16


def test_simulated_series_are_the_released_ones():
    for model, expected in RELEASED:
        states, z = pfgpu.simulate(model, 12, seed=5)
        np.testing.assert_allclose([states.sum(), z.sum()], expected, rtol=1e-13)


RELEASED = [
    (Kitagawa(), [-61.64499923363296, 74.90329958867096]),
    (LocalLevel(), [22379.997006701236, 22001.40244598088]),
    (Bearings(), [473.41672197961617, 7.387766286276163]),
    (Epidemic(), [9146.0, 1.0]),
    (StochasticVolatility(), [-14.99515013784382, -1.2283905219987878]),
]
