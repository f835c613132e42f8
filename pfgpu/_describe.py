"""A model's or a resampler's class and parameters, as text that is the same in every process."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np


def parameters(thing: Any) -> dict[str, str]:
    """Its dataclass fields or public attributes, as far as they are text, numbers or arrays."""
    values = dict(getattr(thing, "__dict__", {}))
    if dataclasses.is_dataclass(thing):
        values = {f.name: getattr(thing, f.name) for f in dataclasses.fields(thing) if f.init}
    return _described(values)


def _described(values: Mapping[str, Any]) -> dict[str, str]:
    described = {}
    for name, value in values.items():
        if name.startswith("_"):
            continue
        if value is None or isinstance(value, str):
            described[name] = repr(value)
        elif isinstance(value, int | float | np.number | np.ndarray | list | tuple):
            with suppress(TypeError, ValueError):
                array = np.asarray(value, "<f8")
                digest = hashlib.sha256(array.tobytes()).hexdigest()[:12]
                described[name] = (
                    f"array {array.shape} {digest}" if array.ndim else repr(float(array))
                )
    return described


def describe(role: str, thing: Any) -> dict[str, str]:
    return {role: type(thing).__name__} | {f"{role}.{k}": v for k, v in parameters(thing).items()}


def describe_params(params: Mapping[str, Any] | None) -> dict[str, str]:
    return {f"params.{name}": text for name, text in _described(params or {}).items()}
