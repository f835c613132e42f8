"""NumPy's functions, on one particle's scalars and vectors."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from pfgpu.tracing.known import each
from pfgpu.tracing.operators import FUNCTIONS, Operators, Untraceable, replaced
from pfgpu.tracing.scope import SCOPE, Reach
from pfgpu.tracing.values import Value, apply, where
from pfgpu.tracing.vectors import (
    Vector,
    elementwise,
    lift,
    objects,
    operate,
    scope_in,
    settled,
    vector,
    wrap,
)


def _implements(*functions: Any) -> Callable[[Any], Any]:
    def register(implementation: Any) -> Any:
        FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def _plain(options: dict[str, Any]) -> None:
    if any(value is not None for value in options.values()):
        raise Untraceable(f"the options {list(options)}")


def _components(a: Any) -> np.ndarray:
    """The items of a vector. On a scalar, the caller can only have meant across particles."""
    if not isinstance(a := lift(a), Vector):
        raise Untraceable("a function of all particles together")
    return a.items


def _rearranging(function: Any) -> Callable[..., Any]:
    """Functions that only move a vector's items about, which NumPy can do on object arrays."""

    def call(*args: Any, **kwargs: Any) -> Any:
        args, kwargs = replaced((args, kwargs), _components)
        result = function(*args, **kwargs)
        return [wrap(part) for part in result] if isinstance(result, list) else wrap(result)

    return call


def _joining(function: Any) -> Callable[..., Any]:
    return lambda arrays, *rest, **options: wrap(
        function([*map(objects, arrays)], *rest, **options)
    )


FUNCTIONS[np.append] = lambda a, b, axis=None: wrap(np.append(objects(a), objects(b), axis))
FUNCTIONS[np.atleast_1d] = lambda a: wrap(np.atleast_1d(objects(a)))
_function: Any
for _function in (np.stack, np.hstack, np.concatenate):
    FUNCTIONS[_function] = _joining(_function)
for _function in (
    *(np.reshape, np.ravel, np.transpose, np.squeeze, np.expand_dims, np.flip, np.roll, np.split),
    *(np.diag, np.tile, np.repeat, np.delete, np.shape, np.ndim, np.size, np.outer, np.trace),
):
    FUNCTIONS[_function] = _rearranging(_function)


@_implements(np.vstack)
def _vstack(arrays: Any) -> Any:
    parts = [objects(a) for a in arrays]
    scalars = any(part.ndim == 0 for part in parts)  # on arrays, these would be rows of particles
    return wrap(np.hstack(parts) if scalars else np.vstack(parts))


@_implements(np.copy)
def _copy(a: Any, **options: Any) -> Any:
    return elementwise(lambda x: x.scope.apply("copy", (x,)) if isinstance(x, Value) else x, a)


@_implements(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, **options: Any) -> Any:
    _plain(options)
    if isinstance(a, Vector):
        filled = vector([fill_value] * a.size, a.shape)
    else:
        filled = apply("where", a == a, fill_value, fill_value)
    return filled if dtype is None else filled.astype(dtype)


FUNCTIONS[np.zeros_like] = FUNCTIONS[np.empty_like] = lambda a, *r, **k: _full_like(a, 0.0, *r, **k)
FUNCTIONS[np.ones_like] = lambda a, *rest, **options: _full_like(a, 1.0, *rest, **options)


@_implements(np.where)
def _where(condition: Any, *choices: Any) -> Any:
    if len(choices) != 2:
        raise Untraceable("np.where with one argument")
    return operate("where", condition, *choices)


@_implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = operate("where", condition, choice, default)
    return default


@_implements(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, **options: Any) -> Any:
    low, high = options.pop("min", a_min), options.pop("max", a_max)
    _plain(options)
    a = a if low is None else operate("maximum", a, low)
    return a if high is None else operate("minimum", a, high)


@_implements(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    return operate("rint", a * 10.0**decimals) / 10.0**decimals


@_implements(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, **options: Any) -> Any:
    _plain(options)
    xs, ys, scope = settled(lift(xp)), settled(lift(fp)), scope_in(x)
    if scope is None or isinstance(xs, Operators) or isinstance(ys, Operators):
        raise Untraceable("np.interp through points that differ between particles")
    if xs.ndim != 1 or xs.shape != ys.shape or not len(xs):
        raise ValueError(f"np.interp needs two tables of one length, not {xs.shape} and {ys.shape}")
    y = elementwise(
        lambda v: scope.interpolate(v, xs, ys) if isinstance(v, Value) else np.interp(v, xs, ys), x
    )
    y = y if left is None else operate("where", x < xs[0], left, y)
    return y if right is None else operate("where", x > xs[-1], right, y)


def dot(a: Any, b: Any) -> Any:
    """The sum of products of two sequences of scalars, as one operation."""
    return apply("dot", *[x for pair in zip(a, b, strict=True) for x in pair]) if len(a) else 0.0


@_implements(np.matmul)
def _matmul(a: Any, b: Any) -> Any:
    if not any(isinstance(settled(lift(v)), Operators) for v in (a, b)):
        return each(np.matmul, settled(lift(a)), settled(lift(b)))
    a, b = objects(a), objects(b)
    if not (a.ndim in (1, 2) and b.ndim in (1, 2) and a.shape[-1] == b.shape[0]):
        raise ValueError(f"@ cannot multiply shapes {a.shape} and {b.shape}")
    rows, columns = np.atleast_2d(a).tolist(), np.atleast_2d(b.T).tolist()
    return vector([dot(r, c) for r in rows for c in columns], a.shape[:-1] + b.shape[1:])


@_implements(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = objects(a), objects(b)
    return _matmul(a, b) if a.ndim and b.ndim else operate("multiply", wrap(a), wrap(b))


@_implements(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    if isinstance(a := settled(lift(a)), Operators):
        raise Untraceable("np.linalg.solve with a matrix that differs between particles")
    return _matmul(np.linalg.inv(a), b)


def _reduction(combine: Callable[[list[Any]], Any]) -> Callable[..., Any]:
    def call(a: Any, axis: Any = None, *rest: Any, keepdims: bool = False, **options: Any) -> Any:
        _plain(options | dict(zip(("dtype", "out", "keepdims"), rest, strict=False)))
        items = _components(a)
        moved = items.reshape(-1) if axis is None else np.moveaxis(items, axis, -1)
        shape = np.sum(np.zeros(items.shape), axis, keepdims=True).shape if keepdims else None
        rows = moved.reshape(-1, moved.shape[-1]).tolist()
        return vector([combine(row) for row in rows], shape or moved.shape[:-1])

    return call


def _fold(name: str, *start: Any) -> Callable[[list[Any]], Any]:
    return lambda items: functools.reduce(lambda a, b: apply(name, a, b), items, *start)


def total(items: Any) -> Any:
    """The sum of a sequence of scalars, counting True as 1."""
    return _fold("add", 0.0)(items)


FUNCTIONS[np.sum] = _reduction(total)
FUNCTIONS[np.mean] = _reduction(lambda items: total(items) / len(items))
FUNCTIONS[np.prod] = _reduction(_fold("multiply", 1.0))
FUNCTIONS[np.max] = FUNCTIONS[np.amax] = _reduction(_fold("maximum"))
FUNCTIONS[np.min] = FUNCTIONS[np.amin] = _reduction(_fold("minimum"))
FUNCTIONS[np.any] = _reduction(_fold("logical_or", False))
FUNCTIONS[np.all] = _reduction(_fold("logical_and", True))


def _variance(items: list[Any]) -> Any:
    mean = total(items) / len(items)
    gaps = [item - mean for item in items]
    return dot(gaps, gaps) / len(items)


def _first(better: str) -> Callable[[list[Any]], Any]:
    def position(items: list[Any]) -> Any:
        best, place = items[0], 0
        for k, item in enumerate(items[1:], 1):
            taken = apply(better, item, best) | ((item != item) & (best == best))
            best, place = where(taken, item, best), where(taken, k, place)
        return place.astype(int) if isinstance(place, Value) else place

    return position


def _in_full_reach(implementation: Callable[..., Any]) -> Callable[..., Any]:
    """ArrayModel says why the reach that a function needs must never be lowered."""

    def call(*args: Any, **kwargs: Any) -> Any:
        if (scope := SCOPE.get()) is None or scope.open or scope.reach < Reach.EVERYTHING:
            raise Untraceable("not within reach")
        return implementation(*args, **kwargs)

    return call


FUNCTIONS[np.var] = _in_full_reach(_reduction(_variance))
FUNCTIONS[np.std] = _in_full_reach(_reduction(lambda items: apply("sqrt", _variance(items))))
FUNCTIONS[np.argmin] = _in_full_reach(_reduction(_first("less")))
FUNCTIONS[np.argmax] = _in_full_reach(_reduction(_first("greater")))


def _assigning(target: Any, key: Any, values: Any) -> None:
    if not isinstance(target, Vector):
        raise Untraceable("putting a particle's value into a plain array")
    target[key] = values


FUNCTIONS[np.copyto] = lambda dst, src, where=True: _assigning(dst, ..., np.where(where, src, dst))
FUNCTIONS[np.putmask] = lambda a, mask, values: np.copyto(a, values, where=mask)
FUNCTIONS[np.fill_diagonal] = lambda a, val: _assigning(a, np.diag_indices(min(a.shape)), val)


@_implements(np.cumsum)
def _cumsum(a: Any, axis: Any = None, **options: Any) -> Any:
    _plain(options)
    return wrap(np.cumsum(_components(a * 1.0), axis))


@_implements(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and (
        ord not in (1, 2, np.inf) or (_components(x).ndim > 1 and axis is None)
    ):
        raise Untraceable(f"np.linalg.norm with ord={ord}")
    if ord in (1, np.inf):
        return FUNCTIONS[np.sum if ord == 1 else np.max](abs(x), axis, keepdims=keepdims)
    return _reduction(lambda items: apply("sqrt", dot(items, items)))(x, axis, keepdims=keepdims)
