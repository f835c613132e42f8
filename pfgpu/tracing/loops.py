"""`pfgpu.repeat`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pfgpu._arguments import whole_number
from pfgpu.tracing.indexing import Table
from pfgpu.tracing.known import each
from pfgpu.tracing.operators import Operators, Untraceable
from pfgpu.tracing.scope import SCOPE
from pfgpu.tracing.surroundings import Place, standing_in
from pfgpu.tracing.vectors import objects, vector

_MOST_PASSES = 2**24  # k is exact in float32 up to here


def repeat(count: Any, body: Callable[[Any, Any], Any], value: Any) -> Any:
    """`for k in range(count): value = body(k, value)`, as a real loop in the kernel.

    `value` is a scalar, a vector, or a tuple of them, and keeps its shape. `count` may depend on
    `t`, `u` and parameters, but not on the particle. `k` may index a table, `u` or `z`. Draws
    inside are fresh at each pass. Loops nest, and outside a model this is the loop above.
    """
    if isinstance(count, Operators):
        raise TypeError(
            "repeat's count cannot differ between particles; repeat the most that any needs, and "
            "use np.where to leave the others as they are"
        )
    count = each(lambda number: whole_number("repeat's count", number, 0, _MOST_PASSES), count)
    if not callable(body):
        raise TypeError(f"repeat's body must be a function of k and the value, not {body!r}")
    scope, shapes = SCOPE.get(), None

    def on_scalars(k: Any, items: list[Any]) -> list[Any]:
        cells = [Place(cell, "") for cell in getattr(body, "__closure__", None) or ()]
        before = [cell.get() for cell in cells]
        arrays = (
            (cell, old) for cell, old in zip(cells, before, strict=True) if type(old) is np.ndarray
        )
        with standing_in([(cell, array.view(Table)) for cell, array in arrays]):  # for k to index
            result = _checked(body(k, _built(value, iter(items))), shapes)
        if any(cell.get() is not old for cell, old in zip(cells, before, strict=True)):
            raise Untraceable(
                "repeat's body assigns to a variable outside it; carry it in the value"
            )
        return _scalars(result)

    if scope is not None:
        shapes = _shapes(value)
        if (items := scope.loop(count, on_scalars, _scalars(value))) is not None:
            return _built(value, iter(items))
    for k in range(count):
        value = _checked(body(k, value), shapes)
    return value


def _shapes(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_shapes(part) for part in value]
    if (items := objects(value)).ndim:  # a vector may come back as a tuple of its components
        return [_shapes(part) for part in items]
    return ()


def _checked(result: Any, shapes: Any) -> Any:
    if result is None:
        raise TypeError("repeat's body returned None; is a `return` missing?")
    if shapes is not None and _shapes(result) != shapes:
        before, after = (_text(form) for form in (shapes, _shapes(result)))
        raise ValueError(f"repeat's body must keep its value's shape, {before}, and gives {after}")
    return result


def _text(shapes: Any) -> str:
    try:
        return str(np.shape(shapes)[:-1])
    except ValueError:
        return f"a tuple of {', '.join(map(_text, shapes))}"


def _scalars(value: Any) -> list[Any]:
    if isinstance(value, tuple | list):
        return [item for part in value for item in _scalars(part)]
    return list(objects(value).flat)


def _built(like: Any, items: Iterator[Any]) -> Any:
    if isinstance(like, tuple | list):
        parts = [_built(part, items) for part in like]
        return getattr(like, "_make", type(like))(parts)
    shape = objects(like).shape
    return vector([next(items) for _ in np.ndindex(shape)], shape)
