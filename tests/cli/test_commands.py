import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import pfgpu
from pfgpu.cli.hydra_setup import visible_gpus
from pfgpu.experiments import paper
from tests.support import ROOT, command, rows_of

SMALL = ["device=cpu", "trajectories=2", "runs=2", "steps=5"]


def test_help():
    assert "quality" in command("--help").stdout
    assert "n_particles" in command("table", "--help").stdout
    assert "B: 8" in command("bench", "B=8", "--cfg", "job", "resampler=c1", "--resolve").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("tabel", "unknown command"),
        ("table n_partciles=5", "unknown key 'n_partciles'"),
        ("table resampler=megapolis", "unknown resampler 'megapolis'; choose from c1"),
        ("table B=0", "B must be"),
        ("bench resampler.B=0", "B must be"),
        ("table n_particles=0", "n_particles must be"),
        ("table scale=huge", "scale must be"),
        ("bench model.process_variance=-1", "process_variance must be"),
        ("bench B=8,16", "multirun"),
        ("bench model._target_=models.absent.Model", "models.absent"),
        ("filter", "data=FILE"),
        ("filter data=absent.csv", "absent.csv: No such file"),
        ("filter data=data/nile.csv columns=[flow]", "no column 'flow'"),
        ("filter data=data/nile.csv columns=[year,volume]", "must have shape (T,)"),
        ("report", "no finished jobs"),
        ("doctor arch=ampere", "sm_80"),
        *([] if visible_gpus() else [("table device=cuda", "CUDA is not available")]),
    ],
)
def test_a_mistake_gets_a_short_message(arguments, cause, tmp_path):
    message = command(*arguments.split(), f"out={tmp_path}", fails=True).stderr
    assert cause in message and len(message) < 800


def test_a_closed_pipe_costs_no_results(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    call = [
        sys.executable,
        "-m",
        "pfgpu",
        "table",
        *SMALL,
        "resampler=systematic",
        "n_particles=99",
    ]
    call += ["timing_particles=99", f"out={tmp_path}"]
    done = subprocess.run(call, cwd=ROOT, stdout=writing, stderr=writing)
    os.close(writing)
    assert done.returncode == 0 and len(rows_of(tmp_path / "results.csv")) == 2


def test_table(tmp_path):
    done = command("table", *SMALL, "n_particles=1e2", "timing_particles=256", f"out={tmp_path}")
    rows = rows_of(tmp_path / "results.csv")
    assert {(r["resampler"], int(r["B"]) if r["B"] else None) for r in rows} == {
        *paper.END_TO_END,
        *((name, None) for name in ("exact", "systematic", "rejection")),
    }
    for row in rows[1:]:
        assert (row["n_particles"], row["device"], row["compiled"]) == ("100", "cpu", "True")
        assert float(row["excess_rmse"]) == pytest.approx(
            float(row["rmse"]) - float(rows[0]["rmse"])
        )
        assert 0 < float(row["resample_ratio"]) < 1 and float(row["ms_per_step"]) > 0 < float(
            row["rmse_se"]
        )
    for text in (done.stdout, (tmp_path / "results.md").read_text()):
        assert all(
            part in text
            for part in ("Tesla K40m", "CPU: ", "RMSE at N = 100", "Times at N = 256", "3.039")
        )
    assert (tmp_path / "table.png").stat().st_size > 10_000


def test_paper_scale_gives_an_estimate_and_auto_B_its_mean(tmp_path):
    done = command(
        "table",
        *SMALL,
        "scale=paper",
        "n_particles=300",
        "B=auto",
        "resampler=megopolis",
        f"out={tmp_path}",
    )
    row = rows_of(tmp_path / "results.csv")[1]
    assert done.stderr.startswith("This will take about") and "auto, mean" in done.stdout
    assert row["B"] == "auto" and float(row["mean_B"]) > 1


@pytest.mark.parametrize(
    ("model", "has_exact"),
    [("stochastic_volatility", True), ("bearings", False), ("epidemic", False)],
)
def test_bench_takes_the_workspaces_models_and_resampler(model, has_exact, tmp_path):
    command(
        "bench",
        *SMALL,
        "n_particles=200",
        f"model={model}",
        "resampler=sorted_uniforms",
        f"out={tmp_path}",
    )
    rows = rows_of(tmp_path / "results.csv")
    assert [row["resampler"] for row in rows] == ["exact"] * has_exact + ["sorted_uniforms"]
    assert rows[-1]["compiled"] == "True" and rows[-1]["paper_rmse"] == ""


@pytest.mark.slow
def test_quality(tmp_path):
    small = ["device=cpu", "vectors=2", "runs=8", "y=[0,2]", "shapes=3", "n_particles=[64,512]"]
    done = command("quality", *small, f"out={tmp_path}")
    rows = rows_of(tmp_path / "results.csv")
    assert len(rows) == 21 * 3 * 2 and "Rejection †" in done.stdout and "grow with N" in done.stdout
    assert {row["relative_time"] for row in rows if row["resampler"] == "megopolis"} == {"1.0"}
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.pdf"))) == 6
    command(
        "quality", *small, "y=1", "shapes=[]", "resampler=sorted_uniforms", f"out={tmp_path}/own"
    )
    assert {row["resampler"] for row in rows_of(tmp_path / "own/results.csv")} == {
        "megopolis",
        "sorted_uniforms",
    }


def test_filter_writes_what_the_library_gives(tmp_path):
    shutil.copy(ROOT / "data/nile.csv", tmp_path / "nile (1).csv")
    command(
        "filter",
        "model=local_level",
        "data=nile (1).csv",
        "columns=[Volume]",
        "device=cpu",
        "out=o",
        cwd=tmp_path,
    )
    expected = pfgpu.ParticleFilter(pfgpu.models.LocalLevel(), 65536, seed=0, device="cpu").run(
        pfgpu.read_observations(ROOT / "data/nile.csv")
    )
    rows, summary = (
        rows_of(tmp_path / "o/estimates.csv"),
        json.loads((tmp_path / "o/summary.json").read_text()),
    )
    assert [row["year"] for row in rows] == [str(year) for year in range(1871, 1971)]
    np.testing.assert_array_equal([float(row["mean"]) for row in rows], expected.mean)
    assert (summary["format_version"], summary["log_likelihood"]) == (1, expected.log_likelihood)
    assert (tmp_path / "o/estimates.png").exists()


def test_filter_reads_inputs_and_writes_no_formula(tmp_path):
    (tmp_path / "d.csv").write_text("=when,z,push\n=1+1,10,10\n@a,,10\n-b;+c,30,10\n")
    model = [
        "model=linear_gaussian",
        "model.A=1",
        "model.Q=0.01",
        "model.H=1",
        "model.R=1",
        "model.B=1",
    ]
    command("filter", *model, "data=d.csv", "inputs=[push]", "time=0", "out=o", cwd=tmp_path)
    rows = rows_of(tmp_path / "o/estimates.csv")
    assert [row["'=when"] for row in rows] == ["'=1+1", "'@a", "'-b;'+c"]
    assert [round(float(row["mean_0"])) for row in rows] == [10, 20, 30]


def test_filter_keeps_the_steps_before_a_fault(tmp_path):
    (tmp_path / "d.csv").write_text("in_bed\n1\n6\n-1\n73\n")
    done = command(
        "filter",
        "model=epidemic",
        f"data={tmp_path}/d.csv",
        "n_particles=999",
        f"out={tmp_path}",
        fails=True,
    )
    assert (
        "step 3: all weights are zero" in done.stderr
        and len(rows_of(tmp_path / "estimates.csv")) == 2
    )


def test_doctor():
    report = command("doctor", "n_particles=4096").stdout
    assert all(
        part in report
        for part in ("GPU", "Driver", "CuPy", "C++ compiler", "SIMD", "Cache folder", "Kalman")
    )
    assert "FAILED" not in report
    assert "'compiler' extra" in command("doctor", "device=cpu", PFGPU_CXX="absent").stdout


@pytest.mark.slow
def test_doctor_compiles_for_an_absent_gpu(nvrtc, tmp_path):
    report = command("doctor", "arch=sm_80", f"out={tmp_path}").stdout
    assert "Registers" in report and "Spill" in report
    for name in ("megopolis", "stages", "kitagawa_step", "epidemic_step"):
        assert "__global__" in (tmp_path / f"{name}.cu").read_text()
        assert ".target sm_80" in (tmp_path / f"{name}.ptx").read_text()
