"""Which of a table's columns and lines make up the series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from pfgpu._reading.calendar import parts_in_order, parts_named
from pfgpu._reading.cells import (
    Line,
    ReadError,
    is_datum,
    is_missing,
    key,
    marks_for,
    number,
)
from pfgpu._reading.layout import Table
from pfgpu._reading.times import index_columns, is_time_name


@dataclass
class Chosen:
    observed: list[int]
    inputs: list[int]
    time: dict[str, int]  # none, one column, or the parts of a date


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


def matching(cells: Sequence[str], column: Any, wanted: Any) -> list[bool]:
    """Which cells have the value that `where` wants of this column, or one of a list of them."""
    keys = {
        key(str(value))
        for value in (wanted if isinstance(wanted, list | tuple | set) else [wanted])
    }
    distinct = list(dict.fromkeys(cells))
    found = {cell for cell in distinct if key(cell) in keys}
    if not found:  # 7 for 7.0, or for 007
        numbers = {number(text, ".") for text in keys if "." in marks_for(text)}
        found = {
            cell
            for cell in distinct
            if any(number(cell, mark) in numbers for mark in marks_for(cell))
        }
    if not found:
        shown = [str(cell) for cell in distinct if cell]
        raise ReadError(
            f"no row has {wanted!r} in column {column!r}, which has "
            f"{shown[:12]}{' and more' * (len(shown) > 12)}"
        )
    return [cell in found for cell in cells]


def keep_rows(table: Table, where: Mapping[Any, Any]) -> list[int]:
    """Leaves the table only the rows that `where` asks for. Gives the columns that it names."""
    positions = [column_position(column, table.names, table.width) for column in where]
    for k, (column, wanted) in zip(positions, where.items(), strict=True):
        table.lines = [line for line in table.lines if line.filled]
        for line in (line for line in table.lines if len(line.cells) <= k or not line.cells[k]):
            if any(map(is_datum, line.cells)):
                raise ReadError(
                    f"line {line.number} has nothing in column {column!r}, so where= cannot tell "
                    "whose it is"
                )
        kept = matching(
            [line.cells[k] if k < len(line.cells) else "" for line in table.lines], column, wanted
        )
        table.lines = [line for line, keep in zip(table.lines, kept, strict=True) if keep]
    return positions


def choose_columns(
    table: Table,
    columns: Sequence[Any] | None,
    inputs: Sequence[Any],
    time: Sequence[Any],
    left_out: list[int],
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
    empty += [k for k in left_out if k not in observed + given]
    indices = index_columns(table.names, rows, observed, empty) if len(empty) < table.width else []
    free = [k for k in range(table.width) if k not in observed + empty]
    when = _time_columns(
        table, [row for row in rows if any(map(is_datum, row.cells))] or rows, time, indices, free
    )
    if columns is None:
        left = (
            k for k in range(table.width) if k not in (*indices, *given, *empty, *when.values())
        )
        observed = [k for k in left if not _only_remarks([line.cells[k] for line in rows])]
    if not observed:
        raise ReadError(
            "it has no column of numbers but the time; to read that, name it in columns=[...]"
        )
    return Chosen(observed, given, when)


def _time_columns(
    table: Table, rows: list[Line], time: Sequence[Any], indices: list[int], free: list[int]
) -> dict[str, int]:
    asked, names = (
        [column_position(column, table.names, table.width) for column in time],
        table.names or [],
    )
    if len(asked) > 1:
        parts = parts_named(names, asked, rows)
        return parts if len(parts) == len(asked) else parts_in_order(asked, rows)
    parts = {} if asked else parts_named(names, free, rows)
    if not parts:
        return dict(zip(["time"], asked or indices, strict=False))

    def tell_rows_apart(*columns: int) -> bool:
        return len({tuple(row.cells[k] for k in columns) for row in rows}) == len(rows)

    # One column that has every time once needs no other.
    whole = [k for k in indices if is_time_name(names[k]) and tell_rows_apart(k)]
    if whole and (whole[0] == indices[0] or not tell_rows_apart(*parts.values())):
        alone = whole[0] not in parts.values() or whole[0] == next(iter(parts.values()))
        return {"time": whole[0]} if alone and len(rows) > 2 else parts
    return parts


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
        and not any(map(is_datum, lines[0].cells))
        and is_missing(lines[0].cells[time] if lines[0].filled else "0")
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
