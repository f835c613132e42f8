"""Look-ups in a model's arrays by a particle's value."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pfgpu._errors import ModelError
from pfgpu.tracing.values import (
    Operators,
    Untraceable,
    Value,
    Vector,
    elementwise,
    require_index,
    vector,
)

_SMALL = 2**14  # entries; a larger table is recognised by its address, not by its contents
_MOST_ENTRIES = 2**31 - 1


class Table(np.ndarray):
    """An array that a particle's value may index. ndarray itself has no hook for that."""

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        if not any(isinstance(k, Operators) for k in keys):
            return super().__getitem__(key)
        if isinstance(key, Vector):
            if self.ndim > 1:
                raise Untraceable("a vector as one index of a table with several axes")
            return elementwise(lambda k: self[k if isinstance(k, Value) else int(k)], key)
        if not all(isinstance(k, Value | slice | int | np.integer) for k in keys):
            raise Untraceable("this mix of indices")
        table = np.asarray(self)[tuple(slice(None) if isinstance(k, Value) else k for k in keys)]
        axes = [k for k in keys if isinstance(k, Value | slice)]
        given = {axis: k for axis, k in enumerate(axes) if isinstance(k, Value)}
        for axis, k in given.items():
            require_index(k, table.shape[axis])
        free = [1 if axis in given else n for axis, n in enumerate(table.shape)]
        scope = next(iter(given.values())).scope
        found = [
            scope.take(table, [given.get(axis, i) for axis, i in enumerate(place)])
            for place in np.ndindex(*free)
        ]
        return vector(found, tuple(n for axis, n in enumerate(free) if axis not in given))

    def take(self, indices: Any, axis: Any = None, out: Any = None, mode: Any = "raise") -> Any:
        if not isinstance(indices, Operators):
            return np.asarray(self).take(indices, axis, out, mode)
        table: Any = self.reshape(-1) if axis is None else np.moveaxis(self, axis, 0)
        if mode != "raise":
            n = len(table)
            indices = np.clip(indices, 0, n - 1) if mode == "clip" else np.mod(indices, n)
        return table[indices]


@contextmanager
def tables_of(model: Any) -> Iterator[None]:
    """Within this, the model's array attributes are Tables."""
    own = getattr(model, "__dict__", {})
    inherited = {k: v for cls in reversed(type(model).__mro__) for k, v in vars(cls).items()}
    arrays = {k: v for k, v in {**inherited, **own}.items() if type(v) is np.ndarray}
    before, tables = dict(own), {name: array.view(Table) for name, array in arrays.items()}
    own.update(tables)
    try:
        yield
    finally:
        for name, table in tables.items():
            if own.get(name) is table:
                if name in before:
                    own[name] = before[name]
                else:
                    del own[name]


class TablePool:
    """The tables that a run of steps looks things up in, end to end."""

    def __init__(self) -> None:
        self.size = 0
        self._entries: dict[Any, tuple[int, np.ndarray, np.ndarray]] = {}

    def offset(self, table: np.ndarray) -> int:
        contents = table.tobytes() if table.size <= _SMALL else table.ctypes.data
        key = (contents, table.shape, table.strides, table.dtype)
        if key not in self._entries:
            if self.size + table.size > _MOST_ENTRIES:
                raise ModelError(f"a model's tables may have at most {_MOST_ENTRIES:,} entries")
            self._entries[key] = (self.size, table.copy(), table)
            self.size += table.size
        return self._entries[key][0]

    def values(self) -> np.ndarray:
        for _, copy, table in self._entries.values():
            if table.size > _SMALL and not np.array_equal(copy, table, equal_nan=True):
                raise ModelError(
                    f"the model changed a table of shape {table.shape} in place during the run; "
                    "assign a new array instead"
                )
        return np.concatenate([copy.reshape(-1) for _, copy, _ in self._entries.values()])
