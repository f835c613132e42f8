"""The array path: each operation runs at once, on a NumPy or CuPy array of all particles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pfgpu._errors import ModelError
from pfgpu.tracing.codegen import CONDITIONS
from pfgpu.tracing.scope import Scope
from pfgpu.tracing.values import ARRAY_OPERATIONS, NUMBER, Untraceable, Value


class Column(Value):
    """`data` has one number a particle."""

    __slots__ = ("data",)
    scope: ArrayScope

    def __init__(self, scope: ArrayScope, data: Any) -> None:
        self.scope = scope
        self.data = data

    def __repr__(self) -> str:
        return f"Column({self.data})"


class ArrayScope(Scope):
    """Gives model code the meaning that a trace gives it. `xp` is numpy or cupy."""

    column = Column
    checking = True

    def __init__(self, xp: Any, n: int, dtype: np.dtype, sampler: Callable[..., Any]) -> None:
        self.xp, self.n, self.dtype, self._sampler = xp, n, dtype, sampler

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
        if not isinstance(value, NUMBER):
            raise Untraceable(f"{value!r} is mixed with a particle's value")
        return bool(value) if isinstance(value, bool | np.bool_) else float(value)

    def is_condition(self, value: Any) -> bool:
        if isinstance(value, Column):
            return bool(value.data.dtype == bool)
        return isinstance(value, bool | np.bool_)

    def apply(self, name: str, args: Sequence[Any]) -> Column:
        operands = [self._operand(a) for a in args]
        if name in ("real", "whole", "copy"):
            return self.wrap(self._converted(name, operands[0]))
        if name in ("add", "multiply") and all(map(self.is_condition, args)):
            return self._on_conditions(name, operands)
        if name == "log_poisson":
            operands = [self.data(a) for a in args]
        elif name != "where":
            operands = self._promoted(name, args, operands)
        function = getattr(self.xp, name) if name == "where" else ARRAY_OPERATIONS.get(name)
        result = (function or getattr(self.xp, name))(*operands)
        return self.wrap(result if result.dtype == bool else result.astype(self.dtype, copy=False))

    def _converted(self, name: str, data: Any) -> Any:
        if name == "copy":
            return data.copy()
        data = data.astype(self.dtype)
        return self.xp.trunc(data) if name == "whole" else data

    def _promoted(self, name: str, args: Sequence[Any], operands: list[Any]) -> list[Any]:
        """Conditions as numbers, where arithmetic wants them so."""
        if name in CONDITIONS:
            return operands
        conditions = (isinstance(a, Column) and self.is_condition(a) for a in args)
        return [x.astype(self.dtype) if c else x for c, x in zip(conditions, operands, strict=True)]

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
        axes = zip(indices, table.shape, strict=True)
        place = tuple(i.data.astype(np.int64) % n if isinstance(i, Column) else i for i, n in axes)
        return self.wrap(self.xp.asarray(table)[place].astype(self.dtype))

    def interpolate(self, x: Any, xs: np.ndarray, ys: np.ndarray) -> Column:
        tables = (self.xp.asarray(table, dtype=np.float64) for table in (xs, ys))
        return self.wrap(self.xp.interp(x.data.astype(np.float64), *tables).astype(self.dtype))

    def call(self, function: Callable[..., Any], name: str, args: Any, kwargs: Any) -> Any:
        if isinstance(function, np.ufunc) and function.signature is None:  # such as SciPy's
            return self.wrap(function(*map(self._operand, args)))
        return super().call(function, name, args, kwargs)
