"""The `np` that a model's code sees when plain NumPy will not do.

NumPy has no hook for np.array([a, b]), np.zeros(2) or np.min([a, b]). Here they give one particle's
vectors. Outside a model's method, as in another thread, everything is NumPy's own.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, wraps
from types import ModuleType
from typing import Any

import numpy as np

from pfgpu.tracing.indexing import fillable
from pfgpu.tracing.known import Known, each
from pfgpu.tracing.operators import Operators, found_in
from pfgpu.tracing.scope import SCOPE
from pfgpu.tracing.vectors import Vector, lift, objects, wrap

_MAKERS = "zeros ones empty eye identity zeros_like ones_like empty_like copy arange linspace"
_REDUCTIONS = (
    "sum prod mean min max amin amax any all median std var ptp argmin argmax average "
    "count_nonzero nansum nanmean nanmin nanmax sort cumsum"
)
_ON_LISTS = "dot outer clip where trace"


def _maker(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    return fillable(each(function, *args, **kwargs))


def _full(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    if len(args) == 2 and isinstance(args[1], Operators):
        return wrap(np.broadcast_to(objects(args[1]), args[0]).copy())
    return _maker(function, args, kwargs)


def _array(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    if not found_in(args[:1], Operators):
        made = each(function, *args, **kwargs)
        return made if args and made is args[0] else fillable(made)
    value, dtype = lift(args[0]), args[1] if len(args) > 1 else kwargs.get("dtype")
    if dtype is not None and dtype is not object:
        conditions = not found_in(args[0], Vector) or np.dtype(dtype).kind != "f"
        if conditions or function is np.array:
            value = value.astype(dtype)
    return np.copy(value) if function is np.array else value


def _on_lists(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    lifted = (lift(a) if found_in(a, Operators | Known) else a for a in args)
    return function(*lifted, **kwargs)


def _reduction_on_arrays(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """With no axis given, a reduction of several rows of particles is meant for each particle."""
    several = len(args) == 1 and (
        found_in(args[0], Operators) if isinstance(args[0], list | tuple) else
        isinstance(args[0], np.ndarray) and args[0].ndim > 1
    )  # fmt: skip
    if several and "axis" not in kwargs and isinstance(rows := lift(args[0]), Vector):
        return function(rows, **kwargs)
    return function(*args, **kwargs)


@cache
def _ways() -> dict[Any, tuple[Any, Any]]:
    """For each function: the way to call it on one particle's values, and on real arrays."""
    ways: dict[Any, tuple[Any, Any]] = {
        getattr(np, n): (_on_lists, None) for n in _ON_LISTS.split()
    }
    ways |= {getattr(np, name): (_maker, None) for name in _MAKERS.split()}
    ways |= {np.array: (_array, None), np.asarray: (_array, None), np.full: (_full, None)}
    reductions = [*(getattr(np, name) for name in _REDUCTIONS.split()), np.linalg.norm]
    ways |= dict.fromkeys(reductions, (_on_lists, _reduction_on_arrays))
    ways[np.diag] = (lambda *call: fillable(_on_lists(*call)), None)
    return ways


@cache
def _function(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        way = None if (scope := SCOPE.get()) is None else _ways()[function][scope.open]
        return function(*args, **kwargs) if way is None else way(function, args, kwargs)

    return call


class _Module(ModuleType):
    def __init__(self, module: ModuleType) -> None:
        super().__init__(module.__name__)
        self.__wrapped__ = module

    def __getattr__(self, name: str) -> Any:
        return proxy_for(getattr(self.__wrapped__, name))


_MODULES = {id(module): _Module(module) for module in (np, np.linalg)}


def proxy_for(value: Any) -> Any:
    """What stands in for NumPy or one of its functions. Anything else is itself."""
    if isinstance(value, ModuleType):
        return _MODULES.get(id(value), value)
    is_numpys = callable(value) and (getattr(value, "__module__", None) or "").startswith("numpy")
    return _function(value) if is_numpys and value.__hash__ and value in _ways() else value
