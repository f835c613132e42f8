"""CUDA source built twice: by NVRTC, for its parameter lists, and by g++, to be run."""

import ctypes
import fcntl
import hashlib
import os
import re
import subprocess
import sys
from pathlib import Path
from unittest import mock

import cupy as real_cupy
import numpy as np

from pfgpu.devices.nvrtc import compile_text

FLAGS = [
    *("-std=c++17", "-O1", "-w", "-fPIC", "-shared", "-fno-gnu-unique", "-Wl,-Bsymbolic"),
    *("-fsanitize=kernel-address", "--param=asan-instrumentation-with-call-threshold=0"),
    *("--param=asan-stack=0", "--param=asan-globals=0", "-U_FORTIFY_SOURCE"),
]


class Run(ctypes.Structure):
    _fields_ = [
        (name, ctypes.c_long)
        for name in (
            *("grid", "block", "arguments", "ranges", "range_count"),
            *("loads", "load_count", "most_loads", "watched", "bad_address"),
        )
    ]


def build(code, folder):
    with mock.patch.dict(sys.modules, cupy=real_cupy):
        ptx = compile_text(code, "compute_80")[0]
    runners = "".join(
        f'extern "C" UNCHECKED void run_{name}(Run* r) {{ launch(pf::{name}, r); }}\n'
        for name in re.findall(r"\.entry (\w+)\(", ptx)
    )
    text = Path(__file__).with_name("host.h").read_text() + code + runners
    command = ["g++", *FLAGS, "-x", "c++", "-", "-o", folder / "host.so"]
    subprocess.run(command, input=text, text=True, check=True)
    (folder / "ptx").write_text(ptx)


class Module:
    def __init__(self, code):
        folder = Path(os.environ["PFGPU_CACHE_DIR"], hashlib.sha256(code.encode()).hexdigest())
        folder.mkdir(parents=True, exist_ok=True)
        with open(folder / "lock", "w") as lock:  # the run's workers share their builds
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / "ptx").exists():
                build(code, folder)
        entries = re.findall(r"\.entry (\w+)\((.*?)\)", (folder / "ptx").read_text(), re.S)
        self.parameters = {
            name: re.findall(r"\.param \.([a-z])(\d+)", declared) for name, declared in entries
        }
        self.library = ctypes.CDLL(str(folder / "host.so"))

    def launch(self, name, grid, block, arguments, watched=None):
        """Arrays are NumPy's here. Returns (thread, byte offset) for each load from `watched`."""
        assert len(grid) == len(block) == 1 and 0 < grid[0] < 2**31 and 0 < block[0] <= 128
        assert len(arguments) == len(self.parameters[name]), f"{name}: wrong number of arguments"
        values, ranges, which = [], [], -1
        for k, (given, (kind, bits)) in enumerate(
            zip(arguments, self.parameters[name], strict=True)
        ):
            if isinstance(given, np.ndarray):
                assert given.flags.c_contiguous, f"{name}: argument {k} has strides"
                which = len(ranges) if given is watched else which
                ranges.append((given.ctypes.data, given.ctypes.data + given.nbytes))
                given = np.uint64(given.ctypes.data)
            assert isinstance(given, np.generic), f"{name}: argument {k} is a {type(given)}"
            declared = (kind == "f", int(bits))
            assert (given.dtype.kind == "f", 8 * given.itemsize) == declared, (
                f"{name}: argument {k} is {given.dtype}"
            )
            values.append(np.array(given))
        assert sum(value.nbytes for value in values) <= 4096
        pointers, ranges = np.array([value.ctypes.data for value in values]), np.array(ranges)
        loads = np.zeros((0 if watched is None else 2**22, 2), np.int64)
        run = Run(grid[0], block[0], pointers.ctypes.data, ranges.ctypes.data, len(ranges))
        run.loads, run.most_loads, run.watched = loads.ctypes.data, len(loads), which
        self.library[f"run_{name}"](ctypes.byref(run))
        assert not run.bad_address, f"{name} touched memory outside its arrays, or misaligned"
        return loads[: run.load_count]
