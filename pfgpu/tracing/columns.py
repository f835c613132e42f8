"""The array path: each operation runs at once, on a NumPy or CuPy array of all particles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pfgpu._errors import ModelError
from pfgpu.tracing.operators import ARITHMETIC, NUMBER, Untraceable
from pfgpu.tracing.scope import OUT_OF_RANGE, Scope
from pfgpu.tracing.templates import CONDITIONS, EXACT
from pfgpu.tracing.values import ARRAY_OPERATIONS, Observed, Value

_CANCELLING = ("exp", "add", "subtract")
_PLAIN = (float, int, np.float64)


class Column(Value):
    """`data` has one number a particle. After astype(int), it is float64 while it stays whole."""

    __slots__ = ("data", "origin")
    scope: ArrayScope

    def __init__(self, scope: ArrayScope, data: Any) -> None:
        self.scope = scope
        self.data = data
        self.origin: tuple[Any, ...] = ("",)  # how it came about, where that can matter later

    def __repr__(self) -> str:
        return f"Column({self.data})"

    def same_as(self, other: Any) -> bool:
        return self is other or bool((self.data == other.data).all())


def _floor_divide(xp: Any, a: Any, b: Any) -> Any:
    quotient = xp.rint((a - _remainder(xp, a, b)) / b)
    return xp.where(xp.asarray(b) == 0, xp.divide(a, b), quotient)


def _remainder(xp: Any, a: Any, b: Any) -> Any:
    rest = xp.fmod(a, b)
    return xp.where(
        rest == 0, xp.copysign(rest, b), xp.where((rest < 0) != (b < 0), rest + b, rest)
    )


# CuPy takes floor(a / b), by which 1.0 // 0.1 is 10 where NumPy gives 9.
_NOT_CUPYS = {"floor_divide": _floor_divide, "remainder": _remainder}


class ArrayScope(Scope):
    """Gives model code the meaning that a trace gives it. `xp` is numpy or cupy."""

    column = Column
    checking = True

    def __init__(self, xp: Any, n: int, dtype: np.dtype, sampler: Callable[..., Any]) -> None:
        self.xp, self.n, self.dtype, self._sampler = xp, n, dtype, sampler
        self._single = dtype == np.float32

    def wrap(self, data: Any) -> Column:
        return self.column(self, data)

    def data(self, value: Any) -> Any:
        """A scalar as an array of n numbers."""
        if isinstance(value, Column):
            return value.data.astype(self.dtype, copy=False)
        return self.xp.full(self.n, float(value), dtype=self.dtype)

    def _operand(self, value: Any) -> Any:
        """Python numbers, unlike NumPy's, leave a float32 array float32."""
        if isinstance(value, Column):
            return value.data
        if type(value) in _PLAIN:
            return float(value)
        if not isinstance(value, NUMBER):
            raise Untraceable(f"{value!r} is mixed with a particle's value")
        return bool(value) if isinstance(value, bool | np.bool_) else float(value)

    def is_condition(self, value: Any) -> bool:
        if isinstance(value, Column):
            return bool(value.data.dtype == bool)
        return isinstance(value, bool | np.bool_)

    def apply(self, name: str, args: Sequence[Any]) -> Column:
        operands, dtype = [self._operand(a) for a in args], self.dtype
        if name in ("real", "whole", "copy"):
            return self.wrap(self._converted(name, operands[0]))
        if name in ("add", "multiply") and all(map(self.is_condition, args)):
            return self._on_conditions(name, operands)
        if self._single and name in EXACT and name != "divide" and self._all_whole(name, args):
            dtype = np.dtype(np.float64)
        elif self._single and (better := self._uncancelled(name, args)) is not None:
            return self.wrap(better)
        elif name in ARRAY_OPERATIONS and name not in ("where", "dot"):
            operands = [self.data(a) for a in args]
        elif name != "where" and name not in CONDITIONS:  # conditions as numbers
            operands = [
                x if isinstance(x, float | bool) else self.data(a)
                for a, x in zip(args, operands, strict=True)
            ]
        result = self._compute(name, operands)
        column = self.wrap(result if result.dtype == bool else result.astype(dtype, copy=False))
        if name in _CANCELLING:
            column.origin = (name, *operands)
        return column

    def _compute(self, name: str, operands: list[Any]) -> Any:
        xp = self.xp
        if name == "where":
            if isinstance(operands[0], bool | float):  # CuPy wants an array
                operands[0] = xp.full(self.n, bool(operands[0]), dtype=bool)
            return xp.where(*operands)
        if xp is not np and name in _NOT_CUPYS:
            return _NOT_CUPYS[name](xp, *operands)
        return (ARRAY_OPERATIONS.get(name) or getattr(xp, name))(*operands)

    def _all_whole(self, name: str, args: Sequence[Any]) -> bool:
        args = args[name == "where" :]
        return any(isinstance(a, Column) for a in args) and all(
            a.data.dtype == np.float64 if isinstance(a, Column) else isinstance(a, int | np.integer)
            for a in args
        )

    def _uncancelled(self, name: str, args: Sequence[Any]) -> Any:
        """1 - exp(a) and log(1 + a), as codegen.py has them."""
        if name == "subtract":
            for sign, one, other in ((-1.0, args[0], args[1]), (1.0, args[1], args[0])):
                if not isinstance(one, Column) and one == 1 and other.origin[0] == "exp":
                    return self.xp.expm1(other.origin[1]) * sign
        elif name == "log" and (origin := args[0].origin)[0] in ("add", "subtract"):
            ones = [type(part) is float and part == 1 for part in origin[1:]]
            if ones[0] or (ones[1] and origin[0] == "add"):
                rest = origin[2] if ones[0] else origin[1]
                return self.xp.log1p(rest if origin[0] == "add" else -rest)
        return None

    def _converted(self, name: str, data: Any) -> Any:
        if name == "copy":
            return data.copy()
        return (
            self.xp.trunc(data.astype(np.float64)) if name == "whole" else data.astype(self.dtype)
        )

    def _on_conditions(self, name: str, operands: list[Any]) -> Column:
        if name == "add":
            raise Untraceable("a sum of two conditions")  # as in Trace.apply
        return self.wrap(self.xp.logical_and(*operands))

    def draw(self, kind: str, *parameters: Any) -> Column:
        return self.wrap(self._sampler(kind, *map(self._operand, parameters)))

    def require(self, condition: Any, complaint: str) -> None:
        if self.checking and not condition.data.all():
            raise ModelError(complaint)

    def take(self, table: np.ndarray, indices: Sequence[Any]) -> Column:
        place = []
        for i, n in zip(indices, table.shape, strict=True):
            if isinstance(i, Column):
                self.require(self.wrap((i.data > -n - 1) & (i.data < n)), OUT_OF_RANGE)
            place.append(i.data.astype(np.int64) % n if isinstance(i, Column) else int(i))
        found = self.xp.asarray(table)[tuple(place)]
        return self.wrap(found if table.dtype == bool else found.astype(self.dtype))

    def choose(self, items: Sequence[Any], index: Any) -> Column | None:
        if not all(isinstance(item, Observed) for item in items):
            return None
        chosen = self.take(np.array(items, float), [index])
        chosen.origin = ("observed",) if np.isnan(items).any() else chosen.origin
        return chosen

    def missing(self, value: Any) -> Any:
        return value != value if value.origin[0] == "observed" else None

    def interpolate(self, x: Any, xs: np.ndarray, ys: np.ndarray) -> Column:
        tables = (self.xp.asarray(table, dtype=np.float64) for table in (xs, ys))
        return self.wrap(self.xp.interp(x.data.astype(np.float64), *tables).astype(self.dtype))

    def call(self, function: Callable[..., Any], name: str, args: Any, kwargs: Any) -> Any:
        if isinstance(function, np.ufunc) and function.signature is None:  # such as SciPy's
            return self.wrap(
                function(
                    *(self.data(a) if isinstance(a, Column) else self._operand(a) for a in args)
                )
            )
        return super().call(function, name, args, kwargs)


def _shortcut(name: str, reflected: bool) -> Callable[[Column, Any], Any]:
    """Arithmetic on NumPy arrays, in few calls: a simulation, or an audit, is mostly this."""
    ufunc, general = getattr(np, name), getattr(Value, f"__{'r' * reflected}{_METHODS[name]}__")

    def method(self: Column, other: Any) -> Any:
        scope, data = self.scope, self.data
        if scope.open or type(data) is not np.ndarray or data.dtype != scope.dtype:
            return general(self, other)
        if type(other) is Column and other.data.dtype == scope.dtype:
            operand = other.data
        elif type(other) in _PLAIN:
            operand = float(other)
        else:
            return general(self, other)
        pair = (operand, data) if reflected else (data, operand)
        if name == "subtract" and scope._single and type(operand) is float and operand == 1:
            return general(self, other)  # which may be 1 - exp(a)
        column = Column(scope, ufunc(*pair))
        if name in _CANCELLING:
            column.origin = (name, *pair)
        return column

    return method


_METHODS = {ARITHMETIC[method]: method for method in ("add", "sub", "mul", "truediv")}
for _name, _method in _METHODS.items():
    setattr(Column, f"__{_method}__", _shortcut(_name, reflected=False))
    setattr(Column, f"__r{_method}__", _shortcut(_name, reflected=True))
