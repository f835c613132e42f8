"""Arrays of one particle's numbers, and broadcasting over them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pfgpu.tracing.known import Known, KnownArray, KnownNumber, each
from pfgpu.tracing.operators import NUMBER, Operators
from pfgpu.tracing.scope import SCOPE, Scope
from pfgpu.tracing.values import Observed, Value, apply

SCALAR = (Value, KnownNumber, *NUMBER)
_LIFTED = (Operators, Known, *NUMBER)


class Vector(Operators):
    """An array, usually of one axis, whose items are Values or numbers.

    Slices share their items with it, as NumPy's do. indexing.py gives it the rest of indexing.
    """

    __slots__ = ("items",)

    if TYPE_CHECKING:

        def __getitem__(self, key: Any) -> Any: ...
        def __setitem__(self, key: Any, value: Any) -> None: ...

    def __init__(self, items: np.ndarray) -> None:
        self.items = items

    @property
    def shape(self) -> tuple[int, ...]:
        return self.items.shape

    @property
    def ndim(self) -> int:
        return self.items.ndim

    @property
    def size(self) -> int:
        return self.items.size

    @property
    def T(self) -> Vector:
        return Vector(self.items.T)

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Any]:
        return map(wrap, self.items)

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("the truth value of a vector is ambiguous; use np.where, any or all")
        return bool(self.items.flat[0])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        scope = scope_in(self)
        if scope is None:
            array = np.array(self.items.tolist())
        else:
            array = scope.as_array(self.items, shared=not copy)
        return array if dtype is None else array.astype(dtype, copy=False)

    def __copy__(self, memo: Any = None) -> Vector:
        return Vector(self.items.copy())

    __deepcopy__ = __copy__

    def __repr__(self) -> str:
        return f"Vector({self.items.tolist()})"

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return elementwise(
            lambda a: a.astype(dtype) if isinstance(a, Value) else each(_cast, a, dtype), self
        )

    def reshape(self, *shape: Any) -> Any:
        return wrap(self.items.reshape(*shape))

    def flatten(self) -> Any:
        return wrap(self.items.flatten())

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)

    def tolist(self) -> list[Any]:
        return self.items.tolist()


def _cast(number: Any, dtype: Any) -> Any:
    return np.array(number).astype(dtype)[()]


def vector(items: Any, shape: tuple[int, ...] = (-1,)) -> Any:
    """A Vector of these scalars; for shape (), the one scalar."""
    return wrap(np.fromiter(items, object).reshape(shape))


def wrap(items: Any) -> Any:
    if not isinstance(items, np.ndarray):
        return items
    return Vector(items) if items.ndim else items[()]


def lift(value: Any) -> Any:
    """A number, a Known, a Value, a Vector, or an array with no particles in it."""
    if isinstance(value, _LIFTED):
        return value
    if isinstance(value, list | tuple):
        parts = [lift(part) for part in value]
        if not any(isinstance(part, Operators | Observed) for part in parts):
            return lift(each(np.array, parts))
        items = [objects(part) for part in parts]
        if len({item.shape for item in items}) > 1:
            raise ValueError(f"cannot make one array of shapes {[item.shape for item in items]}")
        return vector((x for item in items for x in item.flat), (len(items), *items[0].shape))
    if (scope := SCOPE.get()) is not None and isinstance(lifted := scope.lift(value), Operators):
        return lifted
    if hasattr(value, "__cuda_array_interface__"):
        return value
    array = np.asarray(value)
    if array.dtype == object and all(isinstance(x, SCALAR) for x in array.flat):
        return wrap(array)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"expected real numbers, not {value!r}")
    return array if array.ndim else array[()]


def settled(value: Any) -> Any:
    """A Vector with nothing of a particle's in it, as the plain or known array that it is."""
    if not isinstance(value, Vector) or any(
        isinstance(item, Value | Observed) for item in value.items.flat
    ):
        return value
    return each(np.array, value.items.tolist())


def objects(value: Any) -> np.ndarray:
    """Anything array-like as an object array of scalars."""
    if not isinstance(value, Operators):
        value = lift(value)
    if isinstance(value, Vector):
        return value.items
    if isinstance(value, SCALAR):
        return np.fromiter([value], object, 1).reshape(())
    return value.scalars() if isinstance(value, KnownArray) else np.asarray(value).astype(object)


def elementwise(function: Callable[..., Any], *args: Any) -> Any:
    """Call `function` on scalars, broadcasting its arguments as NumPy would."""
    for argument in args:
        if not isinstance(argument, SCALAR):
            together = np.broadcast(*map(objects, args))
            return vector([function(*items) for items in together], together.shape)
    return function(*args)


def operate(name: str, *args: Any) -> Any:
    for argument in args:
        if not isinstance(argument, SCALAR):
            return elementwise(lambda *items: apply(name, *items), *args)
    return apply(name, *args)


def scope_in(value: Any) -> Scope | None:
    """The scope of the first Value anywhere inside `value`."""
    if isinstance(value, Value):
        return value.scope
    if isinstance(value, Vector):
        value = value.items
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if isinstance(value, list | tuple):
        return next((scope for item in value if (scope := scope_in(item)) is not None), None)
    return None
