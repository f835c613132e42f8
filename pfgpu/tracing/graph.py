"""Recording model code as a list of operations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pfgpu.tracing.known import known
from pfgpu.tracing.operators import ARITHMETIC, NUMBER, Untraceable
from pfgpu.tracing.pool import TablePool
from pfgpu.tracing.scope import OUT_OF_RANGE, Scope
from pfgpu.tracing.templates import CONDITIONS, EXACT, TEMPLATES, Operation
from pfgpu.tracing.values import Value
from pfgpu.tracing.vectors import operate

_BITWISE = {"bitwise_and", "bitwise_or", "bitwise_xor", "invert"}
_allocate = object.__new__
_COMMON_NUMBERS = {float, int, np.float64}
_WHOLE_IN_FLOAT32 = 2**24


class Node(Value):
    """The result of operation number `index`."""

    __slots__ = ("index",)
    scope: Trace

    def __init__(self, scope: Trace, index: int) -> None:
        self.scope = scope
        self.index = index

    def __repr__(self) -> str:
        return "<a traced value; pass compile=False to see numbers>"

    def same_as(self, other: Any) -> bool:
        return self.scope.same(self.index, other.index)


def _shortcut(name: str, reflected: bool) -> Callable[[Node, Any], Any]:
    """Arithmetic with a number or a node, in few calls: tracing is mostly this."""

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
    """A model's step. `operations` is its structure, and never holds a number's value.

    `constants` are plain or known numbers. `missing` is None, or says for each component of the
    observation whether it is missing.
    """

    def __init__(self, tables: TablePool, dtype: Any, missing: Any = None) -> None:
        self.dtype = dtype
        self.operations: list[Operation] = []
        self.constants: list[Any] = []
        self.conditions: set[int] = set()  # the operations that give True or False
        self.tables = tables
        self.looked_up: dict[int, int] = {}  # from where in `constants` an offset is, to a size
        self._missing = missing
        self._exact: dict[int, int] = {}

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

    def same(self, a: int, b: int) -> bool:
        """Whether two references are bound to have the same value."""
        if a < 0 or b < 0:
            return a < 0 and b < 0 and bool(self.constants[-a - 1] == self.constants[-b - 1])
        (name, *these), (other, *those) = self.operations[a], self.operations[b]
        pure = name == other and name in TEMPLATES and not name.startswith("draw")
        return a == b or (pure and all(map(self.same, these, those)))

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

    def _start_of(self, table: Any) -> Node:
        offset = self.tables.offset(table)
        self.looked_up[len(self.constants)] = table.size
        return self._integer(offset if isinstance(offset, int) else known(offset))

    def _integer(self, value: Any) -> Node:
        """A whole number too large for one float32 constant goes as two."""
        return self.record("integer", value // 4096, value % 4096)

    def take(self, table: Any, indices: Sequence[Any]) -> Any:
        place: tuple[Node, ...] = ()
        for index, n in zip(indices, table.shape, strict=True):
            if n >= _WHOLE_IN_FLOAT32:
                index = Node(self, self._in_float64(self._reference(index)))
            length = self._integer(n)
            place = (self.record("axis " + OUT_OF_RANGE, index, length, *place),)
        found = self.record("take", self._start_of(table), *place)
        return found != 0 if table.dtype == bool else found

    def _in_float64(self, k: int) -> int:
        """The arithmetic that gave a reference, done again where whole numbers stay exact."""
        if k not in self._exact:
            if k < 0:
                value = self.constants[-k - 1] * 1.0
                high = np.trunc(value / 4096) * 4096
                self.record("exact_constant", high, value - high)
            elif (name := self.operations[k][0]) in EXACT:
                args = list(self.operations[k][1:])
                first = name == "where"  # its condition stays one
                args[first:] = map(self._in_float64, args[first:])
                self.operations.append(("exact_" + name, *args))
            else:
                self.operations.append(("exact_widen", k))
            self._exact[k] = len(self.operations) - 1
        return self._exact[k]

    def _component(self, value: Any) -> int | None:
        """Which component of the observation this is, if it is one."""
        name, _, word = self.operations[value.index][0].partition(" ")
        return int(word) if name == "observed" else None

    def choose(self, items: Sequence[Any], index: Any) -> Node | None:
        places: Any = [self._component(item) if type(item) is Node else None for item in items]
        if None in places:
            if any(map(self.is_condition, items)):
                return None
            position = self.record("axis " + OUT_OF_RANGE, index, self._integer(len(items)))
            return self.record("item", position, *items)
        if places != list(range(len(places))):
            index = self.take(np.array(places), [index])
        length = self._integer(max(places) + 1)
        return self.record("observed_at", self.record("axis " + OUT_OF_RANGE, index, length))

    def interpolate(self, x: Any, xs: Any, ys: Any) -> Node:
        return self.record("interpolate", x, *map(self._start_of, (xs, ys)), self._integer(len(xs)))

    def missing(self, value: Any) -> Any:
        if self._missing is None:
            return None
        if self.operations[value.index][0] == "observed_at":
            return value != value
        return None if (k := self._component(value)) is None else self._missing[k]

    def loop(
        self, count: Any, body: Callable[[Any, list[Any]], list[Any]], items: list[Any]
    ) -> Any:
        carried = [self.record("carried", item) for item in items]
        kinds = list(map(self.is_condition, items))

        def typed() -> list[Any]:
            return [node != 0 if kind else node for node, kind in zip(carried, kinds, strict=True)]

        counter = self.record("loop", self._integer(count))
        results = body(counter, typed())
        if any(kind > self.is_condition(x) for kind, x in zip(kinds, results, strict=True)):
            raise Untraceable("repeat's value starts as True or False, and becomes a number")
        self.record("again", *(x for pair in zip(carried, results, strict=True) for x in pair))
        self._exact.clear()  # some are the loop's own
        return typed()
