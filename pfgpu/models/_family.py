"""The models of a batch's filters, which may each have parameters of their own."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pfgpu.devices import to_numpy
from pfgpu.models.base import check_model
from pfgpu.tracing.known import known


def maker_of(model: Any, names: Any) -> Callable[..., Any]:
    """What makes a model from these parameters, as keywords."""
    if dataclasses.is_dataclass(model) and not isinstance(model, type):
        maker: Any = partial(dataclasses.replace, model)
        taken, needed = [field.name for field in dataclasses.fields(model) if field.init], []
    elif callable(model) and not (hasattr(model, "sample_initial") and not isinstance(model, type)):
        maker, listed = model, inspect.signature(model).parameters.values()
        named = [p for p in listed if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        taken = [
            *(p.name for p in named),
            *(names if any(p.kind == p.VAR_KEYWORD for p in listed) else ()),
        ]
        needed = [p.name for p in named if p.default is p.empty and p.name not in names]
    else:
        raise TypeError(
            "to take parameters, the model must be a class or a function that is called with "
            f"them, or a dataclass instance; this {type(model).__name__} is neither, so pass its "
            "class"
        )
    if unknown := [name for name in names if name not in taken]:
        raise ValueError(
            f"the model has no parameter {unknown[0]!r}; "
            + (f"it has {', '.join(taken)}" if taken else "it takes none")
        )
    if needed:
        raise ValueError(f"the model needs a value for its parameter {needed[0]!r}")
    return maker


def _by_filter(name: str, value: Any) -> np.ndarray | None:
    """An array with a row for each filter, or None for a value that all share."""
    if not isinstance(value, list | tuple) and not getattr(value, "ndim", 0):
        return None
    try:
        array = to_numpy(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not len(array):
        raise TypeError(
            f"params[{name!r}] must have one real number for each filter, not {value!r}"
        )
    if array.dtype.kind == "f":
        return array.astype(np.float64)
    return array.astype(object) if array.ndim == 1 else array.copy()  # Python's ints do not wrap


class Family:
    """`filters` is how many the arrays among `params` call for, or None."""

    def __init__(self, model: Any, params: Mapping[str, Any] | None = None) -> None:
        self.given, self.params = model, params
        self.filters: int | None = None
        self._shared: dict[str, Any] = {}
        self._arrays: dict[str, np.ndarray] = {}
        self._made: dict[Any, Any] = {}
        if params is None:
            self._made[0] = model
        else:
            if not isinstance(params, Mapping):
                raise TypeError(f"params must be a dict from names to values, not {params!r}")
            self._make = maker_of(model, params)
            self.assign(params)
        check_model(self.single(0))

    def assign(self, params: Mapping[str, Any]) -> None:
        """New values for the same names."""
        rows = {name: _by_filter(name, value) for name, value in params.items()}
        self._arrays = {name: array for name, array in rows.items() if array is not None}
        self._shared = {name: params[name] for name in params if name not in self._arrays}
        lengths = {name: len(array) for name, array in self._arrays.items()}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the arrays in params must have one length, not {lengths}")
        copies = {
            name: np.array(array.tolist()) if array.dtype == object else array
            for name, array in self._arrays.items()
        }
        self.params, self._made = self._shared | copies, {}
        self.filters = next(iter(lengths.values()), None)

    def single(self, f: int) -> Any:
        """One filter's model, made from plain values."""
        f = int(f) if self._arrays else 0
        if f not in self._made:
            own = {name: np.copy(a[f]) if a.ndim > 1 else a[f] for name, a in self._arrays.items()}
            try:
                self._made[f] = self._make(**self._shared, **own)
            except Exception as error:
                if own:
                    error.add_note(f"while making filter {f}'s model, from {own}")
                raise
        return self._made[f]

    def of(self, filters: np.ndarray) -> Any:
        """One model for these filters, made from known values. That may raise Split."""
        if not self._arrays or len(filters) == 1:
            return self.single(filters[0])
        if (key := filters.tobytes()) not in self._made:
            own = {name: known(array[None, filters]) for name, array in self._arrays.items()}
            self._made[key] = self._make(**self._shared, **own)
        return self._made[key]
