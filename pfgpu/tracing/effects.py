"""Noticing, and undoing, what a model's methods change around them."""

from __future__ import annotations

import ctypes
import random
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, NoReturn

import numpy as np

from pfgpu.tracing.operators import ARITHMETIC, COMPARISONS
from pfgpu.tracing.surroundings import ABSENT, Place, Search, standing_in

_MOST_ITEMS = 2**14  # of an array or a container whose contents are watched
_UNCHANGING = {int, float, bool, str, type(None), np.float64, type(np), type, type(lambda: 0)}


class Read(BaseException):
    """The model has used a value that an earlier call may have changed."""


class Sink:
    """Takes any write, as a counter or a log does, and raises Read at any use of its value."""

    def _absorb(self, *_: Any, **__: Any) -> Sink:
        return self

    def _read(self, *_: Any, **__: Any) -> NoReturn:
        raise Read

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        pass

    __call__ = __getitem__ = __setitem__ = _absorb
    __bool__ = __float__ = __index__ = __len__ = __iter__ = __next__ = __contains__ = _read
    __array__ = __array_ufunc__ = __str__ = __format__ = _read


for _name in ARITHMETIC:
    for _form in ("", "r", "i"):
        setattr(Sink, f"__{_form}{_name}__", Sink._absorb)
for _name in COMPARISONS:
    setattr(Sink, f"__{_name}__", Sink._read)


def sunk(places: list[Place]) -> AbstractContextManager[None]:
    return standing_in([(place, Sink()) for place in places])


def _contents(value: Any) -> Any:
    """A copy of what can change inside a value, or None."""
    if type(value) in _UNCHANGING:
        return None
    if isinstance(value, np.ndarray):
        return value.tobytes() if value.size <= _MOST_ITEMS and value.dtype != object else None
    if isinstance(value, list | deque | set | dict):
        return list(value.items() if isinstance(value, dict) else value)
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, np.random.RandomState):
        return value.get_state(legacy=False)
    return value.getstate() if type(value) is random.Random else None


def _same(value: Any, now: Any, before: Any) -> bool:
    if isinstance(now, dict):  # a generator's state, with arrays in it
        return all(_same(None, now[key], before[key]) for key in now)
    if isinstance(now, list):
        if isinstance(value, dict):
            now, before = ([x for pair in pairs for x in pair] for pairs in (now, before))
        return list(map(id, now)) == list(map(id, before))
    return bool(now.tobytes() == before.tobytes() if isinstance(now, np.ndarray) else now == before)


def _refill(value: Any, contents: Any) -> None:
    if isinstance(value, np.ndarray):
        value[...] = np.frombuffer(contents, value.dtype).reshape(value.shape)
    elif isinstance(value, list | deque | set | dict):
        value.clear()
        if isinstance(value, dict):
            contents = dict(contents)
        (value.extend if isinstance(value, list | deque) else value.update)(contents)
    elif isinstance(value, np.random.Generator):
        value.bit_generator.state = contents
    else:
        (value.setstate if isinstance(value, random.Random) else value.set_state)(contents)


def _numpys_words() -> Any:
    """The state of NumPy's global generator, many times as fast as it would give it."""
    bits = np.random.get_bit_generator()  # type: ignore[attr-defined]
    if type(bits) is not np.random.MT19937:
        return repr(bits.state)
    return ctypes.string_at(bits.ctypes.state_address, 4 * 625)


class _Globals:
    """The states of NumPy's and Python's global generators."""

    _latest: tuple[Any, Any] = None, None  # NumPy's words, and its state with them

    def __init__(self) -> None:
        self._words, self._pythons = _numpys_words(), random.getstate()
        words, self._numpys = _Globals._latest
        if words != self._words or self._numpys["has_gauss"]:  # a spare normal is not in the words
            self._numpys = np.random.get_state(legacy=False)
            _Globals._latest = self._words, self._numpys

    def used(self) -> bool:
        spare = self._numpys["has_gauss"]
        if spare and not np.random.get_state(legacy=False)["has_gauss"]:
            return True
        return _numpys_words() != self._words or random.getstate() != self._pythons

    def restore(self) -> None:
        np.random.set_state(self._numpys)
        random.setstate(self._pythons)


class Snapshot:
    """All that the model's code can reach, as it is now. `others` are functions traced with it."""

    def __init__(self, model: Any, *others: Any) -> None:
        search = Search(model, *others)
        values = ((place, place.get()) for place in search.places)
        self._kept = [(place, value, _contents(value)) for place, value in values]
        self._keys = [(holder, set(holder)) for holder in search.attributes]
        self._globals = _Globals()

    @property
    def iterators(self) -> list[Place]:
        """These may change with no sign, and cannot be put back."""
        return [
            place
            for place, value, _ in self._kept
            if type(value) not in _UNCHANGING and isinstance(value, Iterator)
        ]

    def drew(self) -> bool:
        """Whether NumPy's or Python's global generator has been used."""
        return self._globals.used()

    def changed(self) -> list[Place]:
        places = [
            place
            for place, value, contents in self._kept
            if place.get() is not value
            or (contents is not None and not _same(value, _contents(value), contents))
        ]
        return places + self._added()

    def _added(self) -> list[Place]:
        return [Place(holder, key) for holder, keys in self._keys for key in holder.keys() - keys]

    def restore(self, generators: bool = True) -> None:
        """`generators` are the global ones, which another thread may be using."""
        for place in self._added():
            place.set(ABSENT)
        if generators and self.drew():
            self._globals.restore()
        for _, value, contents in self._kept:
            if contents is not None and not _same(value, _contents(value), contents):
                _refill(value, contents)
        for place, value, _ in self._kept:
            if place.get() is not value:
                place.set(value)
