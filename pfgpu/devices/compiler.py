"""Finding a C++ compiler and its flags for this processor."""

from __future__ import annotations

import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cache

from pfgpu._arguments import one_of
from pfgpu._errors import CompileError

FLAGS = (
    *("-std=c++17", "-O2", "-ftree-vectorize", "-fPIC", "-shared", "-pthread", "-w"),
    *("-fvisibility=hidden", "-fno-exceptions", "-fno-rtti", "-Wno-psabi"),
    *("-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"),
)
ZIG = (sys.executable, "-m", "ziglang", "cc")
INSTALL = "install g++ or clang, or pfgpu's 'compiler' extra"
# For each setting of PFGPU_SIMD, the flags to try in turn.
_TARGETS: dict[str, list[tuple[str, ...]]] = {
    "native": [("-march=native", "-mprefer-vector-width=512"), ("-mcpu=native",), ()],
    "avx512": [("-march=skylake-avx512", "-mprefer-vector-width=512"), ("-march=skylake_avx512",)],
    "avx2": [("-march=haswell",)],
    "baseline": [("-march=x86-64",), ("-mcpu=baseline",), ()],
}


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]  # with the flags for the target
    macros: str  # all that it predefines: its version and the processor's features

    def defines(self, macro: str) -> bool:
        return f"#define {macro} " in self.macros

    @property
    def version(self) -> str:
        version = self.macros.partition("#define __VERSION__ ")[2].partition("\n")[0].strip('"')
        return version if self.defines("__clang__") else f"GCC {version}"

    @property
    def simd(self) -> str:
        if all(map(self.defines, ("__AVX512F__", "__AVX512DQ__", "__AVX512VL__"))):
            return "AVX-512"
        if self.defines("__AVX2__") and self.defines("__FMA__"):
            return "AVX2"
        return "NEON" if self.defines("__ARM_NEON") else "baseline"

    @property
    def lanes(self) -> int:
        return {"AVX-512": 16, "AVX2": 8}.get(self.simd, 4)


def find_compiler() -> Compiler:
    """The compiler that PFGPU_CXX or CXX names, or else the first that works."""
    named = os.environ.get("PFGPU_CXX") or os.environ.get("CXX")
    simd = one_of("PFGPU_SIMD", os.environ.get("PFGPU_SIMD") or "native", list(_TARGETS))
    found = _search(named, simd, os.environ.get("PATH"))
    if isinstance(found, str):
        raise CompileError(found)
    return found


@cache
def _search(named: str | None, simd: str, path: str | None) -> Compiler | str:
    if platform.system() == "Windows":
        return "CPU kernels need POSIX threads; on Windows, use WSL or a GPU"
    if named:
        commands = [ZIG if named == "ziglang" else tuple(shlex.split(named))]
    else:
        commands = [(name,) for name in ("g++", "clang++", "c++") if shutil.which(name, path=path)]
        commands += [ZIG] if importlib.util.find_spec("ziglang") else []
    problem = "none is on the PATH"
    for command in commands:
        try:
            compiler = _probe(command, simd)
        except CompileError as error:
            problem = str(error)
            continue
        if simd.startswith("avx") and compiler.lanes > _probe(command, "native").lanes:
            raise ValueError(f"PFGPU_SIMD={simd}, but this processor does not have {compiler.simd}")
        return compiler
    return f"no C++ compiler works here ({problem}); {INSTALL}"


def _probe(command: tuple[str, ...], simd: str) -> Compiler:
    for flags in _TARGETS[simd]:
        call = [*command, *flags, "-x", "c++", "-std=c++17", "-dM", "-E", os.devnull]
        try:
            done = subprocess.run(call, capture_output=True, text=True, check=False)
        except OSError as error:
            raise CompileError(f"{shlex.join(command)}: {error.strerror}") from None
        if done.returncode == 0 and "__GNUC__" in done.stdout:
            return Compiler((*command, *flags), "\n".join(sorted(done.stdout.splitlines())))
    raise CompileError(f"`{shlex.join(call)}` failed: {done.stderr.strip()[:300]}")
