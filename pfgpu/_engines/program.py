"""Tracing a model's step, and turning the trace into the `advance` kernel."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pfgpu._engines import base
from pfgpu._errors import ModelError
from pfgpu.devices.launch import Source, read
from pfgpu.models import _calls
from pfgpu.models._calls import Shape
from pfgpu.tracing.codegen import Operation, generate
from pfgpu.tracing.graph import Trace
from pfgpu.tracing.tables import TablePool, tables_of
from pfgpu.tracing.values import vector

_HOOKS = {
    "state": "load(x + {word} * pitch + i)",
    "observed": "lanes(z[{word}])",
    "store": "store(next_x + {word} * pitch + i, {0});",
    "weight": "log_weight += {0};",
}


class TraceFailed(Exception):
    """The model raised its `__cause__`, which may be only because it was being traced."""


@dataclass(frozen=True, eq=False)
class Program:
    source: Source
    complaints: list[str]
    moves: bool  # whether it writes the state


@lru_cache(maxsize=256)
def _program(operations: tuple[Operation, ...], sizes: tuple[int, ...], double: bool) -> Program:
    """Adds the checks on the state and the weight here, to keep them out of every step's trace."""
    expanded: list[Operation] = []
    moved: dict[int, int] = {}
    moves = False

    def add(*operation: Any) -> int:
        expanded.append(operation)
        return len(expanded) - 1

    for index, (label, *old) in enumerate(operations):
        args, (name, _, word) = [moved.get(k, k) for k in old], label.partition(" ")
        if name == "next":
            moves, moved[index] = True, add("real", *args)
            add("require " + base.BAD_STATE, add("isfinite", moved[index]))
            add("store " + word, moved[index])
            continue
        if name == "weight":
            add("require " + base.NAN_WEIGHT, add("equal", *args, *args))
            add("require " + base.INFINITE_WEIGHT, add("below_infinity", *args))
        moved[index] = add(label, *args)

    body, text = generate(expanded, _HOOKS), read("_engines/advance.cpp")
    for mark, size in zip(
        ("CONSTANTS", "FILTER_CONSTANTS", "OBSERVED", "COMPONENTS"), sizes, strict=True
    ):
        text = text.replace(f"@{mark}@", str(size))
    # Normals come four at a time. Where dropping the spare ones wastes few, it lets the compiler
    # see which draws make new ones, and leave that code out of the others.
    normals = operations.count(("draw_normal",))
    opening = ["noise.spares = 0;"] if normals % 4 == 0 or normals > 12 else []
    text = text.replace("@BODY@", "\n    ".join([*opening, *body.statements]))
    return Program(Source("advance", text, double), body.complaints, moves)


class Tracer:
    """Each method runs the model's Python once, and gives the program with its constants."""

    def __init__(self, model: Any, dtype: np.dtype, shape: Shape = ()) -> None:
        self._model, self._double = model, dtype == np.float64
        self._needs_tables = False
        self.shape = shape
        self.tables = TablePool()

    def initial(self) -> tuple[Program, list[Any]]:
        def record(trace: Trace) -> None:
            self.shape, items = _calls.initial(self._model, trace)
            _numbered(trace, "next", items)

        return self._trace(record, None, 0)

    def step(
        self, t: int, u: Any, predict: bool, observed: Shape | None, missing: np.ndarray | None
    ) -> tuple[Program, list[Any]]:
        """`observed` is the observation's shape, or None. `missing` is (series, components)."""
        count = 0 if observed is None else math.prod(observed)

        def record(trace: Trace) -> None:
            x = _leaves(trace, "state", self.shape)
            if predict:
                items = _calls.transition(self._model, self.shape, x, t, u, trace)
                x = _shaped(_numbered(trace, "next", items), self.shape)
            if observed is not None:
                z = _leaves(trace, "observed", observed)
                weight = _calls.log_likelihood(self._model, z, x, t, u)
                if missing is not None and len(missing) > 1:
                    weight = trace.record(
                        "where", trace.per_filter(np.asarray(missing.all(axis=1))), 0, weight
                    )
                trace.record("weight", weight)

        return self._trace(record, missing, count)

    def _trace(
        self, record: Callable[[Trace], None], missing: np.ndarray | None, observed: int
    ) -> tuple[Program, list[Any]]:
        trace = Trace(self.tables, missing)
        try:
            if self._needs_tables:
                with tables_of(self._model):
                    record(trace)
            else:
                record(trace)
        except ModelError:
            raise
        except Exception as error:
            if self._needs_tables:
                raise TraceFailed from error
            self._needs_tables = True  # not from the start, because it slows every step
            return self._trace(record, missing, observed)
        constants, own = trace.constants, trace.filter_constants
        sizes = (len(constants), len(own), observed, math.prod(self.shape))
        if own:
            constants += np.stack(own, axis=1).reshape(-1).tolist()
        return _program(tuple(trace.operations), sizes, self._double), constants


def _shaped(items: list[Any], shape: Shape) -> Any:
    return vector(items) if shape else items[0]


def _leaves(trace: Trace, name: str, shape: Shape) -> Any:
    if not shape:
        return trace.record(name + " 0")
    return vector([trace.record(f"{name} {k}") for k in range(shape[0])])


def _numbered(trace: Trace, name: str, items: list[Any]) -> list[Any]:
    return [trace.record(f"{name} {k}", item) for k, item in enumerate(items)]
