"""Per-particle scalars and vectors, and how Python's and NumPy's operators reach them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

from pfgpu._errors import ModelError
from pfgpu.tracing.special import log_poisson

if TYPE_CHECKING:
    from pfgpu.tracing.scope import Scope

NUMBER = (int, float, np.integer, np.floating, np.bool_)
FUNCTIONS: dict[Any, Callable[..., Any]] = {}  # NumPy's functions, for these types

# Operations that are not NumPy ufuncs, on numbers or arrays.
ARRAY_OPERATIONS: dict[str, Callable[..., Any]] = {
    "where": np.where,
    "log_poisson": log_poisson,
    "real": lambda x: x * 1.0,
    "dot": lambda *ab: sum(a * b for a, b in zip(ab[::2], ab[1::2], strict=True)),
}
ARITHMETIC = {
    "add": "add",
    "sub": "subtract",
    "mul": "multiply",
    "truediv": "divide",
    "floordiv": "floor_divide",
    "mod": "remainder",
    "pow": "power",
    "and": "bitwise_and",
    "or": "bitwise_or",
    "xor": "bitwise_xor",
}
COMPARISONS = {
    "lt": "less",
    "le": "less_equal",
    "gt": "greater",
    "ge": "greater_equal",
    "eq": "equal",
    "ne": "not_equal",
}
_UNARY = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}
_METHODS = {"sum", "mean", "prod", "max", "min", "any", "all", "std", "var", "dot", "cumsum"}
_METHODS |= {"clip", "round", "copy", "ravel", "squeeze", "transpose", "argmax", "argmin"}


#: Set while model code may hold plain arrays with one value a particle. It turns them into Values.
LIFTER: ContextVar[Callable[[Any], Any] | None] = ContextVar("lifter", default=None)


class Observed(np.float64):
    """A component of the observation on the array path, where it is an ordinary number."""


class Untraceable(TypeError):
    """The model does something that cannot be done for one particle at a time."""


class Operators:
    """Sends every operator and NumPy function to `apply`, once for each component."""

    __slots__ = ()
    __hash__ = None  # type: ignore[assignment]

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" or kwargs or ufunc.nout != 1:
            return _other(getattr(ufunc, method), name, args, kwargs)
        if ufunc in FUNCTIONS:
            return FUNCTIONS[ufunc](*args)
        if getattr(np, name, None) is ufunc and ufunc.signature is None:
            return operate(name, *args)
        return elementwise(lambda *items: _other(ufunc, name, items, {}), *args)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        try:
            if function in FUNCTIONS:
                return FUNCTIONS[function](*args, **kwargs)
        except Untraceable:
            pass
        return _other(function, f"np.{function.__name__}", args, kwargs)

    def __matmul__(self, other: Any) -> Any:
        return FUNCTIONS[np.matmul](self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return FUNCTIONS[np.matmul](other, self)


def _install_operators() -> None:
    for method, name in {**ARITHMETIC, **COMPARISONS}.items():
        setattr(Operators, f"__{method}__", lambda a, b, name=name: operate(name, a, b))
    for method, name in ARITHMETIC.items():
        setattr(Operators, f"__r{method}__", lambda a, b, name=name: operate(name, b, a))
    for method, name in _UNARY.items():
        setattr(Operators, f"__{method}__", lambda a, name=name: operate(name, a))
    for name in _METHODS:
        call = getattr(np, name)
        setattr(Operators, name, lambda *args, call=call, **kwargs: call(*args, **kwargs))


_install_operators()


class Value(Operators):
    """One number for each particle."""

    __slots__ = ("scope",)
    scope: Scope

    def __bool__(self) -> bool:
        raise Untraceable("`if` on a value that differs between particles; use np.where")

    def __float__(self) -> float:
        raise Untraceable(
            "a particle's value is used as one Python number; use np's functions, not math's, and "
            "np.zeros_like(x), not np.zeros, for a vector to fill in"
        )

    def __round__(self, decimals: int = 0) -> Any:
        return FUNCTIONS[np.round](self, decimals)

    def __index__(self) -> int:
        raise Untraceable("a particle's value indexes something that is not an array of the model")

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        kind = np.dtype(dtype).kind
        if kind not in "biuf":
            raise Untraceable(f"astype({np.dtype(dtype)})")
        return self != 0 if kind == "b" else apply("real" if kind == "f" else "whole", self)


# np.exp(np.array([a, b])) calls a.exp() and b.exp(). A __getattr__ would slow every attribute.
for _ufunc in (value for value in vars(np).values() if isinstance(value, np.ufunc)):
    setattr(Value, _ufunc.__name__, lambda *args, ufunc=_ufunc: ufunc(*args))


class Vector(Operators):
    """An array, usually of one axis, whose items are Values or plain numbers."""

    __slots__ = ("items",)

    def __init__(self, items: np.ndarray) -> None:
        self.items = items

    @property
    def shape(self) -> tuple[int, ...]:
        return self.items.shape

    @property
    def ndim(self) -> int:
        return self.items.ndim

    @property
    def size(self) -> int:
        return self.items.size

    @property
    def T(self) -> Vector:
        return Vector(self.items.T)

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Any]:
        return map(wrap, self.items)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, Value):
            return wrap(self.items[key])
        n = len(self)
        require_index(key, n)
        position, chosen = apply("whole", key) % n, self[0]
        for k in range(1, n):
            chosen = operate("where", position == k, self[k], chosen)
        return chosen

    def __setitem__(self, key: Any, value: Any) -> None:
        items = objects(value)
        self.items[key] = items if items.ndim else items[()]

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("the truth value of a vector is ambiguous; use np.where, any or all")
        return bool(self.items.flat[0])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        scope = scope_in(self)
        array = np.array(self.items.tolist()) if scope is None else scope.as_array(self)
        return array if dtype is None else array.astype(dtype)

    def __repr__(self) -> str:
        return f"Vector({self.items.tolist()})"

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return elementwise(
            lambda a: (a if isinstance(a, Value) else np.array(a)[()]).astype(dtype), self
        )

    def reshape(self, *shape: Any) -> Any:
        return wrap(self.items.reshape(*shape))

    def flatten(self) -> Any:
        return wrap(self.items.flatten())


SCALAR = (Value, *NUMBER)
_LIFTED = (Operators, *NUMBER)


def vector(items: Any, shape: tuple[int, ...] = (-1,)) -> Any:
    """A Vector of these scalars; for shape (), the one scalar."""
    return wrap(np.fromiter(items, object).reshape(shape))


def wrap(items: Any) -> Any:
    if not isinstance(items, np.ndarray):
        return items
    return Vector(items) if items.ndim else items[()]


def lift(value: Any) -> Any:
    """A number, a Value, a Vector, or an array with no particles in it."""
    if isinstance(value, _LIFTED):
        return value
    if isinstance(value, list | tuple):
        parts = [lift(part) for part in value]
        if not any(isinstance(part, Operators | Observed) for part in parts):
            return lift(np.array(parts))
        items = [objects(part) for part in parts]
        if len({item.shape for item in items}) > 1:
            raise ValueError(f"cannot make one array of shapes {[item.shape for item in items]}")
        return vector((x for item in items for x in item.flat), (len(items), *items[0].shape))
    if (lifter := LIFTER.get()) is not None and isinstance(lifted := lifter(value), Operators):
        return lifted
    if hasattr(value, "__cuda_array_interface__"):
        return value
    array = np.asarray(value)
    if array.dtype == object and all(isinstance(x, SCALAR) for x in array.flat):
        return wrap(array)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"expected real numbers, not {value!r}")
    return array if array.ndim else array[()]


def objects(value: Any) -> np.ndarray:
    """Anything array-like as an object array of scalars."""
    if not isinstance(value, Operators):
        value = lift(value)
    if isinstance(value, Vector):
        return value.items
    if isinstance(value, SCALAR):
        return np.fromiter([value], object, 1).reshape(())
    return np.asarray(value).astype(object)


def elementwise(function: Callable[..., Any], *args: Any) -> Any:
    """Call `function` on scalars, broadcasting its arguments as NumPy would."""
    for argument in args:
        if not isinstance(argument, SCALAR):
            together = np.broadcast(*map(objects, args))
            return vector([function(*items) for items in together], together.shape)
    return function(*args)


def operate(name: str, *args: Any) -> Any:
    return elementwise(lambda *items: apply(name, *items), *args)


def apply(name: str, *args: Any) -> Any:
    """One operation on scalars, or on plain arrays."""
    for argument in args:
        if isinstance(argument, Value):
            return argument.scope.apply(name, args)
    result = (ARRAY_OPERATIONS.get(name) or getattr(np, name))(*args)
    return result[()] if isinstance(result, np.ndarray) else result


def where(condition: Any, a: Any, b: Any) -> Any:
    return apply("where", condition, a, b)


def require(condition: Any, complaint: str) -> None:
    """Stop the filter with `complaint` unless the condition holds for every particle."""
    if isinstance(condition, Value):
        condition.scope.require(condition, complaint)
    elif not (condition if isinstance(condition, NUMBER) else condition.all()):
        raise ModelError(complaint)


def require_index(index: Any, length: int) -> None:
    if index.scope.is_condition(index):
        raise Untraceable("a condition as an index; use astype(int)")
    require((index > -length - 1) & (index < length), "an index is NaN or out of range")


def scope_in(value: Any) -> Scope | None:
    """The scope of the first Value anywhere inside `value`."""
    if isinstance(value, Value):
        return value.scope
    if isinstance(value, Vector):
        value = value.items
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if isinstance(value, list | tuple):
        return next((scope for item in value if (scope := scope_in(item)) is not None), None)
    return None


def _other(function: Callable[..., Any], name: str, args: Any, kwargs: dict[str, Any]) -> Any:
    """A function that has no per-particle form here."""
    scope = scope_in([*args, *kwargs.values()])
    if scope is not None:
        return scope.call(function, name, args, kwargs)
    plain = replaced((args, kwargs), np.asarray)
    return function(*plain[0], **plain[1])


def replaced(value: Any, replace: Callable[[Any], Any]) -> Any:
    """A copy of nested arguments, with `replace` applied to each Value and Vector."""
    if isinstance(value, Operators):
        return replace(value)
    if isinstance(value, dict):
        return {key: replaced(item, replace) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(replaced(item, replace) for item in value)
    return value
