import math

import numpy as np
import pytest

import pfgpu
from models.bearings import Bearings
from models.epidemic import Epidemic
from models.volatility import StochasticVolatility
from pfgpu.distributions import Normal
from pfgpu.inference import _if2, if2
from pfgpu.models import Kitagawa, LinearGaussian, LocalLevel
from tests.support import ROOT, cpu_filter, kalman

NILE = pfgpu.read_observations(ROOT / "data/nile.csv", "volume")
POSITIVE = {"observation_variance": (0, None), "level_variance": (0, None)}
Y = np.random.default_rng(0).normal(4, 1, 40)
quiet = pytest.mark.filterwarnings("ignore::pfgpu.FilterWarning")


class Level(pfgpu.Model):
    def __init__(self, start=0.0, gain=0.0, shape=lambda gain: gain):
        self.start, self.level = start, shape(gain)

    def initial(self):
        return self.start

    def transition(self, x, t, u):
        return x

    def observation(self, x, t, u):
        return Normal(x + self.level, 1)


def test_the_nile_reaches_the_kalman_maximum_with_the_defaults():
    start = {"observation_variance": [3e3, 5e4, 1e4], "level_variance": [300, 100, 1e4]}
    fit = if2(LocalLevel, NILE, start, bounds=POSITIVE, seed=0, device="cpu")
    exact = kalman(
        LinearGaussian(
            1, fit.params["level_variance"], 1, fit.params["observation_variance"], 0, 1e7
        ),
        NILE,
    )[2].sum()
    # Half a unit of log-likelihood below the top is one standard error of the estimate.
    assert exact > -641.5856 - 0.5 and abs(fit.log_likelihood - exact) < 4 * fit.log_likelihood_se
    assert (
        fit.trace["level_variance"].shape == (3, 100)
        and fit.to_pandas().shape == (3, 4)
        and len(fit.plot().axes) == 3
    )


@pytest.mark.slow
@quiet
def test_influenza_from_scattered_starts():
    z, rng = (
        pfgpu.read_observations(ROOT / "data/influenza.csv", "in_bed"),
        np.random.default_rng(0),
    )
    boxes = {"infection_rate": (0.001, 0.01), "bed_rate": (0.5, 3), "reporting": (0.5, 0.99)}
    start = {name: rng.uniform(*box, 16) for name, box in boxes.items()}
    fit = if2(
        Epidemic,
        z,
        start,
        bounds={"infection_rate": (0, None), "bed_rate": (0, None), "reporting": (0, 1)},
        seed=0,
        device="cpu",
    )
    fresh = cpu_filter(Epidemic(**fit.params), 2**16, batch=16).run(z).log_likelihood
    assert min(fit.log_likelihood, np.logaddexp.reduce(fresh) - np.log(16)) >= -74.5


@pytest.mark.parametrize("compile", [True, False])
def test_a_short_search_finds_a_mean_anywhere(compile, device):
    fit = if2(
        Level,
        Y[:10],
        {"gain": 3.0},
        step=0.2,
        cooling=1e-3,
        iterations=8,
        n_particles=500,
        seed=0,
        device=device,
        compile=compile,
    )
    assert abs(fit.params["gain"] - Y[:10].mean()) < 1 / 10**0.5


def test_an_initial_parameter_moves_only_between_iterations_and_a_fixed_one_never():
    options = {"step": 0.3, "iterations": 20, "seed": 0, "device": "cpu"}
    fit = if2(
        Level,
        Y,
        {"start": 2.0, "gain": 9.0},
        fixed={"gain": [0.0, 1.0]},
        initial=["start"],
        **options,
    )
    np.testing.assert_allclose(fit.searches["start"], Y.mean() - np.array([0, 1]), atol=1 / 40**0.5)
    # Had it moved at every step, the perturbed filter would pay for that.
    assert abs(fit.trace["log_likelihood"][:, -1] - fit.searches["log_likelihood"]).max() < 2


@quiet
@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        (Kitagawa(), "process_variance", 10),
        (Bearings(), "bearing_sd", 0.03),
        (StochasticVolatility(), "sigma", 0.18),
        (LinearGaussian(0.9, 1, 1, 1), "Q", 1.0),
    ],
)
def test_shipped_models_take_parameters_that_vary(model, name, value):
    z = pfgpu.simulate(model, 10, seed=0)[1]
    fit = if2(
        model,
        z,
        {name: value},
        bounds={name: (0, None)},
        iterations=2,
        seed=0,
        device="cpu",
        compile=True,
    )
    assert 0.5 < fit.params[name] / value < 2 and fit.params[name] != value


@pytest.mark.parametrize("compile", ["auto", True, False])
@pytest.mark.parametrize(
    "shape", [lambda gain: math.sqrt(gain), lambda gain: gain if gain > 0 else 0]
)
def test_a_model_that_cannot_is_told_the_line_and_the_numpy_form(shape, compile):
    with pytest.raises(
        pfgpu.ModelError,
        match=r"cannot take parameters that vary.*test_if2\.py:\d+.*np\.sqrt.*np\.where",
    ):
        if2(Level, Y, {"gain": 1.0}, fixed={"shape": shape}, device="cpu", compile=compile)


@pytest.mark.parametrize(
    ("options", "doubt"),
    [
        ({"start": {"gain": [4.0, -40, -50]}, "iterations": 2}, "only 1 of 3"),
        (
            {"start": {"gain": [-2.0, 2.0]}, "fixed": {"shape": lambda gain: gain * gain}},
            "disagree about gain",
        ),
        (
            {"start": {"gain": 2.0}, "bounds": {"gain": (0, 3)}, "step": 0.1},
            "cannot be told from its bound, 3",
        ),
        (
            {"start": {"gain": 4e3}, "fixed": {"shape": lambda gain: gain / 1e3}},
            "could hardly move",
        ),
    ],
)
def test_it_says_when_not_to_trust_it(options, doubt):
    with pytest.warns(pfgpu.FilterWarning, match=doubt):
        if2(
            Level, Y, **{"iterations": 30, "n_particles": 500, "seed": 0, "device": "cpu"} | options
        )


def test_an_interrupt_keeps_the_iterations_so_far(monkeypatch):
    def three(pf, steps, iterate=_if2._iterate):
        if pf.t > 2 * (len(steps) + 1):
            raise KeyboardInterrupt
        return iterate(pf, steps)

    monkeypatch.setattr(_if2, "_iterate", three)
    with pytest.raises(KeyboardInterrupt) as caught:
        if2(Level, Y, {"gain": 3.0}, device="cpu")
    assert (
        caught.value.result.trace["gain"].shape == (1, 3) and caught.value.result.params["gain"] > 3
    )


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"start": {"other": 1}}, "no parameter 'other'"),
        ({"bounds": {"gain": (2, None)}}, "1, which is not strictly inside its bounds, 2 to inf"),
        ({"bounds": {"other": (0, 1)}}, "bounds has 'other'"),
        ({"bounds": {"gain": (1, 0)}}, "low below high"),
        ({"start": {"gain": [1, 2], "start": [1, 2, 3]}}, "one length"),
        ({"initial": ["other"]}, "initial has 'other'"),
        ({"step": -1}, "step of 'gain'"),
    ],
)
def test_bad_input_is_refused_at_once(options, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        if2(Level, Y, **{"start": {"gain": 1}, "iterations": 10**6, "device": "cpu"} | options)
