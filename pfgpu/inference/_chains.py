"""The state of PMMH's chains, and its checkpoint. docs/files.md describes the format."""

from __future__ import annotations

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from pfgpu._errors import CheckpointError
from pfgpu._files import replacing
from pfgpu._version import __version__

FORMAT_VERSION = 1
_FORMAT = "pfgpu PMMH checkpoint"
REJECTED, ACCEPTED, COLLAPSED, REFUSED = range(4)


@dataclass
class Chains:
    """Row 0 is the start, and row i what iteration i left. Warm-up's rows come first.

    All random numbers come from the key and the iteration's number, so this is all there is to
    keep.
    """

    key: int
    done: int  # iterations
    n_particles: int
    points: np.ndarray  # (rows, chains, parameters), on the unconstrained scale
    log_likelihood: np.ndarray  # (rows, chains)
    outcomes: np.ndarray  # (rows, chains), of the proposals
    jumped: np.ndarray  # (rows, chains): whether the proposal was independent of the chain's place
    centre: np.ndarray  # (parameters,), of the independent proposals
    root: np.ndarray  # (parameters, parameters): times its transpose, the posterior's covariance
    jump_share: float

    _ROWS = ("points", "log_likelihood", "outcomes", "jumped")

    def make_room(self, iterations: int) -> None:
        for name in self._ROWS:
            rows = getattr(self, name)
            more = np.zeros((max(iterations + 1 - len(rows), 0), *rows.shape[1:]), rows.dtype)
            setattr(self, name, np.concatenate([rows, more]))

    def save(self, path: Path, identity: dict[str, Any]) -> None:
        values: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        numbers = {name: values.pop(name) for name in ("key", "done", "n_particles", "jump_share")}
        values |= {name: values[name][: self.done + 1] for name in self._ROWS}
        header = {"format": _FORMAT, "format_version": FORMAT_VERSION, "pfgpu": __version__}
        text = json.dumps(header | {"identity": identity, "numbers": numbers})
        with replacing(path) as file:
            np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **values)

    @classmethod
    def load(cls, path: Path, identity: dict[str, Any]) -> Chains:
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format"] != _FORMAT:
                    raise ValueError(f"its format is {header['format']!r}")
                version, saved = header["format_version"], header["identity"]
                if version == FORMAT_VERSION:
                    chains = cls(
                        **header["numbers"],
                        **{name: archive[name] for name in archive if name != "header"},
                    )
        except Exception as error:  # a damaged archive can fail in a great many ways
            raise CheckpointError(f"{path} is damaged, or not a PMMH checkpoint: {error}") from None
        if version != FORMAT_VERSION:
            raise CheckpointError(
                f"{path} has format version {version}, and this pfgpu reads up to "
                f"{FORMAT_VERSION}; upgrade pfgpu"
            )
        for name in (name for name in identity if name in saved and identity[name] is not None):
            if saved[name] != json.loads(json.dumps(identity[name])):
                raise CheckpointError(
                    f"{path} is from another fit: it has {name} = {saved[name]}, and this one has "
                    f"{identity[name]}. Choose another path, or delete it to start again."
                )
        return chains
