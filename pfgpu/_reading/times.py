"""The time column: finding it, and checking that it has every step once and in order."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from pfgpu._errors import warn
from pfgpu._reading.calendar import Times, combined
from pfgpu._reading.cells import Line, ReadError, is_date, is_value, key, marks_for, number

_NAMES = re.compile(
    r"(t|time|timestamp|datetime|date|year|quarter|month|week|day|hour|minute|second|step|period"
    r"|decimal[ _]?(date|year)|datum|jahr|zeit|année|fecha|año)s?([ _]?[(\[].*|_\w+)?"
)
_ROW_NUMBERS = ("", "#", "index", "unnamed: 0", "rownames")
_FORMATS = (
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%Y/%m/%d",
    "%Y-%m",
    "%d-%b-%Y",
    "%d %b %Y",
    "%b %d, %Y",
    "%b %Y",
)
_AS_THEY_ARE = "check_time=False takes the rows as they are"


def is_time_name(name: str) -> bool:
    return bool(_NAMES.fullmatch(key(name)))


def index_columns(
    names: list[str] | None, rows: list[Line], taken: list[int], empty: list[int]
) -> list[int]:
    """The columns that say when, not what. The likeliest to be the time comes first."""
    free = [k for k in range(len(rows[0].cells)) if k not in taken + empty]
    keys = [key(name) for name in names or []]
    found = [k for k in free if k < len(keys) and _NAMES.fullmatch(keys[k])]
    found += [k for k in free if all(is_date(row.cells[k]) for row in rows[:20]) and k not in found]
    first = min(free + taken)
    if first in free and first not in found and len(free + taken) > 1:
        firsts = [row.cells[first] for row in rows[:1000]]
        steps: Any = np.diff([int(c) for c in firsts]) if all(c.isdecimal() for c in firsts) else []
        counting = (
            len(steps) > 1 and steps[0] > 0 and 5 * np.sum(steps == steps[0]) >= 4 * len(steps)
        )
        if counting or not any(map(is_value, firsts)) or (keys and keys[first] in _ROW_NUMBERS):
            found.append(first)
    return found


def _dates(cells: list[str]) -> list[list[datetime.datetime]]:
    """Each way in which all the cells read as dates."""
    readings = []
    for pattern in (None, *_FORMATS):
        with suppress(ValueError):
            parse: Any = (
                datetime.datetime.strptime
                if pattern
                else lambda c, _: datetime.datetime.fromisoformat(c)
            )
            dates = (parse(cell, pattern) for cell in cells)
            readings.append(
                [d.astimezone(datetime.UTC).replace(tzinfo=None) if d.tzinfo else d for d in dates]
            )
    return readings


def _counted(dates: list[datetime.datetime]) -> np.ndarray:
    """In months, if no month comes twice and they keep to one end of it; else in seconds."""
    months = np.array([12 * date.year + date.month for date in dates], float)
    days = {date.day for date in dates}
    if np.diff(months).all() and (len(days) == 1 or min(days) >= 28):
        return months
    return np.array([(date - dates[0]).total_seconds() for date in dates])


def _best_dates(cells: list[str]) -> list[datetime.datetime] | None:
    return max(_dates(cells), key=lambda dates: np.sum(np.diff(_counted(dates)) > 0), default=None)


def _from_parts(rows: list[Line], parts: dict[str, int]) -> Times:
    dates = None
    if "date" in parts:
        cells = [row.cells[parts["date"]] for row in rows]
        distinct = list(dict.fromkeys(cells))
        # Of day-first and month-first, the reading with the fewer leaps.
        found = min(
            _dates(distinct),
            key=lambda own: sum(abs(b - a).days for a, b in pairwise(own)),
            default=None,
        )
        if found is None:
            row = next(
                (row for row, cell in zip(rows, cells, strict=True) if not _dates([cell])), rows[0]
            )
            raise ReadError(
                f"line {row.number}: {row.cells[parts['date']]!r} is not a date like the others"
            )
        dates = list(map(dict(zip(distinct, found, strict=True)).__getitem__, cells))
    return combined(parts, rows, dates)


def read_times(
    path: str,
    rows: list[Line],
    names: list[str] | None,
    parts: dict[str, int],
    decimal: str,
    check: bool,
) -> Times:
    """From one column, or several `parts` of a date. The axis is None if they are only labels."""
    if len(parts) == 1:
        times = _from_column(rows, next(iter(parts.values())), decimal, check)
    else:
        try:
            times = _from_parts(rows, parts)
        except ReadError as error:
            if check:
                raise ReadError(f"{error}; {_AS_THEY_ARE}") from None
            times = Times(
                [" ".join(row.cells[k] for k in parts.values()) for row in rows], None, None
            )
    if check and len(rows) > 1:
        _check(path, rows, names, times)
    return times


def _from_column(rows: list[Line], column: int, decimal: str, check: bool) -> Times:
    cells = [row.cells[column] for row in rows]
    if check and "" in cells:
        raise ReadError(f"line {rows[cells.index('')].number} has no time; {_AS_THEY_ARE}")
    marks = [decimal, *(m for m in ".," if all(m in marks_for(cell) for cell in cells))]
    values = [number(cell, marks[1] if len(marks) == 2 else decimal) for cell in cells]
    bad = [k for k, value in enumerate(values) if value is None or value != value]
    if not bad:
        return Times(cells, values, np.array(values))
    if dates := _best_dates(cells):
        return Times(cells, dates, None)
    if check and 2 * len(bad) < len(cells):
        raise ReadError(
            f"line {rows[bad[0]].number}: {cells[bad[0]]!r} is not a time like the others; "
            f"{_AS_THEY_ARE}"
        )
    return Times(cells, None, None)


def _series_column(rows: list[Line], labels: list[str]) -> int | None:
    """The column that tells apart several series with the same times, if there is one."""
    found = []
    for k in range(len(rows[0].cells)):
        cells = [row.cells[k] for row in rows]
        if 1 < (count := len(set(cells))) <= len(rows) / 2 and len(
            set(zip(cells, labels, strict=True))
        ) == len(rows):
            found.append((count, k))
    return min(found)[1] if found and len(set(labels)) < len(rows) else None


def _check(path: str, rows: list[Line], names: list[str] | None, times: Times) -> None:
    def place(k: Any) -> str:
        return (
            f"line {rows[k + 1].number}: the time goes from {times.labels[k]} to "
            f"{times.labels[k + 1]}"
        )

    if times.axis is None:
        return
    steps = np.diff(_counted(times.axis) if times.counted is None else times.counted)
    if (steps <= 0).any():
        remedy = "if the file has several series, choose one with where={column: value}"
        if (k := _series_column(rows, times.labels)) is not None:
            name, values = (
                names[k] if names else k,
                list(dict.fromkeys(row.cells[k] for row in rows)),
            )
            remedy = (
                f"it has a series for each value of column {name!r}, such as {values[:5]}, so "
                f"choose one with where={{{name!r}: {values[0]!r}}}"
            )
        raise ReadError(
            f"{place((steps <= 0).argmax())}, but each row must be later than the last; {remedy}; "
            f"or {_AS_THEY_ARE}"
        )
    if (gaps := steps > 1.5 * np.quantile(steps, 0.5, method="lower")).any():
        if times.counted is not None:
            raise ReadError(
                f"{place(gaps.argmax())}, which skips a step. Add a row with NA for it; or "
                f"{_AS_THEY_ARE}"
            )
        # Weekends and holidays leave gaps in dates, and are usually meant to.
        warn(
            f"{path}, {place(gaps.argmax())}. Each row counts as one step, gap or not; "
            "check_time=False silences this."
        )
