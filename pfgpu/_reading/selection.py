"""Which of a table's columns and lines make up the series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from pfgpu._reading.cells import (
    Line,
    ReadError,
    is_missing,
    is_value,
    key,
)
from pfgpu._reading.layout import Table
from pfgpu._reading.times import index_columns


@dataclass
class Chosen:
    observed: list[int]
    inputs: list[int]
    time: int | None


def column_position(column: Any, names: list[str] | None, width: int) -> int:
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


def choose_columns(
    table: Table, columns: Sequence[Any] | None, inputs: Sequence[Any], time: Any
) -> Chosen:
    rows = [line for line in table.lines if line.filled]
    if not rows:
        raise ReadError("it has no rows under its header")
    observed, given = (
        [column_position(c, table.names, table.width) for c in group]
        for group in (columns or (), inputs)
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
        column_position(time, table.names, table.width)
        if time is not None
        else next(iter(indices), None)
    )
    if columns is None:
        left = (k for k in range(table.width) if k not in (*indices, *given, *empty, when))
        observed = [k for k in left if not _only_remarks([line.cells[k] for line in rows])]
    if not observed:
        raise ReadError(
            "it has no column of numbers but the time; to read that, name it in columns=[...]"
        )
    return Chosen(observed, given, when)


def _only_remarks(cells: list[str]) -> bool:
    return not any(c.isdigit() for cell in cells for c in cell) and not all(map(is_missing, cells))


def step_lines(table: Table, time: int | None, blank_rows: str | None) -> list[Line]:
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
                    "observation or only a space; write NA there, or pass blank_rows='missing' or "
                    "blank_rows='skip'"
                )
        lines = [line for line in lines if line.cells]
    return [line if line.filled else Line(line.number, [""] * table.width) for line in lines]
