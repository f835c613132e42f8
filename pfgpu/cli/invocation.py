"""One use of the command: its jobs, wherever a launcher runs them, and then the report."""

from __future__ import annotations

import importlib
import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from pfgpu._errors import PACKAGE
from pfgpu.cli.console import explain, plain_warnings, say
from pfgpu.cli.hydra_setup import run_under_hydra
from pfgpu.cli.job import Job
from pfgpu.experiments.store import Store

_STORING = ("table", "bench", "quality", "fit")
_outs: list[Path] = []  # where this process's invocation writes, once Hydra has worked that out
# under the invoking process's id, the rows that it has computed
_untimed: dict[int, list[Any]] = {}


class FindOut(Callback):
    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        if config.out is not None:
            _outs.append(Path(str(config.out)).expanduser().absolute())

    on_multirun_start = on_run_start


@dataclass(frozen=True)
class Invocation:
    """Jobs may run on other machines, so they leave word in a folder under `out`: an empty file for
    each piece that they finish, and one with the cause for each failure.
    """

    command: str
    started: str
    token: str
    workspace: str

    def notes(self, out: Path) -> Path:
        return out / f".running-{self.token}"

    def prepare(self) -> None:
        os.environ.update(PFGPU_COMMAND=self.command, PFGPU_STARTED=self.started)
        if self.workspace not in sys.path:  # for _target_: models.x.Y
            # Last, but ahead of an editable install's checkout, which has a models/ of its own.
            checkout = str(Path(PACKAGE).parent)
            editable = checkout in sys.path and Path(checkout, "pyproject.toml").exists()
            sys.path.insert(sys.path.index(checkout) if editable else len(sys.path), self.workspace)
        plain_warnings()

    def run_job(self, config: DictConfig) -> None:
        self.prepare()
        hydra = HydraConfig.get()
        if config.out is None:
            raise ValueError("name the folder with out=DIR")
        out = Path(self.workspace, Path(str(config.out)).expanduser())
        number = int(hydra.job.num) if hydra.mode and hydra.mode.name == "MULTIRUN" else None

        def note(name: str, text: str = "") -> None:
            self.notes(out).mkdir(parents=True, exist_ok=True)
            (self.notes(out) / name).write_text(text, encoding="utf-8")

        overrides = " ".join(hydra.overrides.task)
        try:
            if number is not None:
                say(f"job {number + 1}: {overrides}")
            resolved: Any = OmegaConf.to_container(config, resolve=True)
            store = Store(out, {"command": self.command, **resolved}, note)
            job = Job(config, dict(hydra.runtime.choices), number, store, _untimed.get(os.getpid()))
            importlib.import_module(f"pfgpu.cli.{self.command}").run(job)
        except Exception as error:
            if number is None:
                raise
            note(f"{number:06}.failed", f"job {number + 1} ({overrides}) failed: {explain(error)}")

    def finish(self, out: Path) -> list[str]:
        """Report what finished. Gives the causes of what did not."""
        from pfgpu.cli.report import write_reports

        notes = sorted(self.notes(out).glob("*"))
        failures = [path.read_text(encoding="utf-8") for path in notes if path.suffix == ".failed"]
        shutil.rmtree(self.notes(out), ignore_errors=True)
        if names := [path.name for path in notes if path.suffix == ".json"]:
            write_reports(out, names, [self.command])
        return failures


def invoke(command: str, arguments: list[str]) -> int:
    invocation = Invocation(
        command, time.strftime("%Y-%m-%d_%H-%M-%S"), os.urandom(6).hex(), os.getcwd()
    )
    invocation.prepare()
    with suppress(ValueError):  # not the main thread
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    _outs.clear()
    rows = _untimed[os.getpid()] = []
    problems, code = [], 0

    def task(config: DictConfig) -> None:
        invocation.run_job(config)

    try:
        if any(a.startswith("out=") and "," in a for a in arguments) and {"-m", "--multirun"} & set(
            arguments
        ):
            raise ValueError("out cannot be swept: a sweep's jobs share one folder")
        run_under_hydra(command, arguments, task)
        if rows:
            importlib.import_module("pfgpu.cli.bench").time_rows(rows)
    except KeyboardInterrupt:
        resume = (
            f"; the same command with out={_outs[0]} resumes"
            if _outs and command in _STORING
            else ""
        )
        problems, code = [f"interrupted{resume}"], 130
    except Exception as error:
        problems = [explain(error)]
    try:
        problems += invocation.finish(_outs[0]) if _outs else []
    except (Exception, KeyboardInterrupt) as error:
        problems.append(
            f"the report was not written ({explain(error)}); try `pfgpu report out={_outs[0]}`"
        )
    for problem in problems:
        say(f"error: {problem}")
    return code or int(bool(problems))
