"""A process for each library, in an environment of its own."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]


def environment(library: str, gpu: bool) -> str:
    """The Python that has this library, installed if need be."""
    if library == "pfgpu":
        return sys.executable
    name, packages = {
        "particles": ("particles", ["particles==0.4", "numpy<2"]),
        "pypomp": ("pypomp" + "-cuda" * gpu, ["pypomp==1.1.0", *["jax[cuda12]"] * gpu]),
    }.get(library, ("jax" + "-cuda" * gpu, ["cuthbert==0.1.1", "jax[cuda12]" if gpu else "jax"]))
    folder = ROOT / f".venv-{name}"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/python", "-m", "pip", "install", "-q", *packages], check=True)
        (folder / "ready").touch()
    return str(folder / "bin/python")


@contextmanager
def workers(device: Any, modules: list[str]) -> Iterator[list[Any]]:
    """A module's name ends in its library's. pfgpu starts with an empty kernel cache."""
    with ExitStack() as stack:
        cold = stack.enter_context(tempfile.TemporaryDirectory())
        env = {**os.environ, "PFGPU_CACHE_DIR": cold, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
        started, pipe = [], subprocess.PIPE
        for module in modules:
            python = environment(module.rpartition("_")[2], device.is_gpu)
            command = [python, str(Path(__file__).with_name("worker.py")), module]
            started.append(
                stack.enter_context(
                    subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=env)
                )
            )
        yield started


def ask(process: Any, request: dict[str, Any]) -> dict[str, Any]:
    print(json.dumps(request), file=process.stdin, flush=True)
    if not (line := process.stdout.readline()):
        raise RuntimeError(f"the process of {process.args[-1]} died")
    return json.loads(line)
