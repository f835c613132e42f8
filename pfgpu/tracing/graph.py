"""Recording model code as a list of operations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pfgpu.tracing.codegen import CONDITIONS, TEMPLATES, Operation
from pfgpu.tracing.scope import Scope
from pfgpu.tracing.tables import TablePool
from pfgpu.tracing.values import ARITHMETIC, NUMBER, Untraceable, Value, operate

_BITWISE = {"bitwise_and", "bitwise_or", "bitwise_xor", "invert"}
_allocate = object.__new__
_COMMON_NUMBERS = {float, int, np.float64}


class Node(Value):
    """The result of operation number `index`."""

    __slots__ = ("index",)
    scope: Trace

    def __init__(self, scope: Trace, index: int) -> None:
        self.scope = scope
        self.index = index

    def __repr__(self) -> str:
        return "<a traced value; pass compile=False to see numbers>"


def _shortcut(name: str, reflected: bool) -> Callable[[Node, Any], Any]:
    """Arithmetic with a number or a node, in few calls: a small filter's step is mostly this."""

    def method(self: Node, other: Any) -> Any:
        trace, kind = self.scope, type(other)
        operations = trace.operations
        if kind in _COMMON_NUMBERS:
            trace.constants.append(other)
            index = -len(trace.constants)
        elif kind is Node and other.scope is trace and other.index not in trace.conditions:
            index = other.index
        else:
            return operate(name, other, self) if reflected else operate(name, self, other)
        operations.append((name, index, self.index) if reflected else (name, self.index, index))
        node = _allocate(Node)
        node.scope, node.index = trace, len(operations) - 1
        return node

    return method


for _method in ("add", "sub", "mul", "truediv", "pow"):
    setattr(Node, f"__{_method}__", _shortcut(ARITHMETIC[_method], reflected=False))
    setattr(Node, f"__r{_method}__", _shortcut(ARITHMETIC[_method], reflected=True))


class Trace(Scope):
    """One step of a model. `operations` is its structure, and never holds a number's value."""

    def __init__(self, tables: TablePool, missing: np.ndarray | None = None) -> None:
        self.operations: list[Operation] = []
        self.constants: list[Any] = []
        self.filter_constants: list[np.ndarray] = []
        self.conditions: set[int] = set()  # the operations that give True or False
        self._tables = tables
        self._missing = missing  # (filters, components of the observation), if any is missing

    def _reference(self, value: Any) -> int:
        if (kind := type(value)) is Node and value.scope is self:
            return value.index
        if kind is not float and not isinstance(value, NUMBER):
            raise Untraceable("a particle's value is kept from one call of the model to another")
        self.constants.append(value)
        return -len(self.constants)

    def record(self, name: str, *args: Any) -> Node:
        self.operations.append((name, *map(self._reference, args)) if args else (name,))
        return Node(self, len(self.operations) - 1)

    def is_condition(self, value: Any) -> bool:
        if type(value) is Node:
            return value.index in self.conditions
        return isinstance(value, bool | np.bool_)

    def apply(self, name: str, args: Sequence[Any]) -> Any:
        if name == "copy":
            return args[0]
        if name in _BITWISE and not all(map(self.is_condition, args)):
            raise Untraceable("&, |, ^ or ~ on numbers")
        if name == "add" and all(map(self.is_condition, args)):
            # NumPy takes a + b for "or", and np.sum([a, b], axis=0), which arrives alike, for a
            # count.
            raise Untraceable("a sum of two conditions; use |, or astype(float)")
        if name == "multiply" and all(map(self.is_condition, args)):
            name = "logical_and"
        elif name == "where" and all(map(self.is_condition, args[1:])):
            name = "where_condition"
        if name not in TEMPLATES and name != "dot":
            raise Untraceable(f"np.{name} has no kernel")
        node = self.record(name, *args)
        if name in CONDITIONS:
            self.conditions.add(node.index)
        return node

    def draw(self, kind: str, *parameters: Any) -> Node:
        return self.record("draw_" + kind, *parameters)

    def require(self, condition: Any, complaint: str) -> None:
        self.record("require " + complaint, condition)

    def take(self, table: np.ndarray, indices: Sequence[Any]) -> Node:
        axes = [x for i, n in zip(indices, table.shape, strict=True) for x in (i, *divmod(n, 4096))]
        return self.record("take", *divmod(self._tables.offset(table), 4096), *axes)

    def interpolate(self, x: Any, xs: np.ndarray, ys: np.ndarray) -> Node:
        wholes = (self._tables.offset(xs), self._tables.offset(ys), len(xs))
        return self.record("interpolate", x, *(part for n in wholes for part in divmod(n, 4096)))

    def missing(self, value: Any) -> np.ndarray | None:
        if self._missing is None:
            return None
        name, _, component = self.operations[value.index][0].partition(" ")
        return self._missing[:, int(component)] if name == "observed" else None

    def per_filter(self, values: np.ndarray) -> Node:
        self.filter_constants.append(values)
        return self.record(f"per_filter {len(self.filter_constants) - 1}")
