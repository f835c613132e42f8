"""Finished pieces of an experiment, a JSON file each. docs/files.md describes the format."""

from __future__ import annotations

import hashlib
import json
import platform
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from pfgpu._errors import FilterError, warn
from pfgpu._files import write_text
from pfgpu._version import __version__
from pfgpu.devices.base import Device

FORMAT_VERSION = 1
Piece = dict[str, Any]


class Store:
    """`config` is the resolved config of the job that adds pieces. `on_piece` hears of each one."""

    def __init__(
        self,
        out: Path,
        config: dict[str, Any] | None = None,
        on_piece: Callable[[str], None] | None = None,
    ) -> None:
        self.folder, self._config, self._on_piece = out / "jobs", config or {}, on_piece

    def _path(self, kind: str, identity: dict[str, Any]) -> Path:
        text = json.dumps([kind, identity, __version__], sort_keys=True)
        return self.folder / f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:20]}.json"

    def has(self, kind: str, identity: dict[str, Any]) -> bool:
        return self._path(kind, identity).exists()

    def obtain(
        self, kind: str, identity: dict[str, Any], device: Device, compute: Callable[[], Any]
    ) -> Piece:
        """The piece with this identity, computed now unless it is already there."""
        path = self._path(kind, identity)
        self.folder.mkdir(parents=True, exist_ok=True)
        with _locked(path.with_name(f".{path.stem}.lock")):
            if (piece := _read(path)) is None:
                started, result = time.time(), compute()
                piece = {
                    "format_version": FORMAT_VERSION,
                    "kind": kind,
                    "identity": identity,
                    "result": result,
                    "config": self._config,
                    "versions": versions(device),
                    "hardware": hardware(device),
                    "started": started,
                    "finished": time.time(),
                }
                write_text(path, json.dumps(piece, indent=1))
        if self._on_piece:
            self._on_piece(path.name)
        return piece

    def amend(self, kind: str, identity: dict[str, Any], figures: dict[str, Any]) -> None:
        """Replaces some of a finished piece's results."""
        if piece := _read(path := self._path(kind, identity)):
            write_text(path, json.dumps(piece | {"result": piece["result"] | figures}, indent=1))

    def pieces(self, names: list[str] | None = None) -> list[Piece]:
        paths = (
            self.folder.glob("*.json") if names is None else (self.folder / n for n in set(names))
        )
        return [piece for path in sorted(paths) if (piece := _read(path)) is not None]


def versions(device: Device) -> dict[str, str]:
    found = {"pfgpu": __version__, "python": platform.python_version(), "numpy": np.__version__}
    return found | ({"cupy": device.xp.__version__} if device.is_gpu else {})


def hardware(device: Device) -> dict[str, Any]:
    threads = getattr(device, "threads", None)
    return {
        "device": device.name,
        "name": device.hardware(),
        "threads": threads,
        "host": platform.node(),
    }


def hardware_text(pieces: list[Piece]) -> str:
    def one(machine: dict[str, Any]) -> str:
        threads = machine["threads"]
        return machine["name"] + (f", {threads} thread{'s' * (threads > 1)}" if threads else "")

    return "; ".join(sorted({one(piece["hardware"]) for piece in pieces}))


def shared_device(piece: Piece, others: list[Piece]) -> bool:
    """Whether another job was running on the same device while this one did."""
    place = [piece["hardware"][key] for key in ("host", "device")]
    return any(
        other["started"] < piece["finished"]
        and piece["started"] < other["finished"]
        and [other["hardware"][key] for key in ("host", "device")] == place
        and other["identity"] != piece["identity"]
        for other in others
    )


def _read(path: Path) -> Piece | None:
    try:
        piece = json.loads(path.read_text(encoding="utf-8"))
        version = piece["format_version"]
        if version == FORMAT_VERSION and not {"kind", "identity", "result"} <= set(piece):
            raise KeyError("result")
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError):
        warn(f"{path} is damaged and is left out; running its command again recomputes it")
        return None
    if version != FORMAT_VERSION:
        raise FilterError(
            f"{path} has format version {version}, and this pfgpu reads up to {FORMAT_VERSION}; "
            "upgrade pfgpu"
        )
    return piece


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keeps parallel jobs from computing one piece twice. A killed job lets go of it."""
    with open(path, "a") as file:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # a file system without locks costs only repeated work
                fcntl.flock(file, fcntl.LOCK_EX)
        yield
    with suppress(OSError):  # the piece exists now, so whoever still waits will find it
        path.unlink()
