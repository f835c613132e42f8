"""Oracles and helpers that several test files use."""

import csv
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pfgpu
from pfgpu import resamplers as rs
from pfgpu.distributions import Normal
from pfgpu.models import LinearGaussian
from pfgpu.tracing.vectors import objects
from tests import forked

ROOT = Path(__file__).parent.parent
EVERY_RESAMPLER = [
    rs.Megopolis(B=9),
    rs.Megopolis(),
    rs.Metropolis(B=9),
    rs.MetropolisC1(B=9),
    rs.MetropolisC2(B=9),
    rs.MetropolisC2(B=5, partition_bytes=200),
    rs.MetropolisC1(B=5, partition_bytes=2048),
    rs.Multinomial(),
    rs.Multinomial(cdf="float32"),
    rs.Systematic(),
    rs.Systematic(cdf="float32"),
    rs.NicelySystematic(),
    rs.NicelySystematic(cdf="float32"),
    rs.Stratified(),
    rs.Residual(),
    rs.Rejection(),
]


def cpu_filter(model, n, **options):
    """Compiled unless told otherwise, so that no test passes by falling back."""
    return pfgpu.ParticleFilter(
        model, n, **{"device": "cpu", "compile": True, "seed": 0, **options}
    )


paths = pytest.mark.parametrize("compile", [True, False])


def affordable(size, compile, device):
    """The array path is hundreds of kernels a step, and the simulated GPU interprets each."""
    return size // 5 if device == "cuda" and not compile else size


def model_of(**methods):
    """A model with these methods. By default it starts at N(0, 1), stays, and is seen with sd 1."""
    defaults = {
        "initial": lambda self: Normal(0, 1),
        "transition": lambda self, x, t, u: x,
        "observation": lambda self, x, t, u: Normal(np.sum(x) if np.ndim(objects(x)) else x, 1),
    }
    return type("Made", (pfgpu.Model,), defaults | methods)()


def assert_within_error(runs, expected, extra_error=0.0):
    """The mean over the first axis is `expected`, to a t-test at 1e-4 over all entries together."""
    runs = np.asarray(runs)
    error = np.hypot(runs.std(axis=0, ddof=1) / np.sqrt(len(runs)), extra_error)
    limit = stats.t.isf(1e-4 / 2 / error.size, len(runs) - 1)
    gaps = abs(runs.mean(axis=0) - expected) / error
    assert np.all(gaps < limit), (
        f"{np.max(gaps):.1f} standard errors away, and the limit is {limit:.1f}"
    )


def kalman(model, observations, inputs=None, full=False):
    """Means, variances (or `full` covariances) and log-likelihood increments, by the textbook."""
    mean, cov, rows = model.initial_mean, model.initial_cov, []
    for t, z in enumerate(np.reshape(observations, (len(observations), -1))):
        mean = model.A @ mean + (0 if inputs is None else model.B @ inputs[t])
        cov, increment = model.A @ cov @ model.A.T + model.Q, 0.0
        if (seen := ~np.isnan(z)).any():
            H = model.H[seen]
            S = H @ cov @ H.T + model.R[np.ix_(seen, seen)]
            increment = stats.multivariate_normal(H @ mean, S).logpdf(z[seen])
            gain = cov @ H.T @ np.linalg.inv(S)
            mean, cov = mean + gain @ (z[seen] - H @ mean), cov - gain @ H @ cov
        rows.append((mean, cov if full else np.diag(cov), increment))
    return [np.array(column) for column in zip(*rows, strict=True)]


def kalman_smoother(model, observations, inputs=None):
    """Means and variances, by Rauch, Tung and Striebel's recursion."""
    means, covs, _ = kalman(model, observations, inputs, full=True)
    for t in range(len(means) - 2, -1, -1):
        ahead = model.A @ covs[t] @ model.A.T + model.Q
        gain = covs[t] @ model.A.T @ np.linalg.inv(ahead)
        predicted = model.A @ means[t] + (0 if inputs is None else model.B @ inputs[t + 1])
        means[t] += gain @ (means[t + 1] - predicted)
        covs[t] += gain @ (covs[t + 1] - ahead) @ gain.T
    return means, np.einsum("tkk->tk", covs)


def assert_matches_kalman(result, model, observations, inputs=None):
    """`result` is of a batch, whose filters give the standard errors."""
    mean, var, increments = kalman(model, observations, inputs)
    assert_within_error(result.mean, mean.reshape(result.mean.shape[1:]))
    assert_within_error(result.var, var.reshape(result.var.shape[1:]))
    assert_within_error(np.exp(result.log_likelihood - increments.sum()), 1)


def tracking(steps=12):
    """A 4-component model with inputs and correlated noise, and partly missing data from it."""
    push = np.vstack([np.eye(2) / 2, np.eye(2)])
    model = LinearGaussian(
        A=np.eye(4) + np.eye(4, k=2),
        Q=0.2 * push @ push.T,  # singular
        H=np.eye(2, 4),
        R=[[4.0, 1.5], [1.5, 3.0]],
        B=push,
    )
    inputs = np.random.default_rng(0).normal(size=(steps, 2))
    z = pfgpu.simulate(model, steps, seed=0, inputs=inputs)[1]
    z[2, 0] = z[5, 1] = z[7] = np.nan
    return model, z, inputs


def python(code, *arguments, cwd=ROOT, **env):
    """The output of `code` in a new process."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | env, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def command(*arguments, cwd=ROOT, fails=False, plots=True, **env):
    """Run `pfgpu ...` in a process of its own. It must end as expected, and with no traceback.

    Drawing is most of a small sweep's time, so a test of something else may pass `plots=False`.
    """
    arguments, env = [*map(str, arguments)], os.environ | env
    if any("launcher=" in argument for argument in arguments):  # they start processes in turn
        call = [sys.executable, "-P", "-m", "pfgpu", *arguments]
        done = subprocess.run(call, cwd=cwd, env=env, capture_output=True, text=True, timeout=400)
    else:  # importing takes longer than most of these commands do
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(forked.PRELOADED)
        with tempfile.TemporaryDirectory() as folder:
            process = context.Process(target=forked.run, args=(arguments, cwd, env, folder, plots))
            process.start()
            process.join()
            output = (Path(folder, name).read_text() for name in ("stdout", "stderr"))
            done = subprocess.CompletedProcess(arguments, process.exitcode, *output)
    assert (done.returncode != 0) == fails and "Traceback" not in done.stderr, done.stderr
    return done


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


class Guidable(pfgpu.Model):
    """LinearGaussian(A=0.9, Q=1, H=1, R=0.25), with a proposal and a lookahead that are both a
    little off.
    """

    def initial(self):
        return Normal(0, 1)

    def transition(self, x, t, u):
        return Normal(0.9 * x, 1)

    def observation(self, x, t, u):
        return Normal(x, 0.5)

    def proposal(self, x, z, t, u):
        return Normal(0.2 * x + 0.75 * z, 0.55)

    def lookahead(self, x, z, t, u):
        return 7 - (z - 0.8 * x) ** 2 / 4
