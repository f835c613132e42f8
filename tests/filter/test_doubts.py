"""Where an estimate is not to be trusted there is a warning, and elsewhere there is none."""

import numpy as np
import pytest

import pfgpu
from models.bearings import Bearings
from models.epidemic import Epidemic
from models.volatility import StochasticVolatility
from pfgpu import resamplers as rs
from pfgpu.distributions import Binomial, Gamma, MultivariateNormal, Normal, Poisson, Uniform
from pfgpu.models import Kitagawa, LocalLevel
from tests.support import cpu_filter, model_of, paths

CLOCK = 1.7e9 + 7.0 * np.arange(40)


def moving(start, move):
    return model_of(initial=lambda self: start, transition=lambda self, x, t, u: move(x, t))


def beams(self, z, x, t, u):
    return np.log(np.prod(np.exp(-0.5 * ((z - x) / 2) ** 2) / (2 * np.sqrt(2 * np.pi))))


# The model, its data, what the warning says, and the last mean in float64 with its tolerance.
LOSSES = {
    "a phase against Unix time": (
        model_of(
            initial=lambda self: Uniform(0, 2),
            observation=lambda self, x, t, u: Normal(np.sin(0.2 * u + x), 0.1),
        ),
        (np.sin(0.2 * CLOCK + 0.7), CLOCK),
        r"the observation \(in observation, at .*test_doubts\.py:\d+",
        (0.7, 0.03),
    ),
    "a small step": (
        moving(Normal(5.3e6, 30), lambda x, t: x + 0.12),
        ([None] * 200,),
        "the state",
        (5.3e6 + 24, 2),
    ),
    "a clock in the state": (
        moving((Normal(0, 1), 1.7e9), lambda x, t: (x[0], x[1] + 1)),
        ([None] * 200,),
        "component 1",
        (1.7e9 + 200, 0),
    ),
    "small noise": (moving(3e7, lambda x, t: Normal(x, 0.5)), ([None] * 5,), "spread", (3e7, 0.1)),
    "a state that grows too large": (
        moving(0.0, lambda x, t: Normal(x + 9e7 * (t == 80), 0.5)),
        ([None] * 300,),
        "spread",
        (9e7, 0.5),
    ),
    "a cancellation": (
        moving(Uniform(1e4, 1e4 + 9), lambda x, t: np.sqrt(x * x + 1) - x),
        ([None],),
        "one step",
        (5e-5, 1e-7),
    ),
    "a draw's parameter": (
        moving(1.0, lambda x, t: Binomial(5e6, 1 - (1 - 1.5e-8 * x) ** 1.0)),
        ([None],),
        r"random draw .*test_doubts",
        (0.075, 0.01),
    ),
    "a narrow start": (
        moving(Normal(6e6, 0.01), lambda x, t: x),
        ([None],),
        "initial state",
        (6e6, 0.01),
    ),
}


@paths
@pytest.mark.parametrize("name", LOSSES)
def test_what_float32_loses_is_named_once(name, compile):
    model, data, where, (mean, within) = LOSSES[name]
    with pytest.warns(pfgpu.FilterWarning, match=f"float32 .*{where}.*dtype='float64'") as caught:
        cpu_filter(model, 20_000, compile=compile).run(*data)
    assert sum("float32" in str(own.message) for own in caught) == 1
    exact = cpu_filter(model, 20_000, compile=compile, dtype="float64").run(*data)
    assert abs(np.ravel(exact.mean[-1])[-1] - mean) <= within


@paths
def test_a_product_that_underflows_is_blamed_on_float32(compile):
    model, z = model_of(initial=lambda self: 3.0, log_likelihood=beams), np.full((1, 100), 3.0)
    del type(model).observation
    with pytest.raises(pfgpu.ModelError, match=r"all weights are zero.*too small.*float64"):
        cpu_filter(model, 64, compile=compile).run(z)
    with pytest.warns(pfgpu.FilterWarning, match="too small.*float64"):
        cpu_filter(model, 64, compile=compile, on_collapse="skip").run(z)
    exact = cpu_filter(model, 64, compile=compile, dtype="float64").run(z)
    assert exact.log_likelihood == pytest.approx(-50 * np.log(8 * np.pi))


def lorenz(x, t):
    for _ in range(10):
        x = x + 0.01 * np.array(
            [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]
        )
    return x


def epidemic(x, t):
    infected = 0.3 * x[0] * x[1] / 1e6
    return x[0] - infected, x[1] + infected - 0.1 * x[1]


ORDINARY = {
    "a clock": moving(0.0, lambda x, t: x + 0.1),
    "a level that it settles at": moving(Normal(0, 1), lambda x, t: 0.9 * x + 1.7),
    "decay to nothing": moving(Normal(0, 1), lambda x, t: 0.3 * x),
    "slow decay": moving(Normal(300, 1), lambda x, t: 0.9999 * x),
    "a constant": moving((0.1, Normal(0, 1)), lambda x, t: (x[0], Normal(x[1] * (x[0] == 0.1), 1))),
    "a little jitter": moving(Normal(5, 1), lambda x, t: Normal(x, 1e-6)),
    "a threshold": moving(
        Normal(0, 1), lambda x, t: Normal(np.where(x > 0.1, x / 2, np.floor(3 * x) / 4), 1)
    ),
    "zero by cancellation": moving((1.0, 0.0), lambda x, t: (x[0], np.sin(np.pi * x[0]))),
    "chaos": moving((1.0, 1.0, 20.0), lorenz),
    "an epidemic's equations": moving((1e6 - 10, 10.0), epidemic),
    "a wrapped angle": moving(Uniform(0, 6), lambda x, t: (x + 0.7) % (2 * np.pi)),
    "counts": moving(1e6, lambda x, t: Poisson(0.5 * x + 5e5)),
    "tiny units": moving(Normal(1e-9, 1e-10), lambda x, t: Gamma(100, abs(x) / 200 + 5e-12)),
    "a large level": moving(Normal(1e5, 50), lambda x, t: Normal(x + 0.5, 5)),
    "velocity": moving(
        Normal(np.zeros(2), 1),
        lambda x, t: MultivariateNormal((x[0] + x[1], x[1]), np.diag([0, 0.01])),
    ),
}


@paths
@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_rounding_is_silent(name, compile, recwarn):
    pf = cpu_filter(ORDINARY[name], 200, compile=compile)
    for steps in (1, 2, 6, 20, 60, 200, *[600, 2000, 6000] * compile):
        pf.run([None] * steps)
    assert [str(own.message) for own in recwarn] == []


@pytest.mark.parametrize(
    "model", [Kitagawa(), LocalLevel(), Bearings(), Epidemic(), StochasticVolatility()], ids=repr
)
def test_shipped_models_are_silent(model, recwarn):
    for seed in range(8):
        pf = cpu_filter(model, 2000, seed=seed, on_collapse="skip")
        for z in pfgpu.simulate(model, 90, seed=seed)[1]:
            pf.step(z)
    assert [str(own.message) for own in recwarn if "ESS collapsed" not in str(own.message)] == []


@paths
def test_a_fixed_B_that_is_too_few_is_told(compile):
    narrow = model_of(
        initial=lambda self: Uniform(0, 1),
        observation=lambda self, x, t, u: Uniform(x - 0.005, x + 0.005),
    )
    with pytest.warns(pfgpu.FilterWarning, match=r"B = 32 .* step 1: the bias bound is 0\.7"):
        cpu_filter(narrow, 20_000, compile=compile, resampler=rs.Megopolis(B=32)).step(0.2)
    assert cpu_filter(narrow, 20_000, compile=compile, resampler=rs.Megopolis(epsilon=1e-4)).step(
        0.2
    ).mean == pytest.approx(0.2, abs=0.005)


@paths
@pytest.mark.parametrize(("z", "dtype"), [(-999999999.0, "float32"), (1e30, "float64")])
def test_a_sentinel_that_evens_out_the_weights_is_told(compile, z, dtype):
    with pytest.warns(pfgpu.FilterWarning, match="step 2.*ESS.*far from every particle"):
        assert (
            cpu_filter(model_of(), 1000, compile=compile, dtype=dtype).run([0.0, z]).ess[1] == 1000
        )
