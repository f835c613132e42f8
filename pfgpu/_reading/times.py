"""The time column: finding it, and checking that it has every step once and in order."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np

from pfgpu._errors import warn
from pfgpu._reading.cells import Line, ReadError, is_date, is_value, key, marks_for, number

_NAMES = re.compile(
    r"(t|time|timestamp|datetime|date|year|quarter|month|week|day|hour|minute|second|step|period"
    r"|datum|jahr|zeit|année|fecha|año)s?([ _]?[(\[].*|_\w+)?"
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


def read_times(path: str, rows: list[Line], column: int, decimal: str, check: bool) -> Any:
    """The times as numbers or dates, for a plot; or None if they are only labels."""
    cells = [row.cells[column] for row in rows]
    if check and "" in cells:
        raise ReadError(f"line {rows[cells.index('')].number} has no time; {_AS_THEY_ARE}")
    marks = [decimal, *(m for m in ".," if all(m in marks_for(cell) for cell in cells))]
    values = [number(cell, marks[1] if len(marks) == 2 else decimal) for cell in cells]
    bad = [k for k, value in enumerate(values) if value is None or value != value]
    axis: Any
    if not bad:
        axis, counted = values, np.array(values)
    elif readings := _dates(cells):
        axis = max(readings, key=lambda dates: np.sum(np.diff(_counted(dates)) > 0))
        counted = _counted(axis)
    elif check and 2 * len(bad) < len(cells):
        raise ReadError(
            f"line {rows[bad[0]].number}: {cells[bad[0]]!r} is not a time like the others; "
            f"{_AS_THEY_ARE}"
        )
    else:
        return None
    steps = np.diff(counted)
    if not check or not len(steps):
        return axis

    def place(k: Any) -> str:
        return f"line {rows[k + 1].number}: the time goes from {cells[k]} to {cells[k + 1]}"

    if (steps <= 0).any():
        raise ReadError(
            f"{place((steps <= 0).argmax())}, but each row must be later than the last; "
            f"{_AS_THEY_ARE}"
        )
    if (gaps := steps > 1.5 * np.quantile(steps, 0.5, method="lower")).any():
        if not bad:
            raise ReadError(
                f"{place(gaps.argmax())}, which skips a step. Add a row with NA for it; or "
                f"{_AS_THEY_ARE}"
            )
        # Weekends and holidays leave gaps in dates, and are usually meant to.
        warn(
            f"{path}, {place(gaps.argmax())}. Each row counts as one step, gap or not; "
            "check_time=False silences this."
        )
    return axis
