"""Kernel sources, their declared parameters, and the conversion of arguments to them."""

from __future__ import annotations

import ctypes
import operator
import re
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pfgpu.devices.headers import fields_in, numbers_in, read, with_headers

WARP: int = numbers_in("lanes.h").WARP
_TYPES = {"int": "i4", "u32": "u4", "i64": "i8", "u64": "u8", "float": "f4", "double": "f8"}
_CODES = {"i4": "i4x", "u4": "I4x", "i8": "q", "u8": "Q", "f4": "f4x", "f8": "d"}
_DECLARATION = re.compile(r"^(SCALAR_)?(TEAM_)?KERNEL (\w+)\(Work[ \w]*,([^)]*)\)", re.MULTILINE)


class Clock(ctypes.Structure):
    """All that changes between two calls of a launch. clock.h has the fields."""

    _fields_ = fields_in("clock.h")

    def copy(self, later_filters: int = 0) -> Clock:
        own = Clock.from_buffer_copy(self)
        own.first_filter += later_filters
        return own

    def tick(self, steps: int = 1) -> None:
        steps = -steps if self.backwards else steps
        self.step += steps
        self.row += steps


Launch = Callable[[Clock], object]


@dataclass(frozen=True)
class Parameter:
    name: str
    declared: str
    dtype: np.dtype
    pointer: bool


@dataclass(frozen=True)
class Kernel:
    name: str
    scalar: bool
    team: bool
    parameters: tuple[Parameter, ...]

    @cached_property
    def names(self) -> set[str]:
        return {parameter.name for parameter in self.parameters}

    @cached_property
    def slots(self) -> struct.Struct:
        """For the arguments as 64-bit words, with addresses for the arrays."""
        codes = ("Q" if p.pointer else _CODES[p.dtype.str[1:]] for p in self.parameters)
        return struct.Struct("<" + "".join(codes))

    @cached_property
    def _converters(self) -> list[tuple[str, np.dtype, Any]]:
        return [
            (
                p.name,
                p.dtype,
                None if p.pointer else float if p.dtype.kind == "f" else operator.index,
            )
            for p in self.parameters
        ]

    def convert(self, arguments: Mapping[str, Any], array_type: Any) -> list[Any]:
        """The arguments in order, as contiguous arrays of the declared types, and Python numbers.

        Neither ctypes nor CuPy checks this: a mismatch would reach the kernel as garbage.
        """
        if arguments.keys() != self.names:
            raise TypeError(
                f"kernel {self.name} takes {sorted(self.names)}, not {sorted(arguments)}"
            )
        converted = []
        for name, dtype, number in self._converters:
            value = arguments[name]
            if number:
                value = number(value)
            elif not (
                isinstance(value, array_type) and value.dtype == dtype and value.flags.c_contiguous
            ):
                raise TypeError(
                    f"{name} of kernel {self.name} must be a contiguous {dtype} array "
                    "on the kernel's device"
                )
            converted.append(value)
        return converted


@dataclass(frozen=True)
class Source:
    """C++ text with one or more kernels. `double` makes its type `real` a float64."""

    name: str
    text: str
    double: bool = False

    @cached_property
    def kernels(self) -> dict[str, Kernel]:
        types = {**_TYPES, "real": "f8" if self.double else "f4"}
        kernels = {}
        for scalar, team, name, declarations in _DECLARATION.findall(self.text):
            parameters = []
            for declaration in declarations.split(","):
                *words, parameter = declaration.split()
                dtype = np.dtype(types[words[-1].rstrip("*")])
                parameters.append(Parameter(parameter, " ".join(words), dtype, "*" in words[-1]))
            kernels[name] = Kernel(name, bool(scalar), bool(team), tuple(parameters))
        return kernels

    def translation_unit(self, entry: Callable[[Kernel], str]) -> str:
        return (
            f"#define DOUBLE_PRECISION {int(self.double)}\n"
            f"namespace pf {{\n{with_headers(self.text)}\n"
            + "\n".join(entry(kernel) for kernel in self.kernels.values())
            + "\n}\n"
        )


@cache
def packaged(path: str, double: bool = False) -> Source:
    """The kernel file at `path`, which is relative to the package."""
    return Source(Path(path).stem, read(path), double)


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def threads_for(n: int, depth: int) -> int:
    """Whole warps of threads that cover n particles at `depth` particles a thread."""
    return ceil_div(n, WARP * depth) * WARP


def pitch_for(n: int) -> int:
    """The length of a row of n values: whole warps, and off the strides that alias in a cache."""
    pitch = ceil_div(n, WARP) * WARP
    return pitch if pitch % 1024 else pitch + WARP


def running_size(threads: int) -> int:
    """The room that team.h takes for a filter's scan."""
    return threads + ceil_div(threads, WARP)
