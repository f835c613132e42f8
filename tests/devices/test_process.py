"""Threads, forks, signals and the kernel cache."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pfgpu
from pfgpu import resamplers as rs
from pfgpu.devices.cpu import Cpu
from pfgpu.models import Kitagawa
from tests.support import cpu_filter, python

Z = pfgpu.simulate(Kitagawa(), 6, seed=0)[1]
RESAMPLE = "import pfgpu; print(pfgpu.resamplers.Megopolis(4)(range(1, 9), seed=0, compile=True))"
RESAMPLED = f"{rs.Megopolis(4)(range(1, 9), seed=0, compile=False)}\n"


@pytest.mark.parametrize(
    "resampler", [rs.Systematic(), rs.Megopolis(), rs.Rejection(), rs.Residual()], ids=repr
)
def test_the_thread_count_changes_nothing(resampler, monkeypatch):
    results = []
    for threads in "125":
        monkeypatch.setenv("PFGPU_NUM_THREADS", threads)
        pf = cpu_filter(Kitagawa(), 100_003, resampler=resampler, batch=2, ess_threshold=0.4)
        result = pf.run(Z)
        results.append((result.mean, result.var, result.log_likelihood, pf.particles))
    np.testing.assert_equal(results[1:], [results[0]] * 2)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("setup", "threads", "added"),
    [
        ("", "3", 2),
        ("", "1", 0),
        ("os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])", "", 0),
    ],
)
def test_affinity_and_the_thread_setting_are_respected(setup, threads, added):
    code = f"""import os, pfgpu; {setup}
before = len(os.listdir('/proc/self/task'))
pfgpu.ParticleFilter(pfgpu.models.Kitagawa(), 2**18, device='cpu').step(1.0)
print(len(os.listdir('/proc/self/task')) - before)"""
    assert int(python(code, PFGPU_NUM_THREADS=threads)) == added


def test_a_bad_setting_is_named(monkeypatch):
    monkeypatch.setenv("PFGPU_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="PFGPU_NUM_THREADS"):
        Cpu()


def test_python_threads_may_filter_at_once():
    def run(seed):
        return cpu_filter(Kitagawa(), 2**16, seed=seed).run(Z).mean

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(run, range(8))), list(map(run, range(8))))


def test_a_forked_child_can_go_on():
    code = """import multiprocessing, pfgpu
pf = pfgpu.ParticleFilter(pfgpu.models.Kitagawa(), 2**18, device='cpu', compile=True)
pf.step(1.0)
def step(_):
    return pf.step(2.0).mean
with multiprocessing.get_context('fork').Pool(2, maxtasksperchild=1) as pool:
    print(len({*pool.map(step, range(3), 1), step(0)}))"""
    assert python(code, PFGPU_NUM_THREADS="2") == "1\n"


def test_ctrl_c_stops_between_steps_and_keeps_the_results():
    code = """import os, signal, threading, numpy as np, pfgpu
signal.signal(signal.SIGINT, signal.default_int_handler)
make = lambda: pfgpu.ParticleFilter(pfgpu.models.Kitagawa(), 2**16, seed=0, device='cpu')
pf, z = make(), np.ones(10**6)
pf.step(1.0)
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    pf.run(z)
except KeyboardInterrupt as stop:
    done = stop.result
assert pf.t == 1 + len(done)
whole = make().run(z[: pf.t + 1])
print(np.array_equal([*done.mean, pf.step(1.0).mean], whole.mean[1:]))"""
    assert python(code) == "True\n"


@pytest.mark.slow
def test_many_processes_fill_a_cold_cache_and_survive_its_damage(tmp_path):
    env = os.environ | {"PFGPU_CACHE_DIR": str(tmp_path)}
    started = [
        subprocess.Popen(
            [sys.executable, "-c", RESAMPLE], env=env, stdout=subprocess.PIPE, text=True
        )
        for _ in range(4)
    ]
    assert [process.communicate()[0] for process in started] == [RESAMPLED] * 4
    libraries = {path: path.stat() for path in tmp_path.glob("*.so")}
    assert len(libraries) == 3 and len(list(tmp_path.iterdir())) == 6

    assert python(RESAMPLE, PFGPU_CACHE_DIR=str(tmp_path)) == RESAMPLED
    assert all(path.stat().st_mtime_ns == before.st_mtime_ns for path, before in libraries.items())

    for path, before in libraries.items():
        os.truncate(path, before.st_size // 3)
    assert python(RESAMPLE, PFGPU_CACHE_DIR=str(tmp_path)) == RESAMPLED
    assert all(path.stat().st_size == before.st_size for path, before in libraries.items())


def test_no_compiler_outlives_the_process(tmp_path):
    code = """
from pfgpu.devices.compiler import Compiler
from pfgpu.devices.library import Library
print(Library(Compiler(("sh", "-c", "sleep 60"), ""), "unused", "")._process.pid)
"""
    with pytest.raises(ProcessLookupError):
        os.kill(int(python(code, PFGPU_CACHE_DIR=str(tmp_path))), 0)


def test_a_home_that_cannot_be_written_is_no_obstacle(tmp_path):
    (tmp_path / "home").touch()  # a file, which stops root too
    (tmp_path / "tmp").mkdir()
    env = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
    assert python(RESAMPLE, PFGPU_CACHE_DIR="", XDG_CACHE_HOME="", **env) == RESAMPLED
    assert not list((tmp_path / "tmp").iterdir())


def test_with_no_compiler_the_array_path_runs_after_one_warning(monkeypatch):
    monkeypatch.setenv("PFGPU_CXX", "no-such-compiler")
    with pytest.warns(pfgpu.FilterWarning, match="no C.. compiler") as caught:
        pf = cpu_filter(Kitagawa(), 1000, compile="auto")
        result = pf.run(Z)
    assert len(caught) == 1 and not pf.compiled
    np.testing.assert_array_equal(
        result.mean, cpu_filter(Kitagawa(), 1000, compile=False).run(Z).mean
    )
    with pytest.raises(pfgpu.CompileError, match="'compiler' extra"):
        cpu_filter(Kitagawa(), 10)


def test_a_compiler_that_fails_is_quoted(monkeypatch):
    monkeypatch.setenv("PFGPU_CXX", "g++ -Dstruct=broken")
    with pytest.raises(pfgpu.CompileError, match=r"(?s)-Dstruct=broken.*error"):
        cpu_filter(Kitagawa(), 10)


def test_the_compiler_extra_is_found_when_there_is_no_other(tmp_path):
    code = RESAMPLE + "; print(pfgpu.devices.Cpu().compiler.command[2])"
    assert python(code, PATH=str(tmp_path), CXX="", PFGPU_CXX="") == RESAMPLED + "ziglang\n"


def test_importing_is_light(tmp_path):
    code = (
        "import sys, pfgpu; print({'hydra', 'matplotlib', 'cupy', 'rich', 'scipy', 'pandas'} & "
        "set(sys.modules))"
    )
    assert python(code, PFGPU_CACHE_DIR=str(tmp_path / "cache")) == "set()\n"
    assert not (tmp_path / "cache").exists()
