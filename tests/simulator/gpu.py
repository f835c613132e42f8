"""Two simulated GPUs under the real CuPy, which run the PTX that the real NVRTC makes.

CuPy reaches CUDA through function pointers that `cuda.bindings` exports. `install` points them at
driver.cpp, and so must come before CuPy is imported. Only Thrust, behind cupy.sort and
cupy.argsort, has its own way to the driver: `argsort` is done on the host instead.
"""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pfgpu.devices.compiler import find_compiler
from tests.simulator import ptx
from tests.simulator.lowering import Lowering

HERE = Path(__file__).parent
_LOADER = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p, ctypes.c_char_p, ctypes.c_int)
_FIELDS = re.findall(
    r"(\w+)[,;]", re.search(r"struct Controls {(.*?)}", (HERE / "streams.h").read_text(), re.S)[1]
)
COUNTS = _FIELDS[_FIELDS.index("launches") :]


class Controls(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int64) for name in _FIELDS]


class Launched(NamedTuple):
    kernel: str
    device: int
    blocks: int
    threads: int  # in each block
    bytes: int  # in the distinct 32-byte sectors that it read, and in those that it wrote
    loads: list  # entry k counts the whole warps' loads that touched k sectors


def build(folder):
    sources = sorted([*HERE.glob("*.h"), HERE / "driver.cpp"])
    compiler = find_compiler()
    key = hashlib.sha256(
        b"".join(map(Path.read_bytes, sources)) + compiler.macros.encode()
    ).hexdigest()
    path = Path(folder, f"simulator-{key[:16]}.so")
    if not path.exists():
        flags = (
            "-std=c++20 -O2 -fPIC -shared -w -ffp-contract=off -frounding-math -fno-math-errno "
            "-fno-strict-aliasing -fwrapv"
        )
        temporary = path.with_suffix(f".{os.getpid()}")
        call = [
            *compiler.command,
            *flags.split(),
            "-Wl,-Bsymbolic",
            HERE / "driver.cpp",
            "-o",
            temporary,
        ]
        subprocess.run(call, check=True)
        temporary.replace(path)
    return path


class Simulator:
    def __init__(self, library):
        self._driver = driver = ctypes.CDLL(str(library))
        for name in ("operation_named", "allocate_variable", "make_kernel"):
            getattr(driver, name).restype = ctypes.c_void_p
        driver.take_log.restype = driver.finish_all.restype = ctypes.c_char_p
        driver.the_controls.restype = ctypes.POINTER(Controls)
        self.controls, self._loader = driver.the_controls().contents, _LOADER(self._load)
        self.controls.executing = True
        self._named = functools.cache(lambda name: driver.operation_named(name.encode()))
        self._kernels = {}
        driver.set_up(self._loader)

    def install(self):
        assert "cupy" not in sys.modules, "CuPy has already found the real driver"
        from cuda.bindings import cydriver, cyruntime

        # With CUB on, its launches would not pass through the pointers.
        os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_ACCELERATORS="")
        repoint = ctypes.pythonapi.PyCapsule_SetPointer
        for module in (cyruntime, cydriver):
            for name, capsule in module.__pyx_capi__.items():
                if not name.startswith("make_"):
                    repoint(
                        ctypes.py_object(capsule),
                        getattr(self._driver, name, self._driver.unsupported),
                    )
        return self

    def _load(self, text, name, device):
        def allocate(variable):
            address = self._driver.allocate_variable(ctypes.c_uint64(variable.size), device)
            ctypes.memmove(address, variable.contents.ljust(variable.size, b"\0"), variable.size)
            return address

        if (key := (text, name, device)) not in self._kernels:
            try:
                kernel = ptx.Kernel(_module(text), name.decode(), allocate)
                low = Lowering(kernel, self._named)
            except Exception as error:
                self._driver.say(f"cannot simulate {name.decode()}: {error!r}".encode())
                return None
            sizes = [len(low.code), len(low.constants), len(kernel.parameters), len(low.registers)]
            sizes += [
                kernel.sizes[ptx.SHARED],
                kernel.sizes[ptx.LOCAL],
                kernel.function.most_threads,
            ]
            arrays = (
                np.array(low.code, np.int64),
                np.array(list(low.constants), np.uint64),
                np.array(kernel.parameters, np.int64),
                np.array(sizes),
            )
            self._kernels[key] = self._driver.make_kernel(name, *(array.ctypes for array in arrays))
        return self._kernels[key]

    @contextmanager
    def present(self):
        """Within this, the machine has two GPUs. A fault that nothing waited for is raised."""
        import cupy

        cupy.cuda.set_allocator(None)  # its pool would hide frees, and round sizes up
        cupy.argsort = lambda a: cupy.asarray(np.argsort(a.get(), kind="stable"))
        self.controls.present = self.controls.executing = True
        self.controls.graphs_broken = False
        self.seed(0)
        try:
            yield cupy
        finally:
            self.controls.present = False
            unseen = self._driver.finish_all().decode()
        assert not unseen, unseen

    def seed(self, number):
        """For the order of blocks and warps."""
        self.finish()
        self._driver.seed(ctypes.c_uint64(number))

    def finish(self):
        assert not (fault := self._driver.finish_all().decode()), fault

    @contextmanager
    def watching(self):
        """Gives counts of what happens within it, and the launches, both filled at its end."""
        self.finish()
        counts, launched = Counter(), []
        before = {name: getattr(self.controls, name) for name in COUNTS}
        self.controls.logging = True
        try:
            yield counts, launched
            self.finish()
        finally:
            self.controls.logging = False
            lines = self._driver.take_log().decode().splitlines()
        counts.update({name: getattr(self.controls, name) - before[name] for name in COUNTS})
        for name, *numbers in map(str.split, lines):
            launched.append(
                Launched(
                    name.removesuffix("_entry"), *map(int, numbers[:4]), list(map(int, numbers[4:]))
                )
            )


@functools.lru_cache(maxsize=4)
def _module(text):
    return ptx.Module(text.decode())
