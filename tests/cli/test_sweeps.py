import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

from pfgpu.cli.job import Job
from tests.support import ROOT, command, rows_of

SMALL = ["bench", "-m", "device=cpu", "trajectories=2", "runs=3", "steps=8", "n_particles=300"]
SWEEP = [*SMALL, "resampler=systematic,megopolis", "B=8,16"]
MODEL = """
import os, time, pathlib, pfgpu
from helper import SHIFT

class Slow(pfgpu.models.Kitagawa):
    def initial(self):
        while self.process_variance == 3 and os.path.exists("hold"):
            pathlib.Path("held").touch()
            time.sleep(0.05)
        return pfgpu.distributions.Normal(SHIFT, 2)
"""


def rmses(out):
    return {
        (row["resampler"], row["B"], row.get("model.process_variance")): row["rmse"]
        for row in rows_of(out / "results.csv")
    }


def pieces(out):
    return {path.name: path.read_text() for path in (out / "jobs").glob("*.json")}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    return out, command(*SWEEP, f"out={out}")


@pytest.fixture
def workspace(tmp_path):
    (tmp_path / "conf/model").mkdir(parents=True)
    (tmp_path / "conf/config.yaml").write_text("unrelated: true\n")
    (tmp_path / "conf/model/slow.yaml").write_text("_target_: slow.Slow\nprocess_variance: 1\n")
    (tmp_path / "slow.py").write_text(MODEL)
    (tmp_path / "helper.py").write_text("SHIFT = 0\n")
    return tmp_path


def test_a_sweep_ends_in_one_table_and_computes_systematic_once(swept):
    out, done = swept
    assert [key[:2] for key in rmses(out)] == [
        ("exact", ""),
        ("systematic", ""),
        ("megopolis", "8"),
        ("megopolis", "16"),
    ]
    assert (
        sum(
            "Systematic" in line and "already done" not in line for line in done.stderr.splitlines()
        )
        == 1
    )
    assert done.stdout.count("End to end") == 1 and "shared a device" not in done.stdout
    assert len(list(out.glob("*_against_*.png"))) == len(list(out.glob("*.pdf"))) == 4
    for piece in map(json.loads, pieces(out).values()):
        assert piece["format_version"] == 1 and piece["config"]["seed"] == 0
        assert piece["versions"]["numpy"] and piece["hardware"]["name"].startswith("CPU")


@pytest.mark.parametrize("launcher", ["launcher=joblib", "launcher=submitit_local"])
@pytest.mark.slow
def test_launchers_and_order_change_nothing(swept, launcher, tmp_path):
    jobs = ["resampler=megopolis", "resampler.B=16,8"] if "submitit" in launcher else SWEEP[-2:]
    command(*SMALL, *jobs, launcher, f"out={tmp_path}")
    assert rmses(tmp_path) == rmses(swept[0])


def test_the_slurm_config_composes():
    assert "gpus_per_node: 1" in command("bench", "launcher=slurm", "--cfg", "hydra").stdout


def test_jobs_take_the_gpus_in_turn(simulator):
    from omegaconf import OmegaConf

    def device(name, number):
        return Job(OmegaConf.create({"device": name}), {}, number, None).device.name

    assert [device("auto", k) for k in range(3)] == ["cuda:0", "cuda:1", "cuda:0"]
    assert device("cuda:0", 1) == "cuda:0"


def test_report_rebuilds_and_notes_a_shared_device(swept, tmp_path):
    shutil.copytree(swept[0] / "jobs", tmp_path / "jobs")
    command("report", f"out={tmp_path}", plots=False)
    assert (tmp_path / "results.csv").read_text() == (swept[0] / "results.csv").read_text()
    for name, text in pieces(tmp_path).items():
        (tmp_path / "jobs" / name).write_text(json.dumps(json.loads(text) | {"started": 0}))
    (tmp_path / "jobs/row-torn.json").write_text('{"format_ver')
    done = command("report", f"out={tmp_path}")
    assert "shared a device" in done.stdout and "row-torn.json is damaged" in done.stderr


def test_format_version_1_still_opens(tmp_path):
    shutil.copytree(ROOT / "tests/stored/jobs-v1", tmp_path / "jobs")
    command("report", f"out={tmp_path}")
    stored = {
        piece["kind"]: piece["result"] for piece in map(json.loads, pieces(tmp_path).values())
    }
    assert [float(row["rmse"]) for row in rows_of(tmp_path / "results.csv")] == pytest.approx(
        [sum(stored[kind]["rmse"]) / 2 for kind in ("exact", "row")]
    )
    assert float(rows_of(tmp_path / "quality/results.csv")[0]["mse_per_n"]) == pytest.approx(
        sum(stored["quality"]["mse"]) / 2
    )


def test_one_failing_job_costs_only_itself(swept, tmp_path):
    done = command(*SMALL, "B=8,0,16", f"out={tmp_path}", fails=True, plots=False)
    assert "job 2" in done.stderr.splitlines()[-1] and "B must be" in done.stderr
    assert rmses(tmp_path) == rmses(swept[0])


def test_any_key_can_be_swept(tmp_path):
    command(
        *SMALL[:-1],
        "resampler=systematic",
        "n_particles=100,200",
        "seed=0,1",
        "ess_threshold=0.5",
        f"out={tmp_path}",
    )
    rows = [row for row in rows_of(tmp_path / "results.csv") if row["resampler"] != "exact"]
    assert (
        len({(row["n_particles"], row["seed"]) for row in rows})
        == len({row["rmse"] for row in rows})
        == 4
    )
    assert "| seed |" in (tmp_path / "results.md").read_text()


@pytest.mark.slow
def test_a_stopped_sweep_resumes_to_the_same_result(workspace):
    sweep = [*SMALL, "model=slow", "model.process_variance=1,2,3,4", "resampler=systematic"]
    command(*sweep, "out=whole", cwd=workspace, plots=False)
    for stop in (signal.SIGKILL, signal.SIGINT):
        (workspace / "hold").touch()
        process = subprocess.Popen(
            [sys.executable, "-m", "pfgpu", *sweep, "out=parts"],
            cwd=workspace,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        while not (workspace / "held").exists():
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(stop)
        messages = process.communicate()[1]
        assert process.returncode != 0 and "Traceback" not in messages
        os.remove(workspace / "held")
    finished = pieces(workspace / "parts")
    assert "resumes" in messages and len(finished) == len(rmses(workspace / "parts")) == 4
    os.remove(workspace / "hold")
    command(*sweep, "out=parts", cwd=workspace, plots=False)
    assert (
        rmses(workspace / "parts") == rmses(workspace / "whole")
        and len(rmses(workspace / "whole")) == 8
    )
    assert finished.items() < pieces(workspace / "parts").items()


def test_a_result_is_not_reused_after_its_source_or_device_changes(workspace):
    def run(**env):
        done = command(
            "bench", *SMALL[2:], "model=slow", "out=o", cwd=workspace, plots=False, **env
        )
        assert len(rows_of(workspace / "o/results.csv")) == 2
        return "already done" in done.stderr

    assert [run(), run()] == [False, True]
    (workspace / "slow.py").write_text(MODEL.replace("SHIFT, 2", "SHIFT, 3.5"))
    assert not run()
    (workspace / "helper.py").write_text("SHIFT = 0.5\n")
    assert not run() and not run(PFGPU_CXX="absent")
