"""What a model's code can reach: its attributes, and the globals and closures that it names."""

from __future__ import annotations

import functools
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import chain
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from pfgpu.tracing.indexing import Table
from pfgpu.tracing.numpy_proxy import proxy_for
from pfgpu.tracing.scope import Reach

#: Held while anything in a model's surroundings is not the user's own.
LOCK = threading.RLock()
ABSENT = object()
METHODS = (
    *("initial", "transition", "observation", "proposal", "lookahead"),
    *("sample_initial", "sample_transition", "log_likelihood"),
)
_MOST_ITEMS = 64  # of a list or a dict that is searched for more
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_LEAVES = {int, float, bool, str, type(None), np.float64, np.ndarray}


class Place(NamedTuple):
    """Where a value is kept: in a dict or a list, on a class, or in a closure's cell."""

    holder: Any
    key: Any

    def get(self) -> Any:
        holder = self.holder
        try:
            if type(holder) is CellType:
                return holder.cell_contents
            return (vars(holder) if isinstance(holder, type) else holder)[self.key]
        except (KeyError, IndexError, ValueError):
            return ABSENT

    def set(self, value: Any) -> None:
        if isinstance(self.holder, CellType):
            self.holder.cell_contents = value
        elif isinstance(self.holder, type):
            setattr(self.holder, self.key, value)
        elif value is ABSENT:
            del self.holder[self.key]
        else:
            self.holder[self.key] = value


@functools.lru_cache(maxsize=1024)
def _names(code: CodeType) -> frozenset[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return frozenset(code.co_names).union(*inner)


@functools.lru_cache(maxsize=1024)
def _is_users(module: str | None, package: str) -> bool:
    """Whether code from that module is the user's, for a model from `package`."""
    top = (module or "").partition(".")[0]
    if top in ("pfgpu", "builtins") or top in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    return top == package or not (file or "").startswith(_LIBRARIES)


class Search:
    """Follows names from the model's methods, and no further than the user's own code."""

    def __init__(self, model: Any, *others: Any) -> None:
        """`others` are further functions that are traced with the model's own."""
        self.places: list[Place] = []
        self.attributes: list[dict[str, Any]] = []  # of each object that is reached
        self._package = type(model).__module__.partition(".")[0]
        self._names = set(METHODS)
        self._seen: set[Any] = set()
        self._holders: list[Any] = []  # in which any name that the code uses may be looked up
        self._object(model)
        self._visit_all(getattr(model, "__dict__", {}))
        self._follow(others)
        count = -1
        while count < (count := len(self._seen)):
            for holder in self._holders:
                keys = vars(holder) if isinstance(holder, type) else holder
                for name in sorted(self._names.intersection(keys)):
                    self._visit(Place(holder, name))

    def _first(self, key: Any) -> bool:
        return key not in self._seen and not self._seen.add(key)  # type: ignore[func-returns-value]

    def _visit_all(self, holder: Any) -> None:
        for key in list(holder) if isinstance(holder, dict) else range(len(holder)):
            self._visit(Place(holder, key))

    def _visit(self, place: Place) -> None:
        if self._first((id(place.holder), place.key)):
            self.places.append(place)
            if type(value := place.get()) not in _LEAVES:
                self._follow(value)

    def _follow(self, value: Any) -> None:
        if not self._first(id(value)):
            return
        if isinstance(value, FunctionType):
            if _is_users(value.__module__, self._package):
                self._function(value)
        elif isinstance(value, MethodType | staticmethod | classmethod):
            self._follow(value.__func__)
            self._follow(getattr(value, "__self__", None))
        elif isinstance(value, property | functools.cached_property | functools.partial):
            self._follow(value.fget if isinstance(value, property) else value.func)
        elif isinstance(value, ModuleType):
            self._holders += [vars(value)] * _is_users(value.__name__, self._package)
        elif type(value) in (dict, list) and len(value) <= _MOST_ITEMS:
            self._visit_all(value)
        elif type(value) is tuple:
            for item in value[:_MOST_ITEMS]:
                self._follow(item)
        elif isinstance(value, type):
            self._holders += [c for c in value.__mro__ if _is_users(c.__module__, self._package)]
        elif _is_users(type(value).__module__, self._package) or type(value).__name__ in (
            "SimpleNamespace",
            "Namespace",
        ):
            self._object(value)

    def _object(self, value: Any) -> None:
        self._seen.add(id(value))
        self._holders.append(own := getattr(value, "__dict__", {}))
        self.attributes.append(own)
        self._names.add("__call__")
        self._follow(type(value))

    def _function(self, function: FunctionType) -> None:
        names = _names(function.__code__)
        self._names |= names
        for name in sorted(names.intersection(function.__globals__)):
            self._visit(Place(function.__globals__, name))
        for cell, name in zip(
            function.__closure__ or (), function.__code__.co_freevars, strict=True
        ):
            self._visit(Place(cell, name))
        self._follow(function.__defaults__)


def _attributes(model: Any) -> list[tuple[Place, Any]]:
    """The model's arrays. Those of its class are covered by attributes of its own."""
    own = getattr(model, "__dict__", {})
    holders = [*map(vars, type(model).__mro__[-2::-1]), own]
    if np.ndarray not in map(type, chain.from_iterable([names.values() for names in holders])):
        return []
    named = {k: v for names in holders for k, v in names.items()}
    return [(Place(own, k), v) for k, v in named.items() if type(v) is np.ndarray]


@contextmanager
def standing_in(changes: list[tuple[Place, Any]]) -> Iterator[None]:
    """Within this, each place holds another value. One that the model assigns to keeps that."""
    with LOCK:
        before = [place.get() for place, _ in changes]
        try:
            for place, value in changes:
                place.set(value)
            yield
        finally:
            for (place, value), old in reversed(list(zip(changes, before, strict=True))):
                if place.get() is value:
                    place.set(old)


def made_ready(
    model: Any, reach: Reach, *others: Any, tables: bool = True
) -> AbstractContextManager[None]:
    """Within this, a particle's value can index the arrays within reach."""
    if reach == Reach.NOTHING or (reach == Reach.ATTRIBUTES and not _attributes(model)):
        return nullcontext()
    return _ready(model, reach, others, tables)


@contextmanager
def _ready(model: Any, reach: Reach, others: Any, tables: bool) -> Iterator[None]:
    with LOCK:
        changes = [(place, array.view(Table)) for place, array in _attributes(model)]
        for place in Search(model, *others).places if reach == Reach.EVERYTHING else ():
            value = place.get()
            is_table = tables and type(value) is np.ndarray
            if (new := value.view(Table) if is_table else proxy_for(value)) is not value:
                changes.append((place, new))
        with standing_in(changes):
            yield
