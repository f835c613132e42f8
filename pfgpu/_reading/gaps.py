"""Values that stand for a missing one: those that the user names, and those that look like it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from pfgpu._errors import warn
from pfgpu._reading.cells import Gap, Line, key, marks_for, number

# Nines, as in -99.99; other runs of one digit; and the fill values of integer and float types.
_SENTINEL = re.compile(r"9{2,}|([1-8])\1{2,}|9{2,}[0-8]|3276[78]|65535|214748364[78]|99692\d*")
_HUGE = 1e15


class Gaps:
    def __init__(self, missing: Any) -> None:
        given = [missing] if isinstance(missing, str | Real) else missing
        try:
            items = [] if given is None else list(given)
        except TypeError:
            items = [None]
        if not all(isinstance(item, str | Real) and not isinstance(item, bool) for item in items):
            raise TypeError(
                "missing must be a list of numbers and strings, such as [-99.99, 'M'], not "
                f"{missing!r}"
            )
        self._silent = given is not None and not items
        self._words = {key(item) for item in items if isinstance(item, str) and not marks_for(item)}
        numbers = (
            number(x, marks_for(x)[0]) if isinstance(x, str) else x
            for x in items
            if not isinstance(x, str) or marks_for(x)
        )
        self._numbers = np.array(list(numbers), float)

    def mark(self, lines: list[Line]) -> None:
        for line in lines if self._words else ():
            line.cells[:] = [Gap(cell) if key(cell) in self._words else cell for cell in line.cells]

    def apply(
        self, path: str, values: np.ndarray, names: Sequence[str], places: Callable[[int], str]
    ) -> None:
        """Sets the named numbers in (rows, columns) to NaN. `places(row)` locates a row."""
        with np.errstate(over="ignore"):  # a file may hold them as float32
            values[np.isin(values, [self._numbers, self._numbers.astype(np.float32)])] = np.nan
        for name, column in zip(names, values.T, strict=True):
            if not self._silent and (found := _sentinels(column)):
                rows, shown = (
                    np.flatnonzero(np.isin(column, found)),
                    ", ".join(f"{x:.10g}" for x in found),
                )
                more = f" and in {len(rows) - 1} more rows" * (len(rows) > 1)
                warn(
                    f"{path}, {places(rows[0])}{more}: column {name!r} has {shown}, far outside "
                    "its other values, and that is read as data. If it marks a gap, pass "
                    f"missing=[{shown}]; if not, missing=[] silences this."
                )


def _digits(value: float) -> str:
    """Without the sign, the point and zeros at either end."""
    whole = value == round(value) and abs(value) < _HUGE
    return f"{abs(value):.{15 if whole else 6}e}".partition("e")[0].replace(".", "").rstrip("0")


def _sentinels(column: np.ndarray) -> list[float]:
    values = np.unique(column[np.isfinite(column)])
    ends = np.unique([*values[:3], *values[-3:]]).tolist()
    suspects = [
        x
        for x in ends
        if abs(x) >= _HUGE or x == -9 or (abs(x) >= 9 and _SENTINEL.fullmatch(_digits(x)))
    ]
    rest = values[~np.isin(values, suspects)]
    if not len(rest) or np.isin(column, rest).sum() < 2:
        return []
    width, found = max(rest[-1] - rest[0], abs(rest).max() * 1e-3), []
    for x in suspects:
        distance, long = max(rest[0] - x, x - rest[-1]), len(_digits(x)) > 2 or abs(x) >= _HUGE
        nines = set(_digits(x)) == {"9"}
        only_negative = (
            x < 0 <= rest[0] and nines and (abs(x) >= 99 or long or (column == x).sum() > 1)
        )
        if only_negative or distance > width * (1 if long and nines else 4):
            found.append(x)
    return found
