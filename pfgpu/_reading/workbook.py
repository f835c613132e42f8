"""From an xlsx workbook to lines of cells."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from typing import Any

from pfgpu._reading.cells import Line, Native, ReadError, key, marks_for, tidy

MOST_UNPACKED = 2**29  # bytes
_MOST_CELLS = 2 * 10**7


def _text(value: Any, formula: Any) -> str:
    if value is None:
        return "" if formula is None else f"{formula} (a formula with no saved value)"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Native(repr(value))
    return tidy(str(value))


def _sheets(raw: bytes) -> dict[str, list[Line]]:
    try:
        import openpyxl
    except ImportError:
        raise ReadError("reading xlsx needs openpyxl: install pfgpu's 'xlsx' extra") from None
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > MOST_UNPACKED:
            raise ReadError(f"it unpacks to {size:,} bytes, and the limit is {MOST_UNPACKED:,}")
    sheets, cells = {}, 0
    books = [
        openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only)
        for only in (True, False)
    ]
    for values, formulas in zip(books[0].worksheets, books[1].worksheets, strict=True):
        values.reset_dimensions(), formulas.reset_dimensions()  # other programs write wrong ones
        lines = []
        for number, pair in enumerate(zip(values.values, formulas.values, strict=True), 1):
            lines.append(Line(number, [_text(*cell) for cell in zip(*pair, strict=True)]))
            if (cells := cells + len(pair[0]) + 1) > _MOST_CELLS:
                raise ReadError(f"it has more than {_MOST_CELLS:,} cells, which is the limit")
        width = max((line.filled for line in lines), default=0)
        sheets[values.title] = [
            Line(line.number, (line.cells + [""] * width)[:width] if line.filled else [])
            for line in lines
        ]
    return sheets


def sheet_lines(raw: bytes, sheet: Any, names: list[str]) -> list[Line]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            sheets = _sheets(raw)
    except ReadError:
        raise
    except Exception as error:  # a damaged archive can fail in a great many ways
        raise ReadError(f"it is damaged, or not an xlsx workbook ({error})") from None
    if sheet is not None:
        chosen = [title for title in sheets if key(title) == key(str(sheet))]
        if not chosen:
            raise ReadError(f"it has no sheet {sheet!r}, only {list(sheets)}")
        return sheets[chosen[0]]
    chosen = [
        title
        for title, lines in sheets.items()
        if any(marks_for(c) for line in lines for c in line.cells)
    ]
    if names and len(chosen) > 1:
        named = [
            t for t in chosen if any(set(names) <= set(map(key, line.cells)) for line in sheets[t])
        ]
        chosen = named or chosen
    if len(chosen) > 1:
        raise ReadError(f"the sheets {chosen} all hold numbers; choose one with sheet=NAME")
    return sheets[chosen[0]] if chosen else []
