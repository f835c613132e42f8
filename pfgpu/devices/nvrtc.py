"""Compiling for a GPU that is not here, with the options that CuPy's RawModule would use."""

from __future__ import annotations

import re
from dataclasses import dataclass

from pfgpu._errors import CompileError, DeviceError
from pfgpu.devices.cuda import OPTIONS, cuda_text, import_cupy
from pfgpu.devices.launch import Source

_ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


@dataclass(frozen=True)
class Usage:
    registers: int
    spill_bytes: int


@dataclass(frozen=True)
class Compiled:
    text: str
    ptx: str
    kernels: dict[str, Usage]


def nvrtc_version() -> tuple[int, int]:
    try:
        return tuple(import_cupy().cuda.nvrtc.getVersion())
    except (DeviceError, ImportError, RuntimeError, OSError) as error:
        raise DeviceError(
            f"NVRTC is not available ({str(error).splitlines()[0]}); to compile without a GPU, "
            "pfgpu's 'nvrtc' extra is enough"
        ) from None


def compile_text(text: str, arch: str) -> tuple[str, str]:
    """The PTX and the assembler's log. An `arch` like compute_80 stops before the assembler."""
    nvrtc_version()
    nvrtc = import_cupy().cuda.nvrtc
    program = nvrtc.createProgram(text, "kernel.cu", [], [])
    try:
        options = [*OPTIONS, *_ADDED_BY_CUPY, f"-arch={arch}", "--ptxas-options=-v"]
        nvrtc.compileProgram(program, options)
        return nvrtc.getPTX(program).decode().rstrip("\0"), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError:
        raise CompileError(f"NVRTC failed for {arch}: {nvrtc.getProgramLog(program)}") from None
    finally:
        nvrtc.destroyProgram(program)


def compile_for(source: Source, arch: str) -> Compiled:
    if not re.fullmatch(r"sm_\d+[af]?", arch):
        raise ValueError(f"arch must look like sm_80, not {arch!r}")
    text = cuda_text(source)
    ptx, log = compile_text(text, arch)
    kernels = {}
    for section in log.split("Compiling entry function '")[1:]:
        # A section also lists the functions that the kernel calls.
        spills = sum(map(int, re.findall(r"(\d+) bytes spill stores", section)))
        registers = int(re.findall(r"Used (\d+) registers", section)[0])
        kernels[section.partition("_entry'")[0]] = Usage(registers, spills)
    return Compiled(text, ptx, kernels)
