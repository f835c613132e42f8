"""`pfgpu filter`'s smoothing and forecasts, and `pfgpu fit`."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.support import ROOT, command, rows_of

NILE = ["model=local_level", f"data={ROOT}/data/nile.csv", "columns=[volume]", "device=cpu"]
PRIOR = ["prior.observation_variance=LogNormal(9,2)", "prior.level_variance=LogNormal(7, 2)"]
COMPASS = """
import numpy as np, pfgpu
from pfgpu.distributions import Normal, VonMises
class Compass(pfgpu.Model):
    state_names, state_angles = ("heading", "speed"), {"heading": 2 * np.pi}
    def initial(self): return VonMises(np.pi, 50), 0
    def transition(self, x, t, u): return VonMises(x[0], 400), x[1] + u
    def observation(self, x, t, u): return VonMises(x[0], 100)
"""


def test_smoothing_and_a_forecast(tmp_path):
    command("filter", *NILE, "smooth=true", "forecast=10", f"out={tmp_path}")
    smoothed, forecast = rows_of(tmp_path / "smoothed.csv"), rows_of(tmp_path / "forecast.csv")
    assert smoothed[27]["year"] == "1898" and float(smoothed[27]["mean"]) == pytest.approx(
        999.59, abs=8
    )
    assert [row["year"] for row in forecast] == [str(year) for year in range(1971, 1981)]
    assert float(forecast[9]["observation_var"]) == pytest.approx(
        4032 + 10 * 1469.1 + 15099, rel=0.03
    )
    assert len(rows_of(tmp_path / "estimates.csv")) == 100 and (tmp_path / "estimates.png").exists()
    assert (
        "needs a proposal"
        in command("filter", *NILE, "guided=true", f"out={tmp_path}", fails=True).stderr
    )


def test_names_angles_sites_sentinels_and_a_time_in_two_columns(tmp_path):
    (tmp_path / "conf/model").mkdir(parents=True)
    (tmp_path / "compass.py").write_text(COMPASS)
    (tmp_path / "conf/model/compass.yaml").write_text("_target_: compass.Compass")
    rows = ["1999,10,3.1,1", "1999,11,-99.9,1", "1999,12,-3.1,1", "2000,1,M,5"]
    (tmp_path / "data.csv").write_text(
        "\n".join(
            [
                "site,year,month,angle,push",
                *(f"{site},{row}" for site in ("a", "St. B") for row in rows),
            ]
        )
    )
    given = [
        "filter",
        "model=compass",
        "data=data.csv",
        "columns=[angle]",
        "inputs=[push]",
        "where.site=St. B",
        "missing=[-99.9,M]",
        "out=o",
    ]
    command(*given, "forecast=1", cwd=tmp_path, plots=False)
    estimates, (ahead,) = (
        rows_of(tmp_path / "o/estimates.csv"),
        rows_of(tmp_path / "o/forecast.csv"),
    )
    assert [row["time"] for row in estimates] == ["1999-10", "1999-11", "1999-12"]
    low, mean, high = (
        float(estimates[-1][f"{name}_heading"]) for name in ("q0.05", "mean", "q0.95")
    )
    assert abs(mean) > 3.1 and mean - 0.15 < low < mean < high < mean + 0.15
    assert (ahead["time"], float(ahead["mean_speed"])) == ("2000-01", 8)
    assert (
        "needs the inputs of those steps"
        in command(*given, "forecast=2", cwd=tmp_path, fails=True).stderr
    )


@pytest.mark.slow
def test_a_killed_pmmh_resumes_to_the_same_draws(tmp_path):
    given = ["fit", *NILE, *PRIOR, "draws=1100", "warmup=100"]
    process = subprocess.Popen(
        [sys.executable, "-m", "pfgpu", *given, f"out={tmp_path}/a"],
        cwd=ROOT,
        stderr=subprocess.DEVNULL,
    )
    while not (tmp_path / "a/checkpoint.npz").exists() and process.poll() is None:
        time.sleep(0.02)
    os.kill(process.pid, signal.SIGKILL)
    process.wait()
    for folder in "ab":
        command(*given, f"out={tmp_path}/{folder}", plots=folder == "a")
    assert (tmp_path / "a/draws.csv").read_text() == (tmp_path / "b/draws.csv").read_text()
    summary = json.loads((tmp_path / "a/fit.json").read_text())
    assert (
        summary["format_version"] == 1
        and 1000 < summary["summary"]["level_variance"]["mean"] < 2600
    )
    assert len(rows_of(tmp_path / "a/draws.csv")) == 4400 and (tmp_path / "a/fit.png").exists()


def test_a_profile_likelihood_is_a_sweep(tmp_path):
    given = [
        "fit",
        "-m",
        *NILE,
        "method=if2",
        "start.observation_variance=[1e4,2e4]",
        "bounds.observation_variance=[0,null]",
    ]
    command(
        *given,
        "fixed.level_variance=100,1500,20000",
        "iterations=20",
        f"out={tmp_path}",
        plots=False,
    )
    found = [json.loads((tmp_path / f"{k}/fit.json").read_text()) for k in range(3)]
    assert [own["params"]["level_variance"] for own in found] == [100, 1500, 20000]
    assert (
        np.argmax([own["log_likelihood"] for own in found]) == 1
        and len(rows_of(tmp_path / "1/searches.csv")) == 2
    )


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ([], "needs a prior"),
        (["prior.level=Normal(0,1)"], "no parameter 'level'"),
        (["prior.level_variance=Cauchy(0,1)"], "must be a pfgpu distribution"),
        ([*PRIOR, "resampler=megopolis"], "unbiased"),
    ],
)
def test_a_bad_fit_is_refused(given, complaint, tmp_path):
    assert complaint in command("fit", *NILE, *given, f"out={tmp_path}", fails=True).stderr


def test_a_fit_config_and_a_prior_with_a_target(tmp_path):
    target = "prior.level_variance={_target_:pfgpu.distributions.Gamma,shape:2,scale:1000}"
    command(
        "fit",
        "fit=nile",
        target,
        "draws=20",
        "warmup=20",
        "device=cpu",
        f"out={tmp_path}",
        plots=False,
    )
    assert list(rows_of(tmp_path / "draws.csv")[0]) == [
        "chain",
        "draw",
        "observation_variance",
        "level_variance",
        "log_likelihood",
    ]
