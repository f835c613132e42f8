"""Each filter of a batch with parameters of its own."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import pfgpu
from pfgpu._engines import program
from pfgpu.distributions import Normal
from pfgpu.models import LinearGaussian, LocalLevel
from tests.support import assert_within_error, cpu_filter, kalman, kalman_smoother, paths

Z = pfgpu.simulate(LocalLevel(1, 1, 0, 1), 12, seed=0)[1]


class Awkward(pfgpu.Model):
    def __init__(self, rho, q, change=6, substeps=1):
        self.rho, self.sd, self.change, self.substeps = rho, math.sqrt(q), change, substeps
        self.table = np.array([rho, 2 * rho])

    def initial(self):
        return Normal(0, 1)

    def transition(self, x, t, u):
        x = pfgpu.repeat(self.substeps, lambda k, x: x * 0.9, x) + self.table[(x > 0).astype(int)]
        if self.rho < 0:
            return Normal(np.tanh(x), self.sd)
        return Normal(self.rho * x + (t > self.change) * np.cos(t * self.rho), self.sd)

    def observation(self, x, t, u):
        return Normal(x, 4 if type(self.change) is int else 99)


@dataclass
class Fields(LocalLevel):
    def __post_init__(self):
        self.observation_variance = self.observation_variance + 1


@paths
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (Awkward, {"rho": np.linspace(-0.5, 0.9, 6), "q": 1.2}),
        (
            Awkward,
            {
                "rho": 0.5,
                "q": [1, 2, 3, 1, 2, 3],
                "change": np.arange(6) * 2,
                "substeps": np.arange(6),
            },
        ),
        (Fields(1, 1, 0, 1), {"level_variance": np.arange(1.0, 7)}),
        (
            lambda a, Q: LinearGaussian([[a]], Q, 1, 4),
            {"a": np.linspace(0, 1, 6), "Q": np.arange(1.0, 7).reshape(6, 1, 1)},
        ),
    ],
    ids=["branches", "integers", "dataclass", "function"],
)
def test_each_filter_is_the_one_with_its_values(model, params, compile, device):
    got = cpu_filter(model, 200, params=params, compile=compile, device=device).run(Z)
    for f in range(6):
        own = {
            name: (value if np.ndim(value) == 0 else np.asarray(value)[f].tolist())
            for name, value in params.items()
        }
        own = {
            name: np.array(value)[None].repeat(6, 0) if np.ndim(value) else value
            for name, value in own.items()
        }
        expected = cpu_filter(model, 200, params=own, batch=6, compile=compile, device=device).run(
            Z
        )
        np.testing.assert_array_equal(got.mean[f], expected.mean[f])


def test_a_likelihood_surface_smoothed_and_copied_with_no_new_kernel(tmp_path):
    def make(variances):
        return cpu_filter(
            LocalLevel(1, 1, 0, 1), 4000, params={"level_variance": np.tile(variances, 12)}
        )

    make([1.0, 2.0]).run(Z)
    programs, pf = program.program.cache_info().misses, make([0.5, 3.0])
    pf.save(tmp_path / "saved")
    twin = pickle.loads(pickle.dumps(pf))
    result = twin.run(Z)
    assert program.program.cache_info().misses == programs
    smoothed = pf.smooth(Z)
    for k, variance in enumerate((0.5, 3.0)):
        exact = LinearGaussian(1, variance, 1, 1)
        assert_within_error(np.exp(result.log_likelihood[k::2] - kalman(exact, Z)[2].sum()), 1)
        assert_within_error(smoothed.mean[k::2], kalman_smoother(exact, Z)[0][:, 0])
    with pytest.raises(pfgpu.CheckpointError, match=r"params.level_variance"):
        make([0.5, 4.0]).restore(tmp_path / "saved")


@pytest.mark.parametrize(
    ("model", "options", "complaint"),
    [
        (LocalLevel, {"params": {"level": 1}}, "no parameter 'level'; it has observation_variance"),
        (Awkward, {"params": {"rho": 1}}, "needs a value for its parameter 'q'"),
        (Awkward, {"params": {"rho": [1, 2], "q": [1, 2, 3]}}, "one length"),
        (Awkward, {"params": {"rho": [1, 2], "q": 1}, "batch": 3}, "batch is 3"),
        (Awkward(1, 1), {"params": {"rho": 1}}, "pass its class"),
        (
            LocalLevel,
            {"params": {"level_variance": [1, -1, 2]}},
            "level_variance must be a finite number",
        ),
    ],
)
@paths
def test_bad_parameters_are_refused_at_once(model, options, complaint, compile):
    with pytest.raises((TypeError, ValueError), match=complaint):
        cpu_filter(model, 10, compile=compile, **options)
