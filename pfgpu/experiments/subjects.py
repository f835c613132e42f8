"""The models and resamplers under study, with all that tells one from another."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
import re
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
_INSTALLED = (PACKAGE, sysconfig.get_path("stdlib"))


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
            source.update(path.read_bytes())
        return {"name": self.name, "settings": settings, "source": source.hexdigest()[:12]}


def built_in(name: str, **arguments: Any) -> Subject:
    return Subject(name, BUILT_IN[name](**arguments))


def _users_file(module: Any) -> Path | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    if not file or file.startswith(_INSTALLED) or re.search("(site|dist)-packages", file):
        return None
    return Path(file)


def _source_files(thing: Any) -> set[Path]:
    """The files of its classes, and of the user's own modules that those import."""
    files: set[Path] = set()
    waiting = [sys.modules.get(cls.__module__) for cls in type(thing).__mro__]
    while waiting:
        module = waiting.pop()
        path = Path(getattr(module, "__file__", None) or "")
        if path in files or not path.is_file():
            continue
        files.add(path)
        if _users_file(module):
            waiting += filter(_users_file, map(inspect.getmodule, vars(module).values()))
            # `from constants import RATE` leaves no trace but the module's name in the text.
            named = set(re.findall(r"from [\w.]*?(\w+) import", path.read_text(errors="replace")))
            for name, other in list(sys.modules.items()):
                if name.rpartition(".")[2] in named and _users_file(other):
                    waiting.append(other)
    return files
