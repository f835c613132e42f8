"""Values that differ by step or by filter, and that the host knows: `t`, `u` and parameters.

A Known holds one value for each member of a group of steps and filters, and computes eagerly, with
the very results that each member's plain value would give. What all members agree on is plain, so
whenever Python wants one real value from a Known, the group has to be split.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NoReturn

import numpy as np

from pfgpu.tracing.operators import NUMBER, Untraceable, found_in, replaced

_PYTHON = (int, float, bool)
_WIDE = (np.dtype(float), np.dtype(np.int64), np.dtype(bool))
_MOST_NUMBERS = 2**23


class Split(BaseException):
    """Members with different `labels`, (steps or 1, filters or 1), must be traced apart.

    It is no Exception, so that a model's own `except Exception` lets it through.
    """

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels
        if (group := GROUP.get()) is not None:
            group.split = self  # in case of a bare `except`


class Stale(Untraceable):
    """A Known of other steps: the model has kept it from an earlier call."""


class Group:
    """The identity of the steps that are being traced together."""

    split: Split | None = None


GROUP: ContextVar[Group | None] = ContextVar("group", default=None)


class Known:
    """`data` is (steps or 1, filters or 1, *shape). Python's numbers, of one type, are objects."""

    __slots__ = ("_data", "_group")

    def __init__(self, data: np.ndarray) -> None:
        self._data, self._group = data, GROUP.get() if len(data) > 1 else None

    @property
    def data(self) -> np.ndarray:
        if self._group is not None and self._group is not GROUP.get():
            raise Stale("a value of `t` or `u` is kept from one call of the model to another")
        return self._data

    def member(self, step: int, filter: int) -> Any:
        """The plain value. Negative positions count from the end."""
        return self._data[step % len(self._data), filter % self._data.shape[1]]

    def numbers(self) -> np.ndarray:
        """`data` in one of NumPy's own types."""
        data = self.data
        if data.dtype != object:
            return data
        if type(data.flat[0]) is float:
            return data.astype(float)
        numbers = np.array(data.reshape(-1).tolist()).reshape(data.shape)
        return numbers if numbers.dtype in _WIDE else self.split()

    def split(self, *_: Any, **__: Any) -> NoReturn:
        data = self.data
        flat = data.reshape(data.shape[0] * data.shape[1], -1)
        if data.ndim == 2 and type(data[0, 0]) in (bool, np.bool_):
            raise Split(data.astype(bool).view(np.uint8))
        keys = map(repr, data.flat) if data.dtype == object else map(np.ndarray.tobytes, flat)
        seen: dict[Any, int] = {}
        raise Split(np.reshape([seen.setdefault(key, len(seen)) for key in keys], data.shape[:2]))

    __int__ = __float__ = __index__ = __complex__ = __hash__ = __str__ = __format__ = split
    __reduce_ex__ = split

    def __bool__(self) -> bool:
        truth = (
            self
            if self._data.ndim == 2 and type(self._data[0, 0]) in (bool, np.bool_)
            else each(bool, self)
        )
        return truth.split() if isinstance(truth, Known) else truth

    def __repr__(self) -> str:
        if GROUP.get() is not None:
            self.split()
        return "<a value that differs by step or by filter>"

    def __deepcopy__(self, memo: Any = None) -> Known:
        return self

    __copy__ = __deepcopy__

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        first = self.member(0, 0)
        if not hasattr(first, name) and isinstance(getattr(np, name, None), np.ufunc):
            return lambda *rest: getattr(np, name)(self, *rest)  # as an object array calls it
        if callable(getattr(first, name)):
            return lambda *args, **kwargs: each(
                lambda own, *args, **kwargs: getattr(own, name)(*args, **kwargs),
                *(self, *args),
                **kwargs,
            )
        if name in ("shape", "ndim", "size", "dtype"):
            return getattr(first, name)
        return each(operator.attrgetter(name), self)


class KnownNumber(Known):
    __slots__ = ()

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """So that isinstance(t, int) holds."""
        return type(self.member(0, 0))


class KnownArray(Known):
    """indexing.py gives it __getitem__. It cannot be changed in place."""

    __slots__ = ()

    def __len__(self) -> int:
        return self._data.shape[2]

    def __iter__(self) -> Iterator[Any]:
        return (known(self.data[:, :, k]) for k in range(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self.scalars() if dtype in (None, object) else self.split()

    def scalars(self) -> np.ndarray:
        """As an object array of numbers, known or plain."""
        flat = self.data.reshape(*self._data.shape[:2], -1)
        items = (known(flat[:, :, k]) for k in range(flat.shape[2]))
        return np.fromiter(items, object, flat.shape[2]).reshape(self.shape)


def _agree(data: np.ndarray, first: np.ndarray, last: np.ndarray) -> bool:
    if data.dtype == object:
        if first.flat[0] != last.flat[0] == last.flat[0]:
            return False
        if first.size == 1 and type(first.flat[0]) is not float:  # which has -0.0 and NaN
            return data.ravel().tolist().count(first.flat[0]) == data.size
        same = (np.broadcast_to(first, data.shape).flat, data.flat)
        return all(map(lambda a, b: type(a) is type(b) and repr(a) == repr(b), *same))
    return (
        first.tobytes() == last.tobytes()
        and data.tobytes() == np.broadcast_to(first, data.shape).tobytes()
    )


def known(data: np.ndarray) -> Any:
    """The value whose members are `data`: plain, if they all agree."""
    if (
        data.ndim == 2
        and len(data) == 1
        and (values := data.tolist()[0])
        and values[0] != values[-1] == values[-1]
    ):
        return KnownNumber(data)
    if len(data) > 1 and _agree(data, data[:1], data[-1:]):
        data = data[:1]
    if data.shape[1] > 1 and _agree(data, data[:, :1], data[:, -1:]):
        data = data[:, :1]
    if data.shape[:2] == (1, 1):
        return data[0, 0].copy() if data.ndim > 2 else data[0, 0]
    if data.ndim == 2:
        return KnownNumber(data)
    data = data.view()
    data.flags.writeable = False
    return KnownArray(data)


def gathered(members: Sequence[Any], shape: tuple[int, int]) -> Any:
    """One value from each member's: numbers, arrays, or tuples, lists or dicts of them."""
    first, kind = members[0], type(members[0])
    if all(map(operator.is_, members, itertools.repeat(first))):
        return first
    kinds = set(map(type, members))
    if kinds <= set(_PYTHON) and len(kinds) == 1:
        return known(np.array(members, object).reshape(shape))
    if len(kinds) == 1 and isinstance(first, np.ndarray | np.generic):
        alike = len({(member.shape, member.dtype) for member in members}) == 1
        if alike and first.dtype.kind in "biuf" and first.size * len(members) <= _MOST_NUMBERS:
            return known(np.array(members).reshape(*shape, *first.shape))
    elif len(kinds) == 1 and isinstance(first, tuple | list):
        if len(set(map(len, members))) == 1 and (kind in (tuple, list) or hasattr(kind, "_make")):
            parts = [gathered(part, shape) for part in zip(*members, strict=True)]
            return getattr(kind, "_make", kind)(parts)
    elif kinds == {dict} and len(set(map(tuple, members))) == 1:
        return {key: gathered([member[key] for member in members], shape) for key in first}
    seen: dict[Any, int] = {}
    keys = (m if isinstance(m, str | np.dtype) else (id(m),) for m in members)
    labels = [seen.setdefault(key, len(seen)) for key in keys]
    if len(seen) == 1:
        return first
    raise Split(np.reshape(labels, shape))


def each(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call `function` on each member's plain values: right for any function, but not fast."""
    given = found_in((args, kwargs), Known)
    if not given:
        return function(*args, **kwargs)
    steps, filters = (max(value.data.shape[axis] for value in given) for axis in (0, 1))
    if kwargs or len(given) > sum(isinstance(arg, Known) for arg in args):
        calls = (
            replaced((args, kwargs), lambda value: value.member(s, f), Known)  # noqa: B023
            for s in range(steps)
            for f in range(filters)
        )
        results = [function(*own, **named) for own, named in calls]
    else:
        results = list(map(function, *(_members(arg, steps, filters) for arg in args)))
    if results[0] is None:
        raise Untraceable("a change in place, by a value that differs by step or by filter")
    return gathered(results, (steps, filters))


def _members(value: Any, steps: int, filters: int) -> Any:
    if not isinstance(value, Known):
        return [value] * (steps * filters)
    shape = value.data.shape[2:]
    return np.broadcast_to(value.data, (steps, filters, *shape)).reshape(-1, *shape)


def _simple(args: Sequence[Any]) -> list[Any] | None:
    """The arguments' data in the commonest case: scalars, with wide types if they are known."""
    found = []
    for arg in args:
        if (kind := type(arg)) is KnownNumber and arg._data.dtype.char in "d?":
            arg = arg.data
        elif kind is not float and kind is not np.float64 and kind is not int:
            return None
        found.append(arg)
    return found


def together(function: Callable[..., Any], *args: Any) -> Any:
    """An elementwise function, in one call for all members."""
    if (data := _simple(args)) is not None:
        return known(function(*data))
    if not all(isinstance(arg, (Known, np.ndarray, *NUMBER)) for arg in args):
        return each(function, *args)
    arrays = [arg.numbers() if isinstance(arg, Known) else arg for arg in args]
    # Beside a narrow type, a Python number takes that type, as an array of them would not.
    if any(getattr(array, "dtype", _WIDE[0]) not in _WIDE for array in arrays):
        return each(function, *args)
    axes = [np.ndim(a) - 2 * isinstance(arg, Known) for a, arg in zip(arrays, args, strict=True)]
    for k, arg in enumerate(args):
        if isinstance(arg, Known) and axes[k] < max(axes):
            arrays[k] = np.expand_dims(arrays[k], tuple(range(2, 2 + max(axes) - axes[k])))
    if max(axes) and np.broadcast(*arrays).size > _MOST_NUMBERS:
        next(arg for arg in args if isinstance(arg, Known)).split()
    return known(np.asarray(function(*arrays)))


def by_operator(function: Callable[..., Any], *args: Any) -> Any:
    """One of Python's operators. Its own numbers keep their rules: they neither wrap nor round."""
    if function is not operator.pow and (simple := _simple(args)) is not None:
        return known(function(*simple))
    if all(type(a) in _PYTHON or (isinstance(a, Known) and a.data.dtype == object) for a in args):
        data = [arg.data if isinstance(arg, Known) else arg for arg in args]
        if function is not operator.pow:  # whose type alone depends on the values
            return known(function(*data).astype(object, copy=False))
        results = np.frompyfunc(function, len(args), 1)(*data)
        if len(set(map(type, results.flat))) == 1 and type(results.flat[0]) in _PYTHON:
            return known(results)
        return each(function, *args)
    # NumPy's power of a scalar can differ in the last bit from that of an array.
    return (each if function is operator.pow else together)(function, *args)
