"""Finding the table among a file's lines: below any title, and above any footer."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from pfgpu._reading.cells import (
    Gap,
    Line,
    QuotedMark,
    ReadError,
    is_datum,
    is_mark,
    is_missing,
    is_value,
    key,
    marks_for,
)
from pfgpu._reading.times import index_columns, is_time_name

_SUMMARY = re.compile(
    r"(grand |sub)?(total|sum|summe|gesamt|mean|average|avg|count|min|max|median)s?\b", re.I
)
_PROSE = re.compile(r"^[*(]|^[^\W\d]{2}.*[ :]")


@dataclass
class Table:
    names: list[str] | None
    width: int
    lines: list[Line]  # from just under the header to the last row, with blank ones but no comments


def _first(line: Line) -> str:
    return next((cell for cell in line.cells if cell), "")


def _is_comment(line: Line) -> bool:
    return _first(line).startswith(("#", "//", "% ")) and not re.match(
        r"#[A-Z/0]+[!?]?$", _first(line)
    )


def _uncommented(line: Line) -> Line:
    """np.savetxt writes its header as a comment."""
    if not _is_comment(line) or (line.cells[0] == "#" and len(line.cells) == 1):
        return line
    first = line.cells[0].lstrip("#%/ ")
    return Line(line.number, [first, *line.cells[1:]] if first else line.cells[1:])


def _has_number(line: Line) -> bool:
    return any(map(marks_for, line.cells))


def find_table(lines: list[Line], names: list[str], delimiter: str | None) -> Table:
    """`names` are columns that the header should have."""
    numeric = [line for line in lines if _has_number(line) and not _is_comment(line)]
    if not numeric:
        raise ReadError(
            "it has no numbers" if any(line.filled for line in lines) else "it is empty"
        )
    width = Counter(len(line.cells) for line in numeric).most_common(1)[0][0]
    # Most tables start each row with a number or a date. The others start it with a label.
    labelled = 2 * sum(is_value(_first(line)) for line in numeric[:1000]) < len(numeric[:1000])

    def is_row(line: Line) -> bool:
        if _is_comment(line) or 2 * len(line.cells) <= width or _is_rule(line):
            return False
        return any(map(is_value, line.cells)) if labelled else is_value(_first(line))

    header = _header(lines, names, is_row, width)
    header = _header_of_marks(lines, is_row, width) if header is None else header
    start = (
        next(k for k, line in enumerate(lines) if is_row(line)) if header is None else header + 1
    )
    body = [line for line in lines[start:] if not _is_comment(line)]
    body = _without_footer(body, is_row, width)
    if header is None:
        return Table(None, width, body)
    heading = (
        lines[header]
        if len(lines[header].cells) == width and lines[header].cells[0] == "#"
        else _uncommented(lines[header])
    )
    titles = heading.cells[: max(width, heading.filled)]
    filled = Counter(line.filled for line in body if line.filled).most_common(1)
    if filled and filled[0][0] == len(titles) + 1 and delimiter != "," and _numbered(body):
        titles = ["", *titles]  # R leaves its row names' column out of the header
    return Table(titles, len(titles), _without_units(body, len(titles)))


def _numbered(body: list[Line]) -> bool:
    firsts = [line.cells[0] for line in body if line.filled]
    return firsts in ([str(k + start) for k in range(len(firsts))] for start in (0, 1))


def _header(
    lines: list[Line], names: list[str], is_row: Callable[[Line], bool], width: int
) -> int | None:
    first = next((k for k, line in enumerate(lines) if is_row(line)), len(lines))
    if names:
        # The last match above the data, since a title may repeat a name. A name may be a number.
        matches = [
            k
            for k, line in enumerate(lines[: first + 1])
            if set(names) <= set(map(key, _uncommented(line).cells))
        ]
        if matches:
            return matches[-1]
    above = [k for k in range(first) if lines[k].filled]
    # A row whose first cell is mistyped is no header. Go on up, so that it is reported.
    wide = [k for k in above if len(_uncommented(lines[k]).cells) >= max(width - 1, min(width, 2))]
    wide = [
        k for k in wide if not _is_comment(lines[k]) or len(_uncommented(lines[k]).cells) == width
    ]
    clean = [k for k in wide if not _has_number(lines[k]) and not _only_units(lines[k])]
    if not clean:
        doubtful = [k for k in wide if not _is_comment(lines[k]) and _has_number(lines[k])]
        if doubtful and any(c and not is_value(c) for c in lines[doubtful[-1]].cells):
            line = lines[doubtful[-1]]
            raise ReadError(
                f"line {line.number} mixes text and numbers, so it could be a header or a row; "
                "name the columns with columns=[...]"
            )
        return None
    if width == 1 and len(clean) > 1 and clean[-2] == clean[-1] - 1:
        title, name = (lines[k] for k in clean[-2:])
        if " " not in title.cells[0] and not _is_comment(title):
            raise ReadError(
                f"line {name.number}: {name.cells[0]!r} could be the column's name, or a value "
                f"under {title.cells[0]!r}; name the column with columns=[...]"
            )
    if (
        len(clean) > 1
        and clean[-2] == clean[-1] - 1
        and _names_over_units(*(lines[k] for k in clean[-2:]))
    ):
        return clean[-2]
    return clean[-1]


def _names_over_units(upper: Line, lower: Line) -> bool:
    upper, lower = _uncommented(upper), _uncommented(lower)
    full = upper.filled == len(lower.cells) > 1 and all(upper.cells)
    return full and sum(map(is_time_name, upper.cells)) > sum(map(is_time_name, lower.cells))


def _header_of_marks(lines: list[Line], is_row: Callable[[Line], bool], width: int) -> int | None:
    """A first line such as `"","."` could also be a missing first step."""
    rows = [k for k, line in enumerate(lines) if is_row(line)]
    if len(rows) < 2 or not all(map(is_missing, (first := lines[rows[0]]).cells)):
        return None
    rest = [lines[k] for k in rows[1:] if len(lines[k].cells) == width]
    marks = {cell for cell in first.cells if is_mark(cell) and not isinstance(cell, Gap)}
    if width > 1 and rest and index_columns(None, rest, [], []):  # a step would have its time
        return rows[0]
    if not marks or any(cell in marks for line in rest for cell in line.cells):
        return None
    if any(isinstance(cell, QuotedMark) for cell in first.cells):
        return rows[0]
    raise ReadError(
        f"line {first.number}: {min(marks)!r} could be a column's name, or a missing first value; "
        f"say which with columns=[{min(marks)!r}] or missing=[{min(marks)!r}]"
    )


def _is_rule(line: Line) -> bool:
    return bool(line.filled) and all(re.fullmatch(r"|[-=_: ]{3,}", cell) for cell in line.cells)


def _only_units(line: Line) -> bool:
    return all(re.fullmatch(r"|[(\[].*[)\]]|[-=_: ]{3,}", cell) for cell in line.cells)


def _without_units(body: list[Line], width: int) -> list[Line]:
    """A line of units or of dashes may follow the header."""
    if not body or not body[0].filled or any(map(is_datum, body[0].cells)):
        return body
    label, *rest = body[0].cells
    words = width > 1 and all(rest) and not any(c.isdigit() for c in label)
    if any(
        map(is_value, body[0].cells)
    ):  # a dash may be no unit, or a gap in a row that has a label
        below = next((line.cells[0] for line in body[1:] if line.filled), "")
        worded = any(not is_missing(cell) for cell in body[0].cells)
        words = worded and is_datum(below) and not any(c.isdigit() for c in label) and width > 1
    return body[1:] if words or _only_units(body[0]) else body


def _is_footer(line: Line, set_apart: bool, is_row: Callable[[Line], bool], width: int) -> bool:
    """In doubt it is not: a mistyped last row has to be reported, not dropped."""
    first = _first(line)
    if _SUMMARY.match(first):
        return True
    if is_row(line):
        return False
    if first[0].isdigit() or is_value(first):
        return set_apart and width > 1
    if set_apart or _PROSE.search(first) or _only_units(line):
        return True
    full_row = _has_number(line) and len(line.cells) == width
    return width > 1 and not full_row and not any(c.isdigit() for c in first)


def _without_footer(body: list[Line], is_row: Callable[[Line], bool], width: int) -> list[Line]:
    end, found = len(body), False
    while end:
        line = body[end - 1]
        if line.filled:
            if not _is_footer(line, end > 1 and not body[end - 2].filled, is_row, width):
                break
            found = True
        elif line.cells and not found:  # only delimiters, which may be a missing step
            break
        end -= 1
    return body[:end]
