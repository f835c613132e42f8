"""Each compiler and instruction set gives the same ancestors, and right results."""

import platform
import re
import shutil
import subprocess

import numpy as np
import pytest

from models.epidemic import Epidemic
from pfgpu import resamplers as rs
from pfgpu.devices.compiler import FLAGS, ZIG
from pfgpu.devices.cpu import Cpu, _pool_text, cpu_text
from pfgpu.devices.headers import PACKAGE
from pfgpu.devices.launch import packaged
from pfgpu.doctor.kernels import model_sources
from tests import expressions
from tests.support import EVERY_RESAMPLER, assert_matches_kalman, cpu_filter, tracking

X86 = platform.machine() in ("x86_64", "AMD64")


@pytest.mark.parametrize("simd", ["avx512", "avx2", "baseline"])
@pytest.mark.parametrize("compiler", ["g++", "clang"])
@pytest.mark.slow
def test_a_build(compiler, simd, monkeypatch):
    if simd != "baseline" and not (X86 and Cpu().compiler.lanes >= {"avx512": 16, "avx2": 8}[simd]):
        pytest.skip(f"this processor has no {simd}")
    if compiler == "clang":  # ziglang is clang too
        compiler = "clang++" if shutil.which("clang++") else "ziglang"
    monkeypatch.setenv("PFGPU_CXX", compiler)
    monkeypatch.setenv("PFGPU_SIMD", simd)
    assert Cpu().compiler.lanes == {"avx512": 16, "avx2": 8, "baseline": 4}[simd]
    assert (
        Cpu().compiler.defines("__clang__") == (compiler != "g++") or platform.system() == "Darwin"
    )

    rng = np.random.default_rng(0)
    for resampler in EVERY_RESAMPLER:
        for n, size in ((1, 1), (3, 40), (33, 33), (4096, 4096), (5000, 5000)):
            weights = rng.random((2, n)) ** 3
            expected = resampler(weights, size, seed=0, compile=False)
            np.testing.assert_array_equal(resampler(weights, size, seed=0, compile=True), expected)

    def functions(x, y):
        return (
            np.exp(x),
            np.log(abs(x)),
            np.sin(x),
            np.arctan2(x, y),
            np.floor(x),
            x % y,
            np.where(x > y, x, 1),
        )

    for dtype, tolerance in ((np.float32, 1e-6), (np.float64, 1e-14)):
        inputs = (10 * rng.normal(size=(2, 500))).astype(dtype)
        got = expressions.compiled(functions, inputs, dtype)
        np.testing.assert_allclose(got, functions(*inputs), rtol=tolerance, atol=tolerance)

    model, z, inputs = tracking(8)
    fused, apart = (
        cpu_filter(model, 4000, batch=16, resampler=resampler).run(z, inputs)
        for resampler in (rs.Systematic(), rs.NicelySystematic())
    )
    assert_matches_kalman(fused, model, z, inputs)
    np.testing.assert_array_equal(fused.mean, apart.mean)


def test_draws_do_not_depend_on_the_vector_width(monkeypatch):
    drawn = []
    for simd in ("native", "baseline"):
        monkeypatch.setenv("PFGPU_SIMD", simd)
        pf = cpu_filter(Epidemic(substeps=1, infection_rate=0.04), 2000)
        pf.predict(), pf.predict()
        drawn.append(pf.particles)
    assert drawn[0].std(axis=0)[1] > 1 and np.mean(drawn[0] == drawn[1]) > 0.99  # all but roundings


@pytest.mark.slow
@pytest.mark.parametrize("target", ["aarch64-linux-gnu", "aarch64-macos"])
def test_cross_compiles_for_arm(target, tmp_path):
    files = [
        path.relative_to(PACKAGE).as_posix() for path in (PACKAGE / "resamplers").rglob("*.cpp")
    ]
    files += [f"_engines/{name}.cpp" for name in ("stages", "shapes", "quantiles", "history")]
    sources = list(map(packaged, files))
    sources += [
        packaged("_engines/stages.cpp", True),
        model_sources("m", Epidemic(substeps=1))["m_step"],
    ]
    for text in (_pool_text(), *map(cpu_text, sources)):
        (tmp_path / "k.cpp").write_text(text)
        flags = [flag for flag in FLAGS if flag != "-shared"]
        subprocess.run(
            [*ZIG, "-target", target, *flags, "-g0", "-c", "k.cpp", "-o", "k.o"],
            cwd=tmp_path,
            check=True,
        )
        header = (tmp_path / "k.o").read_bytes()
        assert header[18] == 183 if "linux" in target else header[4:8] == b"\x0c\0\0\1"  # AArch64


@pytest.mark.skipif(not (X86 and shutil.which("objdump")), reason="reads x86 assembly")
def test_the_inner_loop_of_megopolis_is_vector_code():
    rs.Megopolis(B=2)(np.ones(64), compile=True)
    path = Cpu()._library(packaged("resamplers/megopolis.cpp")).load()._name
    listing = subprocess.check_output(["objdump", "-d", "--no-show-raw-insn", path], text=True)
    register = {16: "zmm", 8: "ymm", 4: "xmm"}[Cpu().compiler.lanes]
    # u * w[k] < w[j], for each of the eight chains, and never one float at a time
    for instruction in (r"(?:mul|fmsub132)ps", r"cmp\w*ps"):
        assert len(re.findall(rf"{instruction}\s.*{register}", listing)) >= 8
    assert not re.search(r"mulss|comiss", listing)
