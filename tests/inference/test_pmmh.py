import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import pfgpu
from pfgpu import distributions as d
from pfgpu._engines import buffers, program
from pfgpu.inference import _diagnostics, _sampler, pmmh
from pfgpu.models import LocalLevel
from tests.support import ROOT

NILE = pfgpu.read_observations(ROOT / "data/nile.csv", "volume")
PRIOR = {"observation_variance": d.LogNormal(9, 2), "level_variance": d.LogNormal(7, 2)}
SHORT = {"draws": 30, "warmup": 30, "seed": 0, "device": "cpu"}
short = pytest.mark.filterwarnings("ignore:the (chains|ESS is|likelihood is)")


@dataclass
class Mean(pfgpu.Model):
    mu: float = 0.0
    width: float = 3.0

    def __post_init__(self):
        if self.mu > 50:
            raise ValueError("mu is too large")

    def initial(self):
        return 0.0

    def transition(self, x, t, u):
        return d.Normal(self.mu, 1)

    def observation(self, x, t, u):
        return d.Uniform(x - self.width, x + self.width)


def assert_posterior(values, mean, sd):
    """By the draws' own effective numbers, for the mean and for the variance."""
    for own, expected in ((values, mean), ((values - mean) ** 2, sd**2)):
        assert abs(own.mean() - expected) < 4 * own.std() / np.sqrt(_diagnostics.ess(own))


def test_the_nile_matches_the_grid_posterior_with_the_defaults():
    fit = pmmh(LocalLevel, NILE, PRIOR, seed=0, device="cpu")
    assert_posterior(np.log(fit.draws["observation_variance"]), 9.621, 0.201)
    assert_posterior(np.log(fit.draws["level_variance"]), 7.203, 0.750)
    assert fit.log_likelihood.shape == (4, 1000) and 0.9 < fit.log_likelihood_sd < 2
    assert (
        fit.summary()["level_variance"]["ess"] == fit.ess["level_variance"]
        and len(fit.plot().axes) == 4
    )
    assert fit.to_pandas().shape == (4000, 3)


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (d.Normal(-300, 20), stats.norm(-300, 20)),
        (d.Gamma(3, 0.5), stats.gamma(3, scale=0.5)),
        (d.Beta(2, 5), stats.beta(2, 5)),
        (d.Uniform(-4, 9), stats.uniform(-4, 13)),
        (d.TruncatedNormal(0, 2, high=-1), stats.truncnorm(-np.inf, -0.5, scale=2)),
    ],
    ids=["real line", "positive", "unit interval", "interval", "below a bound"],
)
def test_with_no_observations_it_returns_the_prior(prior, reference):
    fit = pmmh(Mean, [], {"mu": prior}, chains=16, draws=300, warmup=200, seed=0, device="cpu")
    assert_posterior(fit.draws["mu"], reference.mean(), reference.std())


@pytest.mark.parametrize("shape", [(4, 501), (2, 40), (1, 200)])
@pytest.mark.parametrize("rho", [-0.4, 0, 0.95])
def test_r_hat_and_ess_are_arvizs(shape, rho):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz
    draws = np.random.default_rng(0).standard_t(3, shape) + np.arange(shape[0])[:, None] * 0.1
    for k in range(1, shape[1]):
        draws[:, k] = draws[:, k - 1] if k % 5 == 0 else draws[:, k] + rho * draws[:, k - 1]
    assert _diagnostics.ess(draws) == pytest.approx(float(arviz.ess(draws)), rel=1e-9)
    assert shape[0] == 1 or _diagnostics.r_hat(draws) == pytest.approx(
        float(arviz.rhat(draws)), rel=1e-9
    )


@short
@pytest.mark.parametrize("compile", [True, False])
def test_a_short_fit_runs_anywhere(device, compile):
    options = SHORT | {
        "device": device,
        "draws": 8,
        "warmup": 0,
        "n_particles": 200,
        "compile": compile,
    }
    fit = pmmh(
        LocalLevel(initial_mean=1100, initial_variance=1e4),
        NILE[:5],
        PRIOR,
        start={"observation_variance": 1e4, "level_variance": 1e3},
        **options,
    )
    assert -45 < fit.log_likelihood.mean() < -28 and fit.to_arviz().posterior[
        "level_variance"
    ].shape == (4, 8)


@short
def test_an_iteration_neither_compiles_nor_allocates(monkeypatch):
    counts, made, make = [], [], buffers.Buffers.__init__
    monkeypatch.setattr(buffers.Buffers, "__init__", lambda *args: made.append(make(*args)))
    for draws in (10, 10, 60):
        before = program.program.cache_info().misses + len(made)
        pmmh(LocalLevel, NILE, PRIOR, n_particles=64, **SHORT | {"draws": draws})
        counts.append(program.program.cache_info().misses + len(made) - before)
    assert counts[1] == counts[2]


@short
@pytest.mark.parametrize("stop", [12, 45])
def test_an_interrupted_fit_keeps_its_draws_and_resumes_to_the_same(stop, tmp_path, monkeypatch):
    whole, advance = pmmh(LocalLevel, NILE, PRIOR, **SHORT), _sampler.Sampler.advance

    def interrupting(self, chains):
        after = advance(self, chains)
        if after.done > stop:
            raise KeyboardInterrupt
        return after

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(_sampler.Sampler, "advance", interrupting)
        pmmh(LocalLevel, NILE, PRIOR, checkpoint=tmp_path / "fit", **SHORT)
    np.testing.assert_array_equal(
        caught.value.result.log_likelihood, whole.log_likelihood[:, : max(stop - 30, 0)]
    )
    resumed = pmmh(LocalLevel, NILE, PRIOR, checkpoint=tmp_path / "fit", **SHORT | {"seed": None})
    np.testing.assert_array_equal(resumed.draws["level_variance"], whole.draws["level_variance"])
    for changes, complaint in (
        ({"observations": NILE + 1}, "data"),
        ({"seed": 1}, "seed"),
        ({"model": LocalLevel(initial_mean=1)}, "initial_mean"),
    ):
        with pytest.raises(pfgpu.CheckpointError, match=f"another fit.*{complaint}"):
            pmmh(
                **{"model": LocalLevel, "observations": NILE, **SHORT, **changes},
                prior=PRIOR,
                checkpoint=tmp_path / "fit",
            )
    (tmp_path / "fit").write_bytes(b"PK")
    with pytest.raises(pfgpu.CheckpointError, match="damaged"):
        pmmh(LocalLevel, NILE, PRIOR, checkpoint=tmp_path / "fit", **SHORT)


def doubts(*args, **options):
    with pytest.warns(pfgpu.FilterWarning):
        fit = pmmh(*args, **SHORT | options)
    return fit, " ".join(fit.warnings)


def test_a_refusal_rejects_in_that_chain_alone():
    fit, said = doubts(Mean, [], {"mu": d.Uniform(0, 100)}, chains=16, draws=300, warmup=200)
    assert "refused" in said and fit.refusals > 480
    assert_posterior(fit.draws["mu"], 25, 50 / 12**0.5)
    fit, said = doubts(
        Mean, [None, 0.0], {"width": d.Normal(0.2, 3)}, draws=200, start={"width": 1}
    )
    assert fit.refusals and fit.draws["width"].min() > 0


def test_it_says_when_not_to_trust_it():
    said = doubts(LocalLevel, NILE, PRIOR, n_particles=12, warmup=0)[1]
    assert "R-hat" in said and "ESS is only" in said and "noisy" in said
    assert (
        "collapsed at" in doubts(Mean(width=0.02), [0.0], {"mu": d.Normal(0, 1)}, n_particles=32)[1]
    )
    assert (
        "bound, 1:"
        in doubts(
            Mean(width=1),
            np.full(30, 3.0),
            {"mu": d.Uniform(0, 1)},
            draws=100,
            warmup=200,
            n_particles=500,
        )[1]
    )


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"prior": {"level": d.Normal()}}, "no parameter 'level'"),
        ({"prior": {"level_variance": d.Poisson(3)}}, "continuous"),
        ({"prior": {"level_variance": stats.norm()}}, "pfgpu distribution"),
        ({"start": {"level_variance": -1}}, "-1, which is not strictly inside its prior's bounds"),
        ({"start": {"level_variance": [1, 2]}}, "length 2, and there are 4 chains"),
        ({"start": {"other": 1}}, "start has 'other'"),
        ({"resampler": pfgpu.resamplers.Megopolis()}, "unbiased.*finite B"),
        ({"observations": np.ones((9, 3))}, "must have shape"),
    ],
)
def test_bad_input_is_refused_at_once(options, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        pmmh(
            **{
                "model": LocalLevel,
                "observations": NILE,
                "prior": PRIOR,
                "draws": 10**6,
                "device": "cpu",
            }
            | options
        )
