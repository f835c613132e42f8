"""A time that is spread over several columns, such as year, month, day and hour."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pfgpu._reading.cells import Line, ReadError, is_date, key

_PARTS = {  # from the largest unit down
    "date": r"date|datum|fecha",
    "year": r"year|yr|yy|yyyy|jahr|année|año",
    "quarter": r"quarter|qtr|quartal|trimestre",
    "month": r"month|mon|mo|mm|mn|monat|mois|mes",
    "week": r"week|wk|ww|epiweek|woche",
    "day of year": r"doy|yday|jday|day[ _]?of[ _]?year|julian[ _]?day",
    "day": r"day|dy|dd|da|tag|jour|día|date",
    "hour": r"hour|hr|hh|hhmm|time|stunde|zeit|uhrzeit|heure|hora",
    "minute": r"minute|min|mm|mn",
    "second": r"second|sec|ss",
}
_FOLLOWS = {
    "quarter": {"year"},
    "month": {"year", "quarter"},
    "week": {"year"},
    "day of year": {"year"},
    "day": {"month"},
    "hour": {"date", "day", "day of year"},
    "minute": {"hour"},
    "second": {"minute"},
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_QUARTERS = ("i", "ii", "iii", "iv")


class Times(NamedTuple):
    labels: list[str]
    axis: Any  # numbers or dates, for a plot
    counted: np.ndarray | None  # in the finest unit; None for dates, whose gaps may be meant


def _kind(cell: str) -> str:
    if len(cell) > 8 and ":" in cell and not cell.casefold().endswith(("m", "z")):
        return "date and time" if is_date(cell) and not re.match(r"\d\d?:", cell) else "part"
    return "date" if (is_date(cell) and ":" not in cell) or re.fullmatch(r"\d{8}", cell) else "part"


def parts_named(names: Sequence[str], columns: Sequence[int], rows: list[Line]) -> dict[str, int]:
    """The longest run of ever finer units among these columns, if there are two or more."""
    free = {k: re.sub(r"^#| ?[(\[].*", "", key(names[k])) for k in columns if k < len(names)}
    best: dict[str, int] = {}
    for first in ("date", "year", "month", "day", "hour"):
        found: dict[str, int] = {}
        for part, pattern in _PARTS.items():
            if not (part == first if not found else list(found)[-1] in _FOLLOWS.get(part, ())):
                continue
            for k in (k for k, name in free.items() if re.fullmatch(f"(?:{pattern})s?", name)):
                if k not in found.values() and _kind(rows[0].cells[k]) == (
                    "date" if part == "date" else "part"
                ):
                    found.setdefault(part, k)
        best = max(best, found, key=len)
    return best if len(best) > 1 else {}


def parts_in_order(columns: Sequence[int], rows: list[Line]) -> dict[str, int]:
    """For columns with no names to go by: a date or a year, and then ever finer units."""
    if is_date(rows[0].cells[columns[0]]):
        order = ["date", "hour", "minute", "second"]
    else:
        seconds = [int(cell) for row in rows if (cell := row.cells[columns[1]]).isdecimal()] or [12]
        years = len({row.cells[columns[0]] for row in rows})
        quarters = len(columns) == 2 and max(seconds) <= 4 and years > 1
        second = (
            "quarter"
            if quarters
            else "month"
            if max(seconds) <= 12
            else "week"
            if max(seconds) <= 53
            else "day of year"
        )
        order = ["year", second, *["day"] * (second == "month"), "hour", "minute", "second"]
    if len(columns) > len(order):
        raise ReadError(f"time can have at most {len(order)} columns, not {len(columns)}")
    return dict(zip(order, columns, strict=False))


def _number(part: str, cell: str) -> float:
    text = cell.casefold().rstrip(".")
    if part == "month" and text[:3] in _MONTHS:
        return _MONTHS.index(text[:3]) + 1
    if part == "quarter" and text in _QUARTERS:
        return _QUARTERS.index(text) + 1
    if part == "hour" and (
        clock := re.fullmatch(r"(\d\d?):(\d\d)(?::([\d.]+))? ?([ap])?m?z?", text)
    ):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
        return hour + int(clock[2]) / 60 + float(clock[3] or 0) / 3600
    return float(text.removeprefix(part[0]).replace(",", "."))


def _numbers(part: str, column: int, rows: list[Line]) -> np.ndarray:
    most = {
        "quarter": 4,
        "month": 12,
        "week": 53,
        "day of year": 366,
        "hour": 2400,
        "minute": 60,
        "second": 61,
    }
    found = np.full(len(rows), np.nan)
    for k, row in enumerate(rows):
        try:
            found[k] = _number(part, row.cells[column])
        except ValueError:
            break
    fits = (found >= (part in ("quarter", "month"))) & (found <= most.get(part, 9999))
    if part not in ("hour", "minute", "second"):
        fits &= found == np.floor(found)
    if not fits.all():
        row = rows[int(fits.argmin())]
        raise ReadError(
            f"line {row.number}: {row.cells[column]!r} is not {'an' if part == 'hour' else 'a'} "
            f"{part}"
        )
    if part == "hour" and found.max() > 24:  # as 1330
        return found // 100 + found % 100 / 60
    return found


def combined(
    parts: dict[str, int], rows: list[Line], dates: list[datetime.datetime] | None
) -> Times:
    """`dates` are those of the "date" column, if there is one."""
    values = {part: _numbers(part, k, rows) for part, k in parts.items() if part != "date"}
    finest, year = list(parts)[-1], values.get("year")
    if year is not None and year.max() < 100:  # two digits, which may pass a century
        year = year + 1900 + 100 * np.cumsum(np.diff(year, prepend=year[0]) < -50)
    if year is not None and finest in ("quarter", "month", "week"):
        within, count = values[finest], {"quarter": 4, "month": 12, "week": 52}[finest]
        form = {
            "quarter": "{:.0f}-Q{:.0f}",
            "month": "{:.0f}-{:02.0f}",
            "week": "{:.0f}-W{:02.0f}",
        }[finest]
        long_years = np.unique(year[within == 53])
        counted = year * count + within + np.searchsorted(long_years, year)
        return Times(
            list(map(form.format, year, within)), (year + (within - 1) / count).tolist(), counted
        )
    seconds: Any = sum(
        values[part] * size
        for part, size in (("hour", 3600), ("minute", 60), ("second", 1))
        if part in values
    )
    if dates is None and year is None and "month" not in values:
        counted = values.get("day", 0) * 86400 + seconds
        labels = [" ".join(row.cells[k] for k in parts.values()) for row in rows]
        return Times(labels, (counted / (86400 if "day" in values else 3600)).tolist(), counted)
    days = dates or _days(values, year, rows)
    moments = [
        day + datetime.timedelta(seconds=round(s, 3))
        for day, s in zip(days, np.zeros(len(rows)) + seconds, strict=True)
    ]
    form = "%Y-" * (year is not None or dates is not None) + "%m-%d" + " %H:%M" * ("hour" in parts)
    form += ":%S" * any(moment.second for moment in moments)
    return Times([moment.strftime(form) for moment in moments], moments, None)


def _days(values: dict[str, np.ndarray], year: Any, rows: list[Line]) -> list[datetime.datetime]:
    month, day = values.get("month", np.ones(len(rows))), values.get("day", np.ones(len(rows)))
    if year is None:
        leap = ((month == 2) & (day == 29)).any()
        year = np.full(len(rows), 2000 if leap else 2001)
    days = []
    for k, row in enumerate(rows):
        try:
            days.append(datetime.datetime(int(year[k]), int(month[k]), int(day[k])))
        except ValueError as error:
            raise ReadError(f"line {row.number}: there is no such date: {error}") from None
        if "day of year" in values:
            days[-1] += datetime.timedelta(values["day of year"][k] - 1)
    return days


def later_labels(labels: list[str], axis: Any, count: int) -> list[str]:
    """The times that would follow these: at their usual spacing, or else as "+1", "+2"."""
    steps = range(1, count + 1)
    if axis is None or len(axis) < 2:
        return [f"+{k}" for k in steps]
    if period := re.fullmatch(r"(\d{4})-(Q?)(\d\d?)", labels[-1]):
        length, form = (4, "{}-Q{}") if period[2] else (12, "{}-{:02}")
        places = (divmod(int(period[1]) * length + int(period[3]) - 1 + k, length) for k in steps)
        return [form.format(year, part + 1) for year, part in places]
    spacing = sorted(b - a for a, b in pairwise(axis))[(len(axis) - 2) // 2]
    if not isinstance(last := axis[-1], datetime.datetime):
        return [f"+{k}" if "W" in labels[-1] else f"{last + k * spacing:.12g}" for k in steps]
    if (
        months := round(spacing.days / 30.4)
        if len({date.day for date in axis}) == 1 or min(date.day for date in axis) >= 28
        else 0
    ):
        later = np.datetime64(last, "M") + months * np.array(steps)
        ends = (later + 1).astype("M8[D]") - 1
        return list(map(str, ends if last.day >= 28 else later.astype("M8[D]") + (last.day - 1)))
    timed = any(date.time() != datetime.time() for date in axis)
    return [str(later if timed else later.date()) for later in (last + k * spacing for k in steps)]
