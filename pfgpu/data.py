"""Reading observations from a file."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

__all__ = ["read_observations"]


def read_observations(
    path: str | os.PathLike[str],
    columns: str | int | Sequence[str | int] | None = None,
    *,
    time: str | int | Sequence[str | int] | None = None,
    check_time: bool = True,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    blank_rows: str | None = None,
    missing: Sequence[float | str] | None = None,
    where: Mapping[Any, Any] | None = None,
) -> np.ndarray:
    """A CSV, TSV, whitespace, xlsx or npy file as float64: (T,) for one column, else (T, m).

    Missing values are NaN. Where a file can be read in two ways, a ValueError names the line and
    the option that settles it.

    Args:
        columns: Names, in any letter case, or positions from 0. By default, all but the time.
        time: The time column, or columns such as year and month, if not found by themselves.
        check_time: Whether to refuse times that go back, repeat or skip a step.
        delimiter, decimal, encoding, sheet: Worked out from the file unless given.
        blank_rows: "skip" or "missing", for a file with no time column to tell.
        missing: Further values that mean a gap, such as [-99.99, "M"].
        where: The rows to keep, such as {"site": "south"}.
    """
    from pfgpu._reading.series import read_series  # here, to keep `import pfgpu` quick

    chosen = (
        [columns] if isinstance(columns, str | int) else None if columns is None else list(columns)
    )
    return read_series(
        Path(path).expanduser(),
        chosen,
        time=time,
        check_time=check_time,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        blank_rows=blank_rows,
        missing=missing,
        where=where,
    ).values
