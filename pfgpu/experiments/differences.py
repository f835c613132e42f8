"""Telling rows apart: the settings in which they differ, and a figure's standard error."""

from __future__ import annotations

import math
from typing import Any

import numpy as np


def mean_and_error(values: Any) -> tuple[float, float]:
    """The standard error is NaN for a single value."""
    error = np.std(values, ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return float(np.mean(values)), float(error)


def subject_keys(role: str, identity: dict[str, Any], skip: tuple[str, ...] = ()) -> dict[str, Any]:
    settings = {k: v for k, v in identity["settings"].items() if k not in skip}
    return {role: identity["name"]} | {
        f"{role}.{k}": v for k, v in {**settings, "source": identity["source"]}.items()
    }


def varying(rows: list[dict[str, Any]]) -> list[str]:
    """The keys with more than one value. A model's or resampler's own count only among its rows."""
    seen: dict[tuple[str, Any], set[str]] = {}
    for row in rows:
        for key, value in row.items():
            owner = row.get(key.partition(".")[0]) if "." in key else None
            seen.setdefault((key, owner), set()).add(repr(value))
    return list(dict.fromkeys(key for (key, _), values in seen.items() if len(values) > 1))


def sortable(value: Any) -> tuple[int, float, str]:
    return (0, value, "") if isinstance(value, int | float) else (1, 0, str(value))
