import numpy as np
import pandas as pd
import pytest

import pfgpu
from pfgpu import resamplers as rs
from pfgpu.distributions import Normal
from pfgpu.models import Kitagawa, LocalLevel
from tests.support import cpu_filter, tracking

pytestmark = pytest.mark.filterwarnings("ignore:the ESS collapsed")
paths = pytest.mark.parametrize("compile", [True, False])
Z = pfgpu.simulate(Kitagawa(), 300, seed=0)[1]


@paths
@pytest.mark.parametrize(
    "options", [{}, {"ess_threshold": 0.3, "resampler": rs.Megopolis(), "batch": 2}], ids=str
)
def test_run_equals_steps_equals_stages(compile, options):
    z = Z[: 300 if compile else 20].copy()  # more than one chunk
    z[4] = np.nan
    whole, stepped, staged = (
        cpu_filter(Kitagawa(), 500, compile=compile, **options) for _ in range(3)
    )
    result = whole.run(z)
    for t, value in enumerate(z):
        step = stepped.step(value)
        staged.predict()
        increment = staged.update(value)
        staged.resample()
        for mean, var in (staged.estimate(), (step.mean, step.var)):
            np.testing.assert_array_equal([mean, var], [result.mean[..., t], result.var[..., t]])
        np.testing.assert_array_equal(
            [increment, step.log_likelihood_increment],
            [result.log_likelihood_increments[..., t]] * 2,
        )
    for pf in (stepped, staged):
        assert pf.t == len(z) == result.t[-1]
        np.testing.assert_equal(
            (pf.particles, pf.log_weights), (whole.particles, whole.log_weights)
        )
        np.testing.assert_allclose(pf.log_likelihood, result.log_likelihood)


@paths
def test_stages_in_any_order(compile):
    pf = cpu_filter(LocalLevel(1, 1, 0, 1), 1000, compile=compile, resampler=rs.Multinomial())
    assert pf.estimate().var == pytest.approx(pf.particles.var())
    pf.predict(), pf.update(1.0), pf.update(2.0), pf.predict()
    x, before = pf.particles, pf.log_weights
    pf.update(0.5)
    np.testing.assert_allclose(
        np.diff(pf.log_weights - before), np.diff(Normal(x, 1).log_prob(0.5)), atol=1e-4
    )
    pf.resample()
    counts = [len(set(pf.particles))]
    pf.resample()
    assert pf.t == 2 and np.ptp(pf.log_weights) == 0 and len(set(pf.particles)) < counts[0]
    assert set(pf.particles) < set(x)


def test_time_and_inputs_reach_the_model():
    class Clocked(LocalLevel):
        def transition(self, x, t, u):
            return 100 * t + u["push"]

        def observation(self, x, t, u):
            return Normal(x, t)

    result = cpu_filter(Clocked(), 3).run([101, 202], [{"push": 1}, {"push": 2}])
    assert result.mean.tolist() == [101, 202]
    np.testing.assert_allclose(
        result.log_likelihood_increments, -np.log(np.sqrt(2 * np.pi) * np.array([1, 2])), rtol=1e-6
    )


@paths
def test_a_batchs_first_filter_is_the_single_one_and_the_rest_differ(compile):
    single = cpu_filter(Kitagawa(), 100, compile=compile).run(Z[:9])
    batch = cpu_filter(Kitagawa(), 100, compile=compile, batch=3).run(Z[:9])
    assert batch.mean.shape == (3, 9) and len(set(batch.log_likelihood)) == 3
    np.testing.assert_array_equal(batch.mean[0], single.mean)
    assert (
        cpu_filter(Kitagawa(), 100, seed=None).step(1.0).mean
        != cpu_filter(Kitagawa(), 100, seed=None).step(1.0).mean
    )


def test_missing_values_in_every_form():
    expected = cpu_filter(Kitagawa(), 100).run(np.array([1, np.nan, 3])).mean
    for z in (
        [1, None, 3],
        (1.0, np.nan, 3.0),
        [[1], None, [3]],
        np.ma.masked_equal([1, 2, 3], 2),
        [1, np.ma.masked, 3],
        pd.Series([1, None, 3]),
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pd.DataFrame({"z": pd.array([1, None, 3], dtype="Float64")}),
    ):
        np.testing.assert_array_equal(cpu_filter(Kitagawa(), 100).run(z).mean, expected)
    model, z, inputs = tracking()
    given = pd.DataFrame(z).convert_dtypes(), pd.DataFrame(inputs)
    np.testing.assert_array_equal(
        cpu_filter(model, 99).run(*given).mean, cpu_filter(model, 99).run(z, inputs).mean
    )


@pytest.mark.filterwarnings("ignore:B = 7 is too few")
def test_the_result_has_the_promised_fields():
    model, z, inputs = tracking()
    pf = cpu_filter(model, 1e3, resampler=rs.Megopolis(B=7), ess_threshold=0.5)
    result = pf.run(z, inputs, timed=True, quantiles=[0.05, 0.95], progress=True)
    assert (pf.device, pf.compiled, pf.particles.shape) == ("cpu", True, (1000, 4))
    assert result.mean.shape == result.var.shape == (12, 4) and result.quantiles.shape == (12, 2, 4)
    assert (7 * result.resampled == result.B).all() and (
        (result.bias_bound > 0) == result.resampled
    ).all()
    assert (
        list(result.timings) == ["predict_update", "resample", "estimate"]
        and min(result.timings.values()) > 0
    )
    frame = result.to_pandas()
    assert (
        frame.loc[3, "mean_1"] == result.mean[2, 1]
        and frame.loc[1, "q0.95_3"] == result.quantiles[0, 1, 3]
    )
    axes = result.plot().axes
    assert (
        len(axes) == 5
        and axes[0].collections
        and (axes[-1].lines[0].get_ydata() == result.ess).all()
    )

    batch = cpu_filter(Kitagawa(), 50, batch=2).run(Z[:3])
    assert (
        batch.B is batch.timings is None
        and batch.to_pandas().loc[(1, 3), "mean"] == batch.mean[1, 2]
    )
    assert (batch.plot(filter=1).axes[0].lines[0].get_ydata() == batch.mean[1]).all()
    assert pf.run([]).mean.shape == (0, 4)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"n": 0}, "n_particles"),
        ({"n": 10.5}, "n_particles"),
        ({"n": 2**40}, "1,099,511,627,776"),
        ({"dtype": "float16"}, "dtype"),
        ({"ess_threshold": 50}, "ess_threshold"),
        ({"batch": 0}, "batch"),
        ({"device": "gpu"}, "device"),
        ({"compile": "yes"}, "compile"),
        ({"on_collapse": "ignore"}, "on_collapse"),
        ({"resampler": rs.Systematic}, "instance"),
        ({"model": Kitagawa}, "instance"),
        ({"model": pfgpu.Model()}, "must define initial"),
    ],
)
def test_bad_arguments_are_named(options, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        cpu_filter(**{"model": Kitagawa(), "n": 10, **options})


@paths
def test_too_many_particles_are_refused_with_the_figure(compile):
    with pytest.raises(pfgpu.FilterError, match=r"would need [\d,.]+ GiB"):
        cpu_filter(Kitagawa(), 10**9, batch=1000, compile=compile)


@paths
def test_wrong_data_is_refused_before_any_work(compile):
    model, z, inputs = tracking()
    pf, batch = (
        cpu_filter(model, 10, compile=compile),
        cpu_filter(Kitagawa(), 10, batch=3, compile=compile),
    )
    for call, complaint in (
        (lambda: pf.run(z[:, 0], inputs), r"\(T, 2\).*not \(12,\)"),
        (lambda: pf.run(z.T, inputs), r"\(T, 2\).*not \(2, 12\)"),
        (lambda: pf.run(z, inputs[1:]), "12 rows.*not 11"),
        (lambda: pf.run(z, inputs[:, 0]), r"\(2,\), not \(1,\)"),
        (lambda: pf.step([1, 2, 3], inputs[0]), r"\(2,\).*not \(3,\)"),
        (lambda: pf.run([[1, 2], [3]], inputs[:2]), "one shape"),
        (lambda: batch.run(np.ones((2, 5))), r"\(T,\) or \(3, T\).*not \(2, 5\)"),
        (lambda: batch.run([1, 2, np.inf]), "step 3 is inf"),
        (lambda: batch.run([1, 1e39]), "not finite in float32"),
        (lambda: batch.run(["1", "2"]), "numbers"),
        (lambda: batch.run([1], quantiles=[5]), "quantile"),
    ):
        with pytest.raises((ValueError, TypeError), match=complaint):
            call()
    assert pf.t == batch.t == 0


def test_extra_columns_do_not_pass_a_simulator():
    class Scored(pfgpu.Model):
        initial, transition = Kitagawa().initial, Kitagawa().transition

        def log_likelihood(self, z, x, t, u):
            return Normal(x, 1).log_prob(z)

    with pytest.raises(ValueError, match=r"shape \(\), not \(2,\)"):
        cpu_filter(Scored(), 10).run(np.ones((4, 2)))
