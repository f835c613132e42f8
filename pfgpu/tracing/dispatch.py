"""How Python's operators and NumPy's functions reach traced and known values."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from pfgpu.tracing.known import Known, KnownArray, KnownNumber, by_operator, each, together
from pfgpu.tracing.operators import (
    ARITHMETIC,
    COMPARISONS,
    FUNCTIONS,
    UNARY,
    Operators,
    Untraceable,
    found_in,
    replaced,
)
from pfgpu.tracing.values import Value
from pfgpu.tracing.vectors import Vector, elementwise, lift, objects, operate, scope_in, settled

_METHODS = {"sum", "mean", "prod", "max", "min", "any", "all", "std", "var", "dot", "cumsum"}
_METHODS |= {"clip", "round", "copy", "ravel", "squeeze", "transpose", "argmax", "argmin"}


def _into_vector(call: Callable[..., Any], kwargs: dict[str, Any]) -> Any:
    """Serves out=, if that is a Vector; else gives None."""
    out = kwargs.get("out")
    out = out[0] if isinstance(out, tuple) and len(out) == 1 else out
    if not isinstance(out, Vector):
        return None
    rest = {key: value for key, value in kwargs.items() if key not in ("out", "where")}
    out[...] = np.where(kwargs["where"], call(**rest), out) if "where" in kwargs else call(**rest)
    return out


def _ufunc(self: Any, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
    name = ufunc.__name__
    if method != "__call__" or kwargs or ufunc.nout != 1:
        function = getattr(ufunc, method)
        out = _into_vector(lambda **rest: function(*args, **rest), kwargs)
        return _other(function, name, args, kwargs) if out is None else out
    if ufunc in FUNCTIONS:
        return FUNCTIONS[ufunc](*args)
    if getattr(np, name, None) is ufunc and ufunc.signature is None:
        return operate(name, *args)
    return elementwise(lambda *items: _other(ufunc, name, items, {}), *args)


def _function(self: Any, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
    if kwargs and (out := _into_vector(lambda **rest: function(*args, **rest), kwargs)) is not None:
        return out
    try:
        if function in FUNCTIONS:
            return FUNCTIONS[function](*args, **kwargs)
    except Untraceable:
        pass
    return _other(function, f"np.{function.__name__}", args, kwargs)


def _other(function: Callable[..., Any], name: str, args: Any, kwargs: dict[str, Any]) -> Any:
    """A function that has no per-particle form here."""
    scope = scope_in([*args, *kwargs.values()])
    if scope is not None:
        return scope.call(function, name, args, kwargs)
    plain = replaced((args, kwargs), _as_plain)
    result = each(function, *plain[0], **plain[1])
    if result is None and isinstance(args[0], Vector):  # it has worked in place, on a copy
        args[0][...] = plain[0][0]
    return result


def _as_plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(plain := settled(value), Vector) else plain


def _in_place(function: Callable[[Any, Any], Any]) -> Callable[[Vector, Any], Vector]:
    def method(self: Vector, other: Any) -> Vector:
        if np.shape(result := function(self, other)) != self.shape:
            raise ValueError(f"shape {np.shape(result)} does not fit in place in {self.shape}")
        self[...] = result
        return self

    return method


def _install_traced() -> None:
    methods: dict[str, Any] = {"array_ufunc": _ufunc, "array_function": _function}
    methods["matmul"] = lambda a, b: FUNCTIONS[np.matmul](a, b)
    methods["rmatmul"] = lambda a, b: FUNCTIONS[np.matmul](b, a)
    for method, name in {**ARITHMETIC, **COMPARISONS}.items():
        methods[method] = lambda a, b, name=name: operate(name, a, b)
    for method, name in ARITHMETIC.items():
        methods["r" + method] = lambda a, b, name=name: operate(name, b, a)
    for method, name in UNARY.items():
        methods[method] = lambda a, name=name: operate(name, a)
    for method, function in methods.items():
        setattr(Operators, f"__{method}__", function)
    for method in (*ARITHMETIC, "matmul"):
        setattr(Vector, f"__i{method}__", _in_place(getattr(operator, f"__{method}__")))
    for name in _METHODS:
        call = getattr(np, name)
        setattr(Operators, name, lambda *args, call=call, **kwargs: call(*args, **kwargs))
    # np.exp(np.array([a, b])) calls a.exp() and b.exp(). A __getattr__ would slow every attribute.
    for ufunc in (value for value in vars(np).values() if isinstance(value, np.ufunc)):
        setattr(Value, ufunc.__name__, lambda *args, ufunc=ufunc: ufunc(*args))


def _beside_known(args: Any) -> tuple[Any, bool]:
    """The arguments, with object arrays as what they hold, and whether a particle is in them."""
    args = replaced(args, lambda a: settled(lift(a)) if a.dtype == object else a, np.ndarray)
    return args, bool(found_in(args, Operators))


def _for_numpy(args: Any) -> Any:
    """Where particles come only in object arrays, the arguments with known values in such too.

    NumPy's own loops then record the operations that they would beside plain values. Else None.
    """
    if any(scope_in(array) for array in found_in(args, np.ndarray)):
        return None if found_in(args, Operators) else replaced(args, objects, Known)
    return None


def _known_operator(function: Callable[..., Any], reflected: bool) -> Callable[..., Any]:
    route = by_operator if function not in (operator.matmul, divmod, round) else each

    def method(*args: Any) -> Any:
        if isinstance(other := args[-1], Operators):
            return NotImplemented
        args = args[::-1] if reflected else args
        if type(other) is np.ndarray and other.dtype == object:
            return function(*(_for_numpy(args) or _beside_known(args)[0]))
        return route(function, *args)

    return method


def _known_ufunc(self: Known, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
    if len(args) == 1 and method == "__call__" and not kwargs and ufunc.nout == 1:
        return together(ufunc, self)
    if plain := _for_numpy((args, kwargs)):
        return getattr(ufunc, method)(*plain[0], **plain[1])
    (args, kwargs), traced = _beside_known((args, kwargs))
    if traced:
        return _ufunc(self, ufunc, method, *args, **kwargs)
    if "out" in kwargs or method == "at":
        self.split()
    simple = method == "__call__" and not kwargs and ufunc.nout == 1 and ufunc.signature is None
    return together(ufunc, *args) if simple else each(getattr(ufunc, method), *args, **kwargs)


def _known_function(self: Known, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
    if plain := _for_numpy((args, kwargs)):
        return function(*plain[0], **plain[1])
    (args, kwargs), traced = _beside_known((args, kwargs))
    if traced:
        return _function(self, function, types, args, kwargs)
    if "out" in kwargs:
        self.split()
    simple = function in (np.where, np.clip) and len(args) == 3 and not kwargs
    return together(function, *args) if simple else each(function, *args, **kwargs)


def _install_known() -> None:
    methods: dict[str, Any] = {"array_ufunc": _known_ufunc, "array_function": _known_function}
    functions = {name: getattr(operator, f"__{name}__") for name in (*ARITHMETIC, "matmul")}
    for name, function in {**functions, "divmod": divmod}.items():
        methods[name], methods["r" + name] = (_known_operator(function, r) for r in (False, True))
    for name in (*COMPARISONS, *UNARY):
        methods[name] = _known_operator(getattr(operator, name), False)
    for name, function in methods.items():
        setattr(Known, f"__{name}__", function)
    for function in (round, math.floor, math.ceil, math.trunc):
        rounding = lambda *args, function=function: each(function, *args)  # noqa: E731
        setattr(KnownNumber, f"__{function.__name__}__", rounding)
    for name in (*(f"i{name}" for name in functions), "setitem"):
        setattr(KnownArray, f"__{name}__", Known.split)


_install_traced()
_install_known()
