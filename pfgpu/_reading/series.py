"""From a file to the observations, the inputs and the times."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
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
    key,
    marks_for,
    number,
)
from pfgpu._reading.gaps import Gaps
from pfgpu._reading.layout import Table, find_table
from pfgpu._reading.selection import (
    Chosen,
    choose_columns,
    column_position,
    keep_rows,
    matching,
    step_lines,
)
from pfgpu._reading.text import decode, split_lines
from pfgpu._reading.times import read_times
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
    missing: Any,
    where: Any,
) -> Series:
    one_of("decimal", decimal, (None, ".", ","))
    one_of("blank_rows", blank_rows, (None, "skip", "missing"))
    one_of("check_time", check_time, (True, False))
    if where is not None and not isinstance(where, Mapping):
        raise TypeError(
            "where must be a dict from columns to values, such as {'site': 'south'}, not "
            f"{where!r}"
        )
    gaps, where = Gaps(missing), where or {}
    time = [] if time is None else [time] if isinstance(time, str | Integral) else list(time)
    asked = [*(columns or ()), *inputs, *time, *where]
    names = [key(column) for column in asked if isinstance(column, str)]
    positions = [column for column in asked if isinstance(column, Integral)]
    guessed = False
    with open(path, "rb") as file:
        raw = file.read(MOST_BYTES + 1)
    try:
        if len(raw) > MOST_BYTES:
            raise ReadError(f"it is larger than {MOST_BYTES // 2**20} MiB, which is the limit")
        if raw.startswith(b"\x93NUMPY"):
            return _from_array(str(path), raw, columns, inputs, gaps, where)
        for start, what in _UNREAD.items():
            if raw.startswith(start):
                raise ReadError(f"it is {what}")
        if raw.startswith(b"PK\x03\x04"):
            lines = sheet_lines(raw, sheet, names)
        else:
            text, guessed = decode(raw, encoding, names)
            lines, delimiter = split_lines(text, delimiter, decimal, names, positions)  # type: ignore[arg-type]
        gaps.mark(lines)
        table = find_table(lines, names, delimiter)
        chosen = choose_columns(table, columns, inputs, time, keep_rows(table, where))
        rows = step_lines(table, next(iter(chosen.time.values()), None), blank_rows)
        series = _convert(str(path), table, rows, chosen, decimal, delimiter, check_time, gaps)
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


def _convert(
    path: str,
    table: Table,
    rows: list[Line],
    chosen: Chosen,
    decimal: str | None,
    delimiter: str | None,
    check_time: bool,
    gaps: Gaps,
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
                "for a missing value, or name such marks with missing=[...]"
            )
        return found

    values = np.array([[value(row, k) for k in used] for row in rows])
    times = (
        read_times(path, rows, table.names, chosen.time, mark, check_time) if chosen.time else None
    )
    gaps.apply(path, values, [names[k] for k in used], lambda row: f"line {rows[row].number}")
    series = _series(values, len(chosen.observed), [names[k] for k in chosen.observed])
    if times:
        first, *finer = chosen.time.values()
        series.time_name = "time" if finer else (table.names and table.names[first]) or "t"
        series.times, series.axis = times.labels, times.axis
    return series


def _series(values: np.ndarray, observed: int, names: list[str]) -> Series:
    z, u = (
        np.ascontiguousarray(a[:, 0] if a.shape[1] == 1 else a)
        for a in np.hsplit(values, [observed])
    )
    if np.isnan(z).all():
        raise ReadError(f"all values of {names} are missing")
    return Series(z, names, u if u.size else None)


def _from_array(
    path: str,
    raw: bytes,
    columns: Sequence[Any] | None,
    inputs: Sequence[Any],
    gaps: Gaps,
    where: Any,
) -> Series:
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
    except Exception as error:  # a damaged header can fail in a great many ways
        raise ReadError(f"it is damaged, or holds Python objects ({error})") from None
    names = list(array.dtype.names or [])
    if array.ndim not in ((1,) if names else (1, 2)) or not array.size:
        raise ReadError(f"its array must have shape (T,) or (T, m), not {array.shape}")
    parts = [array[name] for name in names] or list(array.reshape(len(array), -1).T)
    given, chosen_by = (
        [column_position(c, names, len(parts)) for c in own] for own in (inputs, where)
    )
    rows = np.arange(len(array))
    for k, (column, wanted) in zip(chosen_by, where.items(), strict=True):
        rows = rows[matching(parts[k][rows].astype(str).tolist(), column, wanted)]
    observed = [column_position(c, names, len(parts)) for c in columns or ()] or [
        k for k in range(len(parts)) if k not in given + chosen_by
    ]
    if any(parts[k].dtype.kind not in "biuf" or parts[k].ndim > 1 for k in observed + given):
        raise ReadError(f"its array must hold real numbers, not {array.dtype}")
    values = np.stack([parts[k][rows] for k in observed + given], axis=1).astype(float)
    labels = [names[k] if names else str(k) for k in observed + given]
    gaps.apply(path, values, labels, lambda row: f"row {rows[row]}")
    return _series(values, len(observed), labels[: len(observed)])
