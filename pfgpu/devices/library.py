"""Compiling C++ into shared libraries, through a cache that many processes may share."""

from __future__ import annotations

import atexit
import ctypes
import hashlib
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

from pfgpu._errors import CompileError
from pfgpu.devices.compiler import FLAGS, Compiler


def cache_folder() -> Path:
    """The kernel cache; or, where that cannot be written, a folder that lasts for this process."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("PFGPU_CACHE_DIR") or Path(base, "pfgpu"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return _scratch_folder(os.getpid())
    return folder.absolute()


@cache
def _scratch_folder(process: int) -> Path:
    folder = tempfile.mkdtemp(prefix="pfgpu-")

    def remove() -> None:
        if os.getpid() == process:  # not when a forked child ends
            shutil.rmtree(folder, ignore_errors=True)

    atexit.register(remove)
    return Path(folder)


def _abandon(compiler: subprocess.Popen[bytes], owner: int) -> None:
    """Stops a compiler whose library was never needed."""
    if os.getpid() == owner and compiler.poll() is None:
        with suppress(OSError):
            os.killpg(compiler.pid, signal.SIGTERM)  # with the programs that it has started
        compiler.wait()


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


class Library:
    """A shared library. It compiles in the background until `load` needs it."""

    def __init__(self, compiler: Compiler, name: str, text: str) -> None:
        self._command = [*compiler.command, *FLAGS]
        key = hashlib.sha256("\0".join([text, compiler.macros, *self._command]).encode())
        self._name, self._text = f"{name}-{key.hexdigest()[:32]}.so", text
        self._loaded: ctypes.CDLL | None = None
        self._addresses: dict[str, int] = {}
        self._start()

    def _start(self) -> None:
        self._owner, self._lock = os.getpid(), threading.Lock()
        self._path = cache_folder() / self._name
        self._process: subprocess.Popen[bytes] | None = None
        # Loading a truncated library kills the process, so each has its checksum beside it.
        with suppress(OSError):
            if self._path.with_suffix(".sha256").read_bytes() == _checksum(self._path).encode():
                self._loaded = ctypes.CDLL(str(self._path))
                return
        self._work = Path(tempfile.mkdtemp(dir=_scratch_folder(self._owner)))
        (self._work / "kernel.cpp").write_text(self._text, encoding="utf-8")
        self._call = [*self._command, "-x", "c++", "kernel.cpp", "-o", "kernel.so"]
        with open(self._work / "log", "wb") as log:
            self._process = subprocess.Popen(
                self._call,
                cwd=self._work,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for Python to handle
            )
        atexit.register(_abandon, self._process, self._owner)

    def load(self) -> ctypes.CDLL:
        if self._loaded is None and self._owner != os.getpid():
            self._start()  # the compiler is the child of the process that this one forked from
        if self._loaded is None:
            with self._lock:
                self._loaded = self._loaded or self._finish()
        return self._loaded

    def address(self, function: str) -> int:
        if function not in self._addresses:
            self._addresses[function] = (
                ctypes.cast(self.load()[function], ctypes.c_void_p).value or 0
            )
        return self._addresses[function]

    def _finish(self) -> ctypes.CDLL:
        assert self._process is not None
        built = self._work / "kernel.so"
        if self._process.wait() != 0 or not built.exists():
            log = (self._work / "log").read_text(errors="replace").strip()
            raise CompileError(f"the C++ compiler failed: `{shlex.join(self._call)}`\n{log[:3000]}")
        try:
            self._publish(built)
            return ctypes.CDLL(str(self._path))
        except OSError:  # a full disk, or a cache on a file system that forbids execution
            try:
                return ctypes.CDLL(str(built))
            except OSError as error:
                raise CompileError(f"cannot load a compiled kernel: {error}") from None

    def _publish(self, built: Path) -> None:
        temporary = self._path.with_suffix(f".{os.urandom(6).hex()}.tmp")
        try:
            shutil.copy(built, temporary)
            os.replace(temporary, self._path)
            temporary.write_text(_checksum(built))
            os.replace(temporary, self._path.with_suffix(".sha256"))
        finally:
            temporary.unlink(missing_ok=True)


@cache
def library(compiler: Compiler, name: str, text: str) -> Library:
    return Library(compiler, name, text)
