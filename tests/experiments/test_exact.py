import numpy as np
import pytest

import pfgpu
from models.bearings import Bearings
from models.epidemic import Epidemic
from pfgpu.distributions import Poisson
from pfgpu.experiments import GridError, exact_filter
from pfgpu.experiments.end_to_end import rmse_by_trajectory
from pfgpu.models import LinearGaussian, LocalLevel
from tests.support import kalman


@pytest.mark.parametrize("noise", [2, 0.003])
def test_the_grid_filter_equals_kalman(noise):
    model = LocalLevel(noise, 0.5, 3, 1e-4)
    z = pfgpu.simulate(model, 12, seed=0)[1]
    z[5] = np.nan
    mean, var, increments = kalman(LinearGaussian(1, 0.5, 1, noise, 3, 1e-4), z)
    exact = exact_filter(model, z)
    np.testing.assert_allclose([exact.mean, exact.var], [mean[:, 0], var[:, 0]], atol=1e-4)
    assert exact.log_likelihood == pytest.approx(increments.sum(), abs=1e-3)


class Counting(LocalLevel):
    def transition(self, x, t, u):
        return Poisson(3.0)


@pytest.mark.parametrize(
    "model",
    [Bearings(), Epidemic(), Counting(), LocalLevel(1e-9, 1, 0, 1)],
    ids=lambda m: type(m).__name__,
)
def test_it_refuses_what_it_cannot_do(model):
    with pytest.raises(GridError):
        exact_filter(model, [0.3])


def test_rmse_takes_the_root_over_runs_before_the_mean_over_time():
    estimates = np.array(
        [[3.0, 1.0], [-4.0, 1.0], [5.0, 5.0], [5.0, 7.0]]
    )  # 2 trajectories x 2 runs
    expected = [(np.sqrt(12.5) + 1) / 2, np.sqrt(2) / 2]
    assert rmse_by_trajectory(estimates, np.array([[0.0, 0.0], [5.0, 5.0]])) == pytest.approx(
        expected
    )
