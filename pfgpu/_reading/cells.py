"""What a cell's text means."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

_MISSING_WORDS = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing"}
_MARKS_ALONE = re.compile(r"\*+|-+|\?+|\.+|…|:")
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d{4}[- ]?[QWM]\d\d?|\d\d?:\d\d"
    r"|(\d\d?[- ])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[- ]\d+(, \d+)?)"
    r"([T :][\d:.+\- ]*([AP]M|Z|UTC)?)?",
    re.IGNORECASE,
)
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'"}
    | dict.fromkeys("\ufeff\u200b\u200e\u200f")
    | {chr(ord(c) + 0xFEE0): c for c in "0123456789+-."}  # full-width forms
)


class Native(str):
    """A number that a spreadsheet stored as a number, so that its decimal mark is not in doubt."""


class Gap(str):
    """A word that the user has said means a missing value."""


class QuotedMark(str):
    """A mark such as "." in quotation marks, which is how R writes a name, and never a gap."""


class Line(NamedTuple):
    number: int  # in the file, from 1
    cells: list[str]  # none for an empty line

    @property
    def filled(self) -> int:
        """The number of cells up to the last that is not empty."""
        count = len(self.cells)
        while count and not self.cells[count - 1]:
            count -= 1
        return count


class ReadError(ValueError):
    """The message gets the file's name put in front of it."""


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = cell.translate(_LOOKALIKES).replace("\u00a0", " ").replace("\u202f", " ")
    return cell.strip()


def key(name: str) -> str:
    """A column's name, as it is compared."""
    return " ".join(unicodedata.normalize("NFKC", tidy(name)).casefold().strip("'\"").split())


def is_missing(cell: str) -> bool:
    return isinstance(cell, Gap) or cell.casefold() in _MISSING_WORDS or is_mark(cell)


def is_mark(cell: str) -> bool:
    return bool(_MARKS_ALONE.fullmatch(cell))


def is_datum(cell: str) -> bool:
    """A number or a date."""
    return bool(marks_for(cell)) or is_date(cell)


def _bare(cell: str) -> str:
    """Without the marks that keep a spreadsheet from reformatting a number."""
    return cell[2:-1] if cell.startswith('="') else cell.strip("'")


@lru_cache(maxsize=4096)
def marks_for(cell: str) -> str:
    """The decimal marks with which the cell is a number: "", ".", "," or both."""
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(_bare(cell)))


def is_date(cell: str) -> bool:
    return not marks_for(cell) and bool(_DATE.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether it looks like data, as opposed to a name or a remark."""
    return bool(cell) and (is_datum(cell) or is_missing(cell))


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str | None) -> str:
    """The one mark that fits all these (line, cell) pairs."""
    certain: dict[str, tuple[int, str]] = {}
    doubtful = None
    for line, cell in cells:
        if isinstance(cell, Native) or not ("." in cell or "," in cell):
            continue
        if len(marks := marks_for(cell)) == 1:
            certain.setdefault(marks, (line, cell))
        elif marks and ("," in cell or delimiter == ";"):
            doubtful = doubtful or (line, cell)
    if len(certain) == 2:
        raise ReadError(
            (
                "line {} has {!r}, with a decimal point, but line {} has {!r}, with a decimal comma"
            ).format(*certain["."], *certain[","])
        )
    if doubtful and not certain:
        raise ReadError(
            "line {}: {!r} could have a decimal mark or a thousands separator; say which mark is "
            "the decimal one, with decimal='.' or decimal=','".format(*doubtful)
        )
    return next(iter(certain), ".")


def number(cell: str, decimal: str) -> float | None:
    """NaN for a missing value, and None for text."""
    if isinstance(cell, Native):
        return float(cell)
    if decimal not in marks_for(cell):
        return math.nan if is_missing(cell) else None
    digits = re.sub(rf"[^\d{decimal}eEdD+-]", "", _bare(cell))
    return float(digits.replace(",", ".").lower().replace("d", "e"))
