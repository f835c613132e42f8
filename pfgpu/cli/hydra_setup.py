"""Running a function under Hydra, as a subcommand that also sees the user's ./conf."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.plugins import Plugins
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

from pfgpu._errors import DeviceError
from pfgpu.devices.cuda import gpu_count

_LAUNCHER_EXTRAS = {"joblib": "joblib", "submitit_local": "slurm", "submitit_slurm": "slurm"}
_OPEN_KEYS = ("where", "prior", "start", "bounds", "fixed", "step")


class Workspace(SearchPathPlugin):
    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if Path("conf").is_dir():
            anchor = SearchPathQuery(provider="main")
            search_path.prepend("workspace", f"file://{Path('conf').resolve()}", anchor)


def visible_gpus() -> int:
    try:
        return gpu_count()
    except DeviceError:
        return 0


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[\w./-]*|'.*'|\".*\"", text, re.ASCII)
    return text if plain else "'" + text.replace("'", "\\'") + "'"


def _friendly(override: str, sweeping: bool) -> str:
    """Hydra's grammar refuses brackets, accents and semicolons in unquoted names and paths."""
    key, _, value = override.partition("=")
    if key.lstrip("+").partition(".")[0] in _OPEN_KEYS:
        # LogNormal(0, 1) would be one of Hydra's own functions, and a name is no key until it is
        # added.
        if not re.search("['\"]", value):
            value = re.sub(r"\b[A-Z]\w*\([^()]*\)", r"'\g<0>'", value)
        if key.startswith("where.") and not (sweeping and "," in value):
            value = _quoted(value)
        return f"{'++' * ('.' in key and not key.startswith('+'))}{key}={value}"
    if key == "time" and value.startswith("["):
        return _friendly(f"columns={value}", sweeping).replace("columns", key, 1)
    if (
        key in ("columns", "inputs", "missing")
        and re.fullmatch(r"\[[^'\"]*\]", value)
        and "],[" not in value
    ):
        return f"{key}=[{','.join(_quoted(item.strip()) for item in value[1:-1].split(','))}]"
    if key in ("data", "out", "time", "sheet", "delimiter", "decimal") and not (
        sweeping and "," in value[1:]
    ):
        return f"{key}={_quoted(value)}"
    return override


def run_under_hydra(command: str, arguments: list[str], task: Callable[[Any], Any]) -> None:
    """Hydra's errors are raised, not printed."""
    sweeping = "-m" in arguments or "--multirun" in arguments
    overrides = [a for a in arguments if a.startswith("~") or ("=" in a and not a.startswith("-"))]
    flags = [a for a in arguments if a not in overrides]  # argparse refuses one between overrides
    Plugins.instance().register(Workspace)
    OmegaConf.register_new_resolver("pfgpu_gpus", lambda: visible_gpus() or None, replace=True)
    OmegaConf.register_new_resolver(
        "pfgpu_parallel_jobs", lambda: visible_gpus() or 2, replace=True
    )
    with (
        mock.patch.object(
            sys, "argv", [f"pfgpu {command}", *(_friendly(o, sweeping) for o in overrides), *flags]
        ),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
        # From Python 3.14 argparse checks help texts, and refuses one of Hydra's.
        mock.patch.object(argparse.ArgumentParser, "_check_help", lambda *_: None, create=True),
    ):
        try:
            hydra.main("pkg://pfgpu.conf", f"pfgpu_{command}", version_base="1.3")(task)()
        except hydra.errors.MissingConfigException as error:
            if extra := _LAUNCHER_EXTRAS.get(
                (error.missing_cfg_file or "").removeprefix("hydra/launcher/")
            ):
                raise ValueError(
                    f"that launcher is not installed; install pfgpu's {extra!r} extra"
                ) from None
            raise
