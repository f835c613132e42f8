"""The models and resamplers under study, with all that tells one from another."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
import sys
import sysconfig
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pfgpu import resamplers
from pfgpu._describe import parameters
from pfgpu._errors import PACKAGE

BUILT_IN: dict[str, Any] = {
    "multinomial": resamplers.Multinomial,
    "nicely": resamplers.NicelySystematic,
    "systematic": resamplers.Systematic,
    "stratified": resamplers.Stratified,
    "residual": resamplers.Residual,
    "rejection": resamplers.Rejection,
    "megopolis": resamplers.Megopolis,
    "metropolis": resamplers.Metropolis,
    "c1": resamplers.MetropolisC1,
    "c2": resamplers.MetropolisC2,
}
_INSTALLED = (PACKAGE, *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))


@dataclass(frozen=True)
class Subject:
    name: str  # as on the command line
    value: Any
    config: dict[str, Any] = field(default_factory=dict)  # the arguments that made it

    def identity(self) -> dict[str, Any]:
        settings = {key: value for key, value in self.config.items() if key != "_target_"}
        if dataclasses.is_dataclass(self.value):  # after its own checks, and with its defaults
            own = {
                f.name: getattr(self.value, f.name)
                for f in dataclasses.fields(self.value)
                if f.init
            }
            settings |= {
                k: v for k, v in own.items() if v is None or isinstance(v, int | float | str)
            }
        # Values that it loaded or worked out for itself count too.
        state = repr(
            sorted(item for item in parameters(self.value).items() if item[0] not in settings)
        )
        source = hashlib.sha256(type(self.value).__qualname__.encode() + state.encode())
        for path in sorted(_source_files(self.value)):
            source.update(Path(path).read_bytes())
        return {"name": self.name, "settings": settings, "source": source.hexdigest()[:12]}


def built_in(name: str, **arguments: Any) -> Subject:
    return Subject(name, BUILT_IN[name](**arguments))


def _source_files(thing: Any) -> set[str]:
    """The files of its classes, and of the user's own modules that those import."""
    files: set[str] = set()
    waiting = [sys.modules.get(cls.__module__) for cls in type(thing).__mro__]
    while waiting:
        module = waiting.pop()
        path = getattr(module, "__file__", None)
        if path is None or path in files or not Path(path).is_file():
            continue
        files.add(path)
        if not path.startswith(_INSTALLED):
            used = (inspect.getmodule(value) for value in vars(module).values())
            waiting += [
                m
                for m in used
                if not (getattr(m, "__file__", "") or PACKAGE).startswith(_INSTALLED)
            ]
            # `from constants import RATE` leaves no trace but the module's name in the text.
            text, folder = Path(path).read_text(errors="replace"), Path(path).parent
            for name, other in list(sys.modules.items()):
                file = getattr(other, "__dict__", {}).get("__file__") or PACKAGE
                near = Path(file).parent in (folder, folder.parent) and not file.startswith(
                    _INSTALLED
                )
                if near and f"{name.rpartition('.')[2]} import" in text:
                    waiting.append(other)
    return files
