"""From a file to the observations, the inputs and the times."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from pfgpu._arguments import one_of
from pfgpu._errors import warn
from pfgpu._reading.cells import (
    Line,
    ReadError,
    decimal_mark,
    is_missing,
    is_value,
    key,
    marks_for,
    number,
)
from pfgpu._reading.layout import Table, find_table
from pfgpu._reading.text import decode, split_lines
from pfgpu._reading.times import index_columns, read_times
from pfgpu._reading.workbook import sheet_lines

MOST_BYTES = 2**28
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password; save it as xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
}


@dataclass
class Series:
    values: np.ndarray  # (T,) or (T, m)
    names: list[str]
    inputs: np.ndarray | None = None
    time_name: str | None = None
    times: list[str] | None = None  # as they are written
    axis: Any = None  # as numbers or dates, where they are such


def read_series(
    path: Path,
    columns: Sequence[Any] | None,
    inputs: Sequence[Any] = (),
    *,
    time: Any,
    check_time: bool,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: Any,
    blank_rows: str | None,
) -> Series:
    one_of("decimal", decimal, (None, ".", ","))
    one_of("blank_rows", blank_rows, (None, "skip", "missing"))
    one_of("check_time", check_time, (True, False))
    asked = [*(columns or ()), *inputs, *([] if time is None else [time])]
    names = [key(column) for column in asked if isinstance(column, str)]
    positions = [column for column in asked if isinstance(column, Integral)]
    guessed = False
    with open(path, "rb") as file:
        raw = file.read(MOST_BYTES + 1)
    try:
        if len(raw) > MOST_BYTES:
            raise ReadError(f"it is larger than {MOST_BYTES // 2**20} MiB, which is the limit")
        if raw.startswith(b"\x93NUMPY"):
            return _from_array(raw, columns, inputs)
        for start, what in _UNREAD.items():
            if raw.startswith(start):
                raise ReadError(f"it is {what}")
        if raw.startswith(b"PK\x03\x04"):
            lines = sheet_lines(raw, sheet, names)
        else:
            text, guessed = decode(raw, encoding, names)
            lines, delimiter = split_lines(text, delimiter, decimal, names, positions)  # type: ignore[arg-type]
        table = find_table(lines, names, delimiter)
        chosen = _choose(table, columns, inputs, time)
        rows = _steps(table, chosen.time, blank_rows)
        series = _convert(str(path), table, rows, chosen, decimal, delimiter, check_time)
    except ReadError as error:
        hint = ". It is not UTF-8, so if names look wrong, pass encoding=..." * (
            guessed and "no column" in str(error)
        )
        raise ValueError(
            f"{path}{',' if str(error).startswith('line') else ':'} {error}{hint}"
        ) from None
    if guessed and not "".join(series.times or []).isascii():
        warn(
            f"{path} is not UTF-8, so its times were read as Windows-1252; pass encoding=... if "
            "they look wrong"
        )
    return series


@dataclass
class _Chosen:
    observed: list[int]
    inputs: list[int]
    time: int | None


def _position(column: Any, names: list[str] | None, width: int) -> int:
    matches = [k for k, name in enumerate(names or []) if key(name) == key(str(column))]
    exact = [k for k in matches if names and names[k] == column]
    if len(matches := exact or matches) > 1:
        raise ReadError(
            f"it has {len(matches)} columns called {column!r}; choose one by its position, from "
            f"{matches}"
        )
    if matches:
        return matches[0]
    if isinstance(column, Integral) and -width <= int(column) < width:
        return int(column) % width
    has = (
        f"the columns are {names}"
        if names
        else f"it has no header, so choose by position, from 0 to {width - 1}"
    )
    raise ReadError(f"there is no column {column!r}; {has}")


def _choose(
    table: Table, columns: Sequence[Any] | None, inputs: Sequence[Any], time: Any
) -> _Chosen:
    rows = [line for line in table.lines if line.filled]
    if not rows:
        raise ReadError("it has no rows under its header")
    observed, given = (
        [_position(c, table.names, table.width) for c in group] for group in (columns or (), inputs)
    )
    named = (
        Line(0, table.names).filled if table.names else table.width
    )  # lines may end in a delimiter
    needed = max([named, *(k + 1 for k in observed + given)])
    for line in rows:
        if len(line.cells) < needed or line.filled > table.width:
            hint = "; is a decimal comma or a comma in text not quoted?" * (
                line.filled > table.width
            )
            raise ReadError(
                f"line {line.number} has {len(line.cells)} cells, and the table has {needed} "
                f"columns{hint}"
            )
        line.cells[:] = (line.cells + [""] * table.width)[: table.width]
    empty = [
        k
        for k in range(table.width)
        if not any(line.cells[k] for line in rows) and not (table.names and table.names[k])
    ]
    indices = index_columns(table.names, rows, observed, empty)
    when = (
        _position(time, table.names, table.width) if time is not None else next(iter(indices), None)
    )
    if columns is None:
        left = (k for k in range(table.width) if k not in (*indices, *given, *empty, when))
        observed = [k for k in left if not _only_remarks([line.cells[k] for line in rows])]
    if not observed:
        raise ReadError(
            "it has no column of numbers but the time; to read that, name it in columns=[...]"
        )
    return _Chosen(observed, given, when)


def _only_remarks(cells: list[str]) -> bool:
    return not any(c.isdigit() for cell in cells for c in cell) and not all(map(is_missing, cells))


def _steps(table: Table, time: int | None, blank_rows: str | None) -> list[Line]:
    """One line a time step. With no time column to tell, a blank row may be a missing step."""
    lines = table.lines
    blanks = [k for k, line in enumerate(lines) if not line.filled]
    double_spaced = (
        len(lines) > 4
        and all(not line.cells for line in lines[::2])
        and all(line.filled for line in lines[1::2])
    )
    if (
        time is not None
        and lines[0].filled
        and not lines[0].cells[time]
        and not any(map(is_value, lines[0].cells))
    ):
        lines = lines[1:]  # units
    if time is not None or blank_rows == "skip" or (double_spaced and blank_rows is None):
        return [line for line in lines if line.filled]
    if blank_rows is None:
        for line in (lines[k] for k in blanks):
            # Alone on a line, "" is how pandas and the csv module write a missing value.
            if (table.width == 1) != bool(line.cells):
                raise ReadError(
                    f"line {line.number} is blank, and with no time column it could be a missing "
                    "observation or only "
                    "a space; write NA there, or pass blank_rows='missing' or blank_rows='skip'"
                )
        lines = [line for line in lines if line.cells]
    return [line if line.filled else Line(line.number, [""] * table.width) for line in lines]


def _convert(
    path: str,
    table: Table,
    rows: list[Line],
    chosen: _Chosen,
    decimal: str | None,
    delimiter: str | None,
    check_time: bool,
) -> Series:
    names = table.names or [str(k) for k in range(table.width)]
    used = chosen.observed + chosen.inputs
    mark = decimal or decimal_mark(
        ((row.number, row.cells[k]) for row in rows for k in used), delimiter
    )

    def value(row: Line, k: int) -> float:
        found = number(row.cells[k], mark)
        if found is None or math.isinf(found):
            why = (
                f"is not a number with decimal={mark!r}"
                if found is None and marks_for(row.cells[k])
                else "is not a finite number"
            )
            raise ReadError(
                f"line {row.number}: {row.cells[k][:60]!r} in column {names[k]!r} {why}; write NA "
                "for a missing value"
            )
        return found

    values = np.array([[value(row, k) for k in used] for row in rows])
    series = _series(values, len(chosen.observed), [names[k] for k in chosen.observed])
    if chosen.time is not None:
        series.time_name = (table.names and table.names[chosen.time]) or "t"
        series.times = [row.cells[chosen.time] for row in rows]
        series.axis = read_times(path, rows, chosen.time, mark, check_time)
    return series


def _series(values: np.ndarray, observed: int, names: list[str]) -> Series:
    z, u = (
        np.ascontiguousarray(a[:, 0] if a.shape[1] == 1 else a)
        for a in np.hsplit(values, [observed])
    )
    if np.isnan(z).all():
        raise ReadError(f"all values of {names} are missing")
    return Series(z, names, u if u.size else None)


def _from_array(raw: bytes, columns: Sequence[Any] | None, inputs: Sequence[Any]) -> Series:
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
    except Exception as error:  # a damaged header can fail in a great many ways
        raise ReadError(f"it is damaged, or holds Python objects ({error})") from None
    names = list(array.dtype.names or [])
    if array.ndim not in ((1,) if names else (1, 2)) or not array.size:
        raise ReadError(f"its array must have shape (T,) or (T, m), not {array.shape}")
    parts = [array[name] for name in names] or list(array.reshape(len(array), -1).T)
    given = [_position(column, names, len(parts)) for column in inputs]
    observed = [_position(c, names, len(parts)) for c in columns or ()] or [
        k for k in range(len(parts)) if k not in given
    ]
    if any(parts[k].dtype.kind not in "biuf" or parts[k].ndim > 1 for k in observed + given):
        raise ReadError(f"its array must hold real numbers, not {array.dtype}")
    values = np.stack([parts[k] for k in observed + given], axis=1).astype(float)
    return _series(values, len(observed), [names[k] if names else str(k) for k in observed])
