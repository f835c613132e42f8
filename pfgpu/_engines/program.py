"""Turning a model's traced operations into a kernel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pfgpu._engines import base
from pfgpu.devices.headers import read
from pfgpu.devices.launch import Source
from pfgpu.tracing.codegen import generate
from pfgpu.tracing.templates import Operation

_STATE = {"state": "load(x + {word} * pitch + i)"}
_HOOKS = {
    "advance": {
        **_STATE,
        "observed": "lanes(z[{word}])",
        "resampled": "lanes(real(resampled[at.filter]))",
        "store": "store(next_x + {word} * pitch + i, {0});",
        "weight": "log_weight += {0};",
    },
    "derive": {**_STATE, "output": "output({word}, {0});"},
    "backward": {
        "state": "earlier[{word}]",
        "later": "load(later + {word} * path_pitch + i)",
        "density": "log_weight += {0};",
    },
}
_MOST_OPERATIONS = 1000  # besides a few for each component; from here on, compiling takes seconds


@dataclass(frozen=True, eq=False)
class Variant:
    """One structure of operations. Equal ones are the same object, while they are in use."""

    operations: tuple[Operation, ...]


variant = lru_cache(maxsize=512)(Variant)


@dataclass(frozen=True, eq=False)
class Program:
    kernel: str
    source: Source
    complaints: list[str]
    moves: bool  # whether it writes the state
    unrolled: int  # how many operations it has, if that is too many; else 0


def _with_checks(operations: tuple[Operation, ...]) -> list[Operation]:
    """The checks on the state and the weight are added here, to keep them out of every trace."""
    expanded: list[Operation] = []
    moved: dict[int, int] = {}

    def add(*operation: Any) -> int:
        expanded.append(operation)
        return len(expanded) - 1

    for index, (label, *old) in enumerate(operations):
        args, (name, _, word) = [moved.get(k, k) for k in old], label.partition(" ")
        if name == "next":
            moved[index] = add("real", *args)
            add("require " + base.BAD_STATE, add("isfinite", moved[index]))
            add("store " + word, moved[index])
            continue
        if name == "weight":
            add("require " + base.NAN_WEIGHT, add("equal", *args, *args))
            add("require " + base.INFINITE_WEIGHT, add("below_infinity", *args))
        moved[index] = add(label, *args)
    return expanded


@lru_cache(maxsize=256)
def program(
    kernel: str, variants: tuple[Variant, ...], observed: int, components: int, double: bool
) -> Program:
    """Where a step's filters differ in what they run, each picks its variant by `c[-1]`."""
    complaints: list[str] = []
    statements: list[str] = []
    for number, own in enumerate(variants):
        # Normals come four at a time. Where dropping the spare ones wastes few, it lets the
        # compiler see which draws make new ones, and leave that code out of the others.
        normals = own.operations.count(("draw_normal",))
        body = ["noise.spares = 0;"] if normals % 4 == 0 or normals > 12 else []
        body += generate(_with_checks(own.operations), _HOOKS[kernel], complaints)
        statements += [f"if (c[-1] == {number}) {{", *body, "}"] if len(variants) > 1 else body
    text = read(f"_engines/{kernel}.cpp").replace("@BODY@", "\n      ".join(statements))
    text = text.replace("@OBSERVED@", str(observed)).replace("@COMPONENTS@", str(components))
    size = max(len(own.operations) for own in variants)
    return Program(
        kernel,
        Source(kernel, text, double),
        complaints,
        moves=any(operation[0] == "next 0" for operation in variants[0].operations),
        unrolled=size * (size > _MOST_OPERATIONS + 8 * (observed + components)),
    )
