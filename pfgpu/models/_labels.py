"""A model's `state_names` and `state_angles`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any


@dataclass(frozen=True)
class Labels:
    names: tuple[str, ...] | None
    periods: tuple[float, ...] | None  # for each component, with 0 where it is no angle


def labels_of(model: Any, components: int) -> Labels:
    names = _names(getattr(model, "state_names", None), components)
    angles = getattr(model, "state_angles", None)
    if angles is not None and not isinstance(angles, Mapping):
        raise TypeError(
            "state_angles must be a dict from a component's name or position to its period, such "
            f"as {{'heading': 2 * np.pi}}, not {angles!r}"
        )
    periods = [0.0] * components
    for key, period in (angles or {}).items():
        position = _position(key, names, components)
        if isinstance(period, bool) or not (
            isinstance(period, Real) and 0 < float(period) < math.inf
        ):
            raise ValueError(
                f"state_angles[{key!r}] must be a positive, finite period, not {period!r}"
            )
        if periods[position]:
            raise ValueError(f"state_angles gives component {position} twice")
        periods[position] = float(period)
    return Labels(names, tuple(periods) if angles else None)


def _names(given: Any, components: int) -> tuple[str, ...] | None:
    if given is None:
        return None
    try:
        names = (given,) if isinstance(given, str) else tuple(given)
    except TypeError:
        names = (None,)
    if isinstance(given, set | frozenset) or not all(
        isinstance(name, str) and name for name in names
    ):
        raise TypeError(
            f"state_names must be a tuple of strings, none of them empty, not {given!r}"
        )
    if len(names) != components:
        raise ValueError(
            f"state_names has {len(names)} name{'s' * (len(names) != 1)}, but the state has "
            f"{components} component{'s' * (components != 1)}"
        )
    if len(set(names)) < len(names):
        raise ValueError(f"state_names must all differ, not be {names}")
    return tuple(map(str, names))


def _position(key: Any, names: tuple[str, ...] | None, components: int) -> int:
    if isinstance(key, str) and key in (names or ()):
        return (names or ()).index(key)
    if (
        isinstance(key, Integral)
        and not isinstance(key, bool)
        and -components <= int(key) < components
    ):
        return int(key) % components
    known = f"one of state_names, {names}, or " if names else "in state_names or "
    raise ValueError(f"state_angles has {key!r}, which is not {known}a position below {components}")
