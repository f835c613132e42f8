"""The array path's last resort, for code that needs real arrays: SciPy, masks, loops.

A scalar then also acts as the NumPy array of all particles, and a vector of d components as a
(d, N) array. Any array whose last axis has N entries is taken to hold one value a particle. All of
them are on the host.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pfgpu._errors import ModelError
from pfgpu.tracing.columns import ArrayScope, Column
from pfgpu.tracing.operators import Untraceable, replaced
from pfgpu.tracing.values import Value
from pfgpu.tracing.vectors import Vector, scope_in, vector


class OpenColumn(Column):
    __slots__ = ()
    scope: OpenScope

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.data, dtype=dtype)

    def __bool__(self) -> bool:
        raise ModelError(
            "the model branches (with `if`, `and`, `or`, `max` or `min`) on a value that differs "
            "between particles; use np.where(condition, a, b), &, |, np.maximum or np.minimum"
        )

    def __len__(self) -> int:
        return self.scope.n

    def __iter__(self) -> Iterator[Any]:
        return iter(np.asarray(self))

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[replaced(key, np.asarray)]

    def __setitem__(self, key: Any, value: Any) -> None:
        changed = np.asarray(self)
        changed[replaced(key, np.asarray)] = replaced(value, np.asarray)
        self.data = changed

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in (
            "sort",
            "fill",
            "put",
            "partition",
        ):  # these work in place
            raise AttributeError(f"a particle's value has no attribute {name!r}")
        return getattr(np.asarray(self), name)


class OpenScope(ArrayScope):
    column = OpenColumn
    open = True

    def lift(self, array: Any) -> Any:
        """`array` as a Value or a Vector, if it runs over the particles."""
        shape = getattr(array, "shape", ())
        if not isinstance(shape, tuple) or shape[-1:] != (self.n,):
            return array
        if isinstance(array, np.ndarray) and array.dtype == object:
            array = array.astype(self.dtype)
        rows = np.asarray(array).reshape(-1, self.n)
        return vector([self.wrap(rows[k]) for k in range(len(rows))], shape[:-1])

    def as_array(self, items: np.ndarray, shared: bool) -> np.ndarray:
        rows = [x.data if isinstance(x, Column) else self.data(x) for x in items.flat]
        array = np.stack(rows)
        if shared and items.flags.writeable and all(row.dtype == array.dtype for row in rows):
            for place, row in zip(np.ndindex(items.shape), array, strict=True):
                items[place] = self.wrap(row)
        return array.reshape(*items.shape, self.n)

    def _converted(self, name: str, data: Any) -> Any:
        return data.astype(np.int64) if name == "whole" else super()._converted(name, data)

    def _on_conditions(self, name: str, operands: list[Any]) -> Column:
        return self.wrap(getattr(np, name)(*operands))

    def apply(self, name: str, args: Sequence[Any]) -> Column:
        # Integers stay integers, since they may go on to index an array.
        whole = any(isinstance(a, Column) and a.data.dtype.kind in "iu" for a in args)
        if name == "where" or (whole and isinstance(getattr(np, name, None), np.ufunc)):
            return self.lift(getattr(np, name)(*replaced(tuple(args), np.asarray)))
        return super().apply(name, args)

    def call(self, function: Callable[..., Any], name: str, args: Any, kwargs: Any) -> Any:
        if kwargs.get("out") is not None:
            return self._call_into(function, args, kwargs)
        found: list[Any] = []
        replaced((args, kwargs), found.append)
        vectors = [v for v in found if isinstance(v, Vector) and scope_in(v)]
        if not vectors:
            plain = replaced((args, kwargs), np.asarray)
            return self._lifted(function(*plain[0], **plain[1]))
        if len(args) == 1 and vectors[0] is args[0] and args[0].ndim == 1:
            with suppress(ValueError):  # no signature
                if "axis" in inspect.signature(function).parameters:
                    return self._lifted(function(np.asarray(args[0]), **{**kwargs, "axis": 0}))
        return self._for_each_particle(function, args, kwargs)

    def _lifted(self, result: Any) -> Any:
        return tuple(map(self.lift, result)) if type(result) is tuple else self.lift(result)

    def _call_into(self, function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        targets = kwargs["out"] if isinstance(kwargs["out"], tuple) else (kwargs["out"],)
        if len(targets) != 1:
            raise Untraceable("out= with several arrays")
        plain = replaced((args, kwargs), np.asarray)
        result = function(*plain[0], **plain[1])
        if isinstance(targets[0], OpenColumn):
            targets[0][...] = result
        return result

    def _for_each_particle(self, function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        """Slow, but right whatever the function does with axes."""
        arrays: dict[int, np.ndarray] = {}

        def of_particle(value: Any, i: int) -> Any:
            if id(value) not in arrays:
                arrays[id(value)] = np.asarray(value)
            varies = isinstance(value, Value) or scope_in(value)
            return arrays[id(value)][..., i] if varies else arrays[id(value)]

        results = []
        for i in range(self.n):
            own = replaced((args, kwargs), lambda value, i=i: of_particle(value, i))  # type: ignore[misc]
            results.append(function(*own[0], **own[1]))
        if results[0] is None:  # it has worked in place, on arrays that the vectors share
            return None
        if isinstance(results[0], tuple):
            return tuple(self.lift(np.stack(part, axis=-1)) for part in zip(*results, strict=True))
        return self.lift(np.stack(results, axis=-1))
