"""From a text file's bytes to lines of cells: the encoding, and the delimiter."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator

from pfgpu._reading.cells import Line, QuotedMark, ReadError, is_mark, is_value, key, tidy

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *("utf-8", *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257))),
    *("cp850", "cp866", "mac_roman", "iso8859_2", "koi8_r", "cp932", "gbk", "cp949", "big5"),
)
ONE_COLUMN = "\0"  # a delimiter that no text holds
_CANDIDATES = ("\t", ";", "|", ",", " ", ONE_COLUMN)
_SAMPLE = 400  # lines that the delimiter is chosen from


def decode(raw: bytes, encoding: str | None, names: list[str]) -> tuple[str, bool]:
    """The text, and whether its encoding was a guess. Numbers read the same in any code page."""
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and 4 * raw[:1000].count(0) > len(raw[:1000]):
        encoding = "utf-16-le" if raw[1:1000:2].count(0) > raw[:1000:2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ReadError(f"there is no encoding called {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise ReadError(f"it is not valid {encoding} ({error})") from None
        page = _page_with(raw[: 2**16], [name for name in names if not name.isascii()])
        text, guessed = raw.decode(page or "cp1252", errors="replace"), page is None
    if "\0" in (text := text.rstrip("\x1a\0")):
        raise ReadError("it is not a text table, an xlsx workbook or an npy array")
    return text, guessed


def _page_with(start: bytes, names: list[str]) -> str | None:
    """The code page in which the columns that were asked for are there."""
    for page in _CODE_PAGES if names else ():
        text = key(start.decode(page, errors="replace"))
        if all(name in text for name in names):
            return page
    return None


def _split(lines: list[str], delimiter: str, skipped: int) -> Iterator[Line]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    separator = "\x1f" if delimiter == ONE_COLUMN else delimiter
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            text = lines[number - 1].strip(" ")
            blank = not text or (text.isspace() and delimiter != "\t")
            if reader.line_num > number and any(_swallowed(cell, separator) for cell in cells):
                raise ReadError(f"line {number + skipped}: a quotation mark is not closed")
            yield Line(number + skipped, [] if blank else [_cell(cell, text) for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise ReadError(
            f"line {number + skipped}: {error}; is a quotation mark not closed?"
        ) from None


def _cell(cell: str, line: str) -> str:
    quoted = len(cell) < 4 and is_mark(cell) and f'"{cell}"' in line
    return QuotedMark(cell) if quoted else tidy(cell)


def _swallowed(cell: str, delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like rows of their own."""
    return any(
        sum(is_value(p.strip()) for p in row.split(delimiter)) >= 1 + (delimiter in row)
        for row in cell.split("\n")[1:]
    )


def _fit(lines: list[str], delimiter: str) -> tuple[bool, int, int, list[Line]]:
    """Whether a header as wide as the data stands over it, how many values there are, the width,
    and the header's line with the data's.
    """
    try:
        rows = [row for row in _split(lines, delimiter, 0) if row.filled]
    except ReadError:
        rows = [
            Line(k, [tidy(c) for c in line.split(delimiter)])
            for k, line in enumerate(lines)
            if line
        ]
    data = [row for row in rows if any(map(is_value, row.cells))]
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0] if data else 0
    if width < 2 and delimiter != ONE_COLUMN:
        return False, 0, width, []
    data = [row for row in data if len(row.cells) == width]
    above = [row for row in rows if data and row.number < data[0].number][-1:]
    names = [cell for row in above for cell in row.cells if cell != "#"]
    values = sum(is_value(cell) for row in data for cell in row.cells)
    headed = (
        bool(above)
        and len(names) in (width, width - (not data[0].cells[-1]))
        and 2 * len(data) >= len(rows) - 8
    )
    return headed, values, width, above + data


def _choose(lines: list[str], names: list[str], decimal: str | None, positions: list[int]) -> str:
    sample = [line for line in lines[:_SAMPLE] if not line.startswith("#")]
    fits = {delimiter: _fit(sample, delimiter) for delimiter in _CANDIDATES if delimiter != decimal}
    best = max(fits, key=lambda delimiter: fits[delimiter][:2])
    rival = max((d for d in fits if d != ONE_COLUMN), key=lambda delimiter: fits[delimiter][1])
    _, values, _, rows = fits[ONE_COLUMN]
    if 2 * values < fits[rival][1] or fits[rival][1] <= values or fits[rival][0]:
        return rival if best == ONE_COLUMN and fits[rival][1] > 2 * values else best
    # Every line, such as 12,5 or 1 200, reads both as one number and as several.
    heading = rows[0].cells[0] if fits[ONE_COLUMN][0] else None
    if heading is not None and (key(heading) in names or " " not in heading):
        return ONE_COLUMN
    if any(positions) or decimal == "." or rival == " ":
        return rival
    first = fits[rival][3][bool(heading)]
    raise ReadError(
        f"line {lines.index(sample[first.number - 1]) + 1}: {sample[first.number - 1]!r} could be "
        "two columns, or one with a decimal comma; pass delimiter=',' or decimal=','"
    )


def split_lines(
    text: str, delimiter: str | None, decimal: str | None, names: list[str], positions: list[int]
) -> tuple[list[Line], str]:
    lines, skipped = re.split(r"\r*\n|\r", text), 0
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):
        delimiter, lines, skipped = delimiter or declared[1], lines[1:], 1
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is not None and len(delimiter) != 1:
        raise ReadError(f"delimiter must be one character, 'tab' or 'space', not {delimiter!r}")
    delimiter = delimiter or _choose(lines, names, decimal, positions)
    return list(_split(lines, delimiter, skipped)), delimiter
