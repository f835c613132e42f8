"""The tables that a chunk of steps looks things up in, end to end."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu._errors import ModelError
from pfgpu.tracing.known import Known

_SMALL = 2**14  # entries; a larger table is recognised by its address, not by its contents
_MOST_ENTRIES = 2**31 - 1


def _equal(a: np.ndarray, b: np.ndarray) -> bool:
    bits = f"u{a.itemsize}"  # so that NaN equals itself
    return bool((a.view(bits) == b.view(bits)).all())


class TablePool:
    """`last` is the pool of the chunk before, whose copies serve again where nothing changed."""

    def __init__(self, last: TablePool | None = None) -> None:
        self.size = 0
        self._entries: dict[Any, tuple[int, np.ndarray, np.ndarray]] = {}
        self._last = last._entries if last else {}

    def offset(self, table: Any) -> Any:
        """Where it starts: a number, or for a known table an array over its members."""
        if isinstance(table, Known):
            members = table.data.shape[:2]
            places = np.arange(members[0] * members[1]).reshape(members) * table.size
            return self.offset(table.data) + places
        contents = table.tobytes() if table.size <= _SMALL else table.ctypes.data
        key = (contents, table.shape, table.strides, table.dtype)
        if key not in self._entries:
            if self.size + table.size > _MOST_ENTRIES:
                raise ModelError(f"a model's tables may have at most {_MOST_ENTRIES:,} entries")
            copy = self._last[key][1] if key in self._last else None
            if copy is None or (table.size > _SMALL and not _equal(copy, table)):
                copy = np.array(table, order="C")
            self._entries[key] = (self.size, copy, table)
            self.size += table.size
        return self._entries[key][0]

    def check_unchanged(self) -> None:
        for _, copy, table in self._entries.values():
            if table.size > _SMALL and not _equal(copy, table):
                raise ModelError(
                    f"the model changed a table of shape {table.shape} in place during the run; "
                    "assign a new array instead"
                )

    def is_as_last(self) -> bool:
        now, last = (
            [id(e[1]) for e in entries.values()] for entries in (self._entries, self._last)
        )
        return now == last

    def member(self, offset: int, size: int) -> np.ndarray:
        """The entries from `offset` on, within one table."""
        start, copy, _ = max((e for e in self._entries.values() if e[0] <= offset), key=_start)
        return copy.reshape(-1)[offset - start : offset - start + size]

    def values(self, dtype: Any = np.float64) -> np.ndarray:
        copies = [copy.reshape(-1) for _, copy, _ in self._entries.values()]
        return np.concatenate(copies, dtype=dtype, casting="unsafe")


def _start(entry: tuple[int, np.ndarray, np.ndarray]) -> int:
    return entry[0]
