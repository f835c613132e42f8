"""Indexing by a particle's value: of tables, of vectors, and through masks."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from pfgpu.tracing.known import Known, KnownArray, KnownNumber, each, known
from pfgpu.tracing.operators import (
    ARITHMETIC,
    COMPARISONS,
    UNARY,
    Operators,
    Untraceable,
    found_in,
    replaced,
)
from pfgpu.tracing.scope import OUT_OF_RANGE, SCOPE, Reach
from pfgpu.tracing.values import Value, apply, require
from pfgpu.tracing.vectors import (
    Vector,
    elementwise,
    lift,
    objects,
    operate,
    scope_in,
    settled,
    vector,
    wrap,
)

MOST_ITEMS = 1024  # of an array that may become a Vector, to be filled in
_WHOLE = (int, np.integer)


def _keys(key: Any) -> tuple[Any, ...]:
    keys = key if isinstance(key, tuple) else (key,)
    return tuple(
        settled(lift(k)) if isinstance(k, Vector | list) or _of_objects(k) else k for k in keys
    )


def _of_objects(key: Any) -> bool:
    return type(key) is np.ndarray and key.dtype == object


def _refuse_condition(index: Value) -> None:
    if index.scope.is_condition(index):
        raise Untraceable("a condition as an index; use astype(int)")


def look_up(table: Any, keys: tuple[Any, ...]) -> Any:
    """A plain or known array, indexed by at least one Value or Vector."""
    if any(isinstance(k, Vector | np.ndarray) for k in keys):
        if len(keys) != table.ndim or any(isinstance(k, slice) for k in keys):
            raise Untraceable("a vector of indices for only some of a table's axes")
        whole = lambda k: k if isinstance(k, Value | Known) else int(k)  # noqa: E731
        return elementwise(lambda *own: _of_table(table, tuple(map(whole, own))), *keys)
    if not all(isinstance(k, (Value, slice, *_WHOLE)) for k in keys):
        raise Untraceable("this mix of indices")
    # Only slices are cut out. A number stays an index, so every step shares the one table.
    table = table[tuple(k if isinstance(k, slice) else slice(None) for k in keys)]
    given = {axis: k for axis, k in enumerate(keys) if not isinstance(k, slice)}
    for axis, k in given.items():
        if isinstance(k, Value):
            _refuse_condition(k)
        elif not ((k >= -table.shape[axis]) & (k < table.shape[axis])):
            raise IndexError(f"index {k} is out of bounds for an axis of {table.shape[axis]}")
    free = [1 if axis in given else n for axis, n in enumerate(table.shape)]
    scope = next(k for k in keys if isinstance(k, Value)).scope
    found = [
        scope.take(table, [given.get(axis, i) for axis, i in enumerate(place)])
        for place in np.ndindex(*free)
    ]
    return vector(found, tuple(n for axis, n in enumerate(free) if axis not in given))


def _of_table(table: Any, key: Any) -> Any:
    if _of_objects(table):  # worked out from a particle's values
        return _of_vector(Vector(table), key)
    keys = _keys(key)
    if any(isinstance(k, Operators) for k in keys):
        if isinstance(keys[0], Vector) and _is_mask(keys[0]):
            return _of_vector(wrap(objects(table)), keys[0])
        return look_up(table, keys)
    if isinstance(table, Known) and all(map(_is_basic, keys)):
        return known(table.data[(slice(None), slice(None), *keys)])
    if not isinstance(table, Known) and len(keys) == 1 and type(keys[0]) is KnownNumber:
        rows = keys[0].numbers()
        if rows.dtype.kind == "i" and table.dtype.kind in "biuf" and table[0].size <= MOST_ITEMS:
            return known(table[rows])
    return each(operator.getitem, table, keys)


def _is_basic(key: Any) -> bool:
    if isinstance(key, slice):
        return not found_in([key.start, key.stop, key.step], Known)
    return type(key) in (int, np.int64) or key is None or key is ...


class Table(np.ndarray):
    """An array that a particle's value, or a known one, may index. ndarray has no hook for that."""

    def __getitem__(self, key: Any) -> Any:
        if found_in(key, Operators | Known) or _of_objects(key):
            return _of_table(np.asarray(self), key)
        return super().__getitem__(key)

    def take(self, indices: Any, axis: Any = None, out: Any = None, mode: Any = "raise") -> Any:
        if not isinstance(indices, Operators):
            return each(np.take, np.asarray(self), indices, axis, out, mode)
        table: Any = self.reshape(-1) if axis is None else np.moveaxis(self, axis, 0)
        if mode != "raise":
            n = len(table)
            indices = np.clip(indices, 0, n - 1) if mode == "clip" else np.mod(indices, n)
        return table[indices]

    def copy(self, order: Any = "C") -> Any:
        return fillable(super().copy(order))


def fillable(array: Any) -> Any:
    """A new array as a Vector, where the model may go on to put a particle's values in it."""
    scope = SCOPE.get()
    if scope is None or scope.open or scope.reach < Reach.EVERYTHING:
        return array
    if not isinstance(array, np.ndarray | KnownArray):
        return array
    if array.dtype == np.float64 and array.ndim and array.size <= MOST_ITEMS:
        return Vector(objects(array))
    return array.view(Table) if type(array) is np.ndarray else array


class Masked:
    """x[mask], whose length differs between particles: all of x, of which only some counts."""

    def __init__(self, whole: Vector, mask: Vector) -> None:
        self.whole, self.mask = whole, mask

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Masked:
        if method != "__call__" or kwargs or ufunc.signature:
            self._refuse()
        return Masked(ufunc(*map(self.beside, args)), self.mask)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        neutral = {np.sum: 0.0, np.mean: 0.0, np.prod: 1.0, np.max: -np.inf, np.min: np.inf}
        if function not in neutral or len(args) > 1 or kwargs:
            self._refuse()
        filled = np.where(self.mask, self.whole, neutral[function])
        return np.sum(filled) / np.sum(self.mask) if function is np.mean else function(filled)

    def beside(self, other: Any) -> Any:
        """What `other` has at each of the whole vector's places."""
        if isinstance(other, Masked):
            pairs = zip(self.mask.items.flat, other.mask.items.flat, strict=True)
            if not all(map(_same, *zip(*pairs, strict=True))):
                self._refuse()
            return other.whole
        return self._refuse() if objects(other).ndim else other

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise Untraceable("x[mask] has a length that differs between particles; use np.where")

    __len__ = __iter__ = __array__ = __bool__ = _refuse


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, Value) and isinstance(b, Value):
        return a.same_as(b)
    return not isinstance(a, Value) and not isinstance(b, Value) and bool(a == b)


def _is_mask(key: Vector) -> bool:
    scope = scope_in(key)
    return scope is not None and all(map(scope.is_condition, key.items.flat))


def _spread(mask: Vector, target: Vector) -> Vector:
    if mask.shape != target.shape[: mask.ndim]:
        raise IndexError(f"a mask of shape {mask.shape} does not fit shape {target.shape}")
    items = mask.items.reshape(mask.shape + (1,) * (target.ndim - mask.ndim))
    return Vector(np.broadcast_to(items, target.shape))


def _position(index: Any, n: int) -> Any:
    _refuse_condition(index)
    require((index > -n - 1) & (index < n), OUT_OF_RANGE)
    return apply("whole", index) % n


def _by_first_value(keys: tuple[Any, ...]) -> tuple[int, Callable[[Any], tuple[Any, ...]]]:
    """The axis that the first Value indexes, and the keys with something else in its place."""
    if not all(isinstance(k, (Value, slice, *_WHOLE)) for k in keys):
        raise Untraceable("this mix of indices")
    axis = next(axis for axis, k in enumerate(keys) if isinstance(k, Value))
    return axis, lambda k: (*keys[:axis], k, *keys[axis + 1 :])


def _of_vector(self: Vector, key: Any) -> Any:
    if type(key) in (int, slice):
        return wrap(self.items[key])
    keys = _keys(key)
    if not any(isinstance(k, Operators) for k in keys):
        return wrap(self.items[keys])
    if len(keys) == 1 and isinstance(keys[0], Vector):
        if _is_mask(keys[0]):
            return Masked(Vector(self.items.copy()), _spread(keys[0], self))
        return np.stack([self[k] for k in keys[0]])
    if not isinstance(table := settled(self), Vector):
        return look_up(table, keys)
    axis, having = _by_first_value(keys)
    index = keys[axis]
    _refuse_condition(index)
    if self.ndim == 1 and (chosen := index.scope.choose(list(self.items), index)) is not None:
        return chosen
    position, chosen = _position(index, self.shape[axis]), self[having(0)]
    for k in range(1, self.shape[axis]):
        chosen = operate("where", position == k, self[having(k)], chosen)
    return chosen


def _assign(self: Vector, key: Any, value: Any) -> None:
    keys = _keys(key)
    if not any(isinstance(k, Operators) for k in keys):
        items = objects(value)
        self.items[keys] = items if items.ndim else items[()]
    elif len(keys) == 1 and isinstance(keys[0], Vector) and _is_mask(keys[0]):
        mask = _spread(keys[0], self)
        self[...] = operate("where", mask, Masked(self, mask).beside(value), self)
    else:
        axis, having = _by_first_value(keys)
        position, value = _position(keys[axis], self.shape[axis]), replaced(value, np.copy, Vector)
        for k in range(self.shape[axis]):
            self[having(k)] = operate("where", position == k, value, self[having(k)])


def _install() -> None:
    Vector.__getitem__, Vector.__setitem__ = _of_vector, _assign  # type: ignore[method-assign]
    KnownArray.__getitem__ = _of_table  # type: ignore[misc]
    for method, name in {**ARITHMETIC, **COMPARISONS, **UNARY}.items():
        setattr(Masked, f"__{method}__", lambda *args, name=name: getattr(np, name)(*args))
    for method, name in ARITHMETIC.items():
        setattr(Masked, f"__r{method}__", lambda a, b, name=name: getattr(np, name)(b, a))
    for name in ("sum", "mean", "prod", "max", "min"):
        setattr(Masked, name, lambda self, name=name: getattr(np, name)(self))


_install()
