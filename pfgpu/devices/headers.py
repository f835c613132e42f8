"""The package's C++ text, and the numbers and fields in it that Python needs too."""

from __future__ import annotations

import ctypes
import re
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

PACKAGE = Path(__file__).parent.parent
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_C_TYPES = {"unsigned long long": ctypes.c_uint64, "unsigned": ctypes.c_uint32, "int": ctypes.c_int}


@cache
def read(path: str) -> str:
    """`path` is relative to the package. A bare name is one of the devices' own headers."""
    return (PACKAGE / (path if "/" in path else f"devices/include/{path}")).read_text("utf-8")


def with_headers(text: str) -> str:
    """The text with each header pasted in once, since no compiler's cache sees them change."""
    seen: set[str] = set()

    def paste(match: re.Match[str]) -> str:
        if match[1] in seen:
            return ""
        seen.add(match[1])
        return _INCLUDE.sub(paste, read(match[1]))

    return _INCLUDE.sub(paste, text)


def _code(path: str) -> str:
    return re.sub(r"//.*", "", read(path))


@cache
def numbers_in(path: str) -> Any:
    """A file's enumerators, and the macros that are whole numbers, as attributes."""
    found = {name: int(n) for name, n in re.findall(r"#define (\w+) (-?\d+) *\n", _code(path))}
    for names in re.findall(r"enum \w+ {([\w\s,]*)}", _code(path)):
        found |= {name: k for k, name in enumerate(re.findall(r"\w+", names))}
    return SimpleNamespace(**found)


def fields_in(path: str) -> list[tuple[str, Any]]:
    """The fields of a file's one struct, for ctypes."""
    fields = re.findall(r"^  ([\w ]+) (\w+);", _code(path), re.MULTILINE)
    return [(name, _C_TYPES[kind]) for kind, name in fields]
