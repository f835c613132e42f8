"""Calling a model's methods and checking what they return, on either path."""

from __future__ import annotations

from typing import Any

from pfgpu.distributions._joint import as_distribution, shape_of
from pfgpu.models.base import Model, writes
from pfgpu.tracing.scope import Scope
from pfgpu.tracing.values import Value, objects

Shape = tuple[int, ...]  # () for a scalar, or (d,)


def _call(model: Any, method: str, *args: Any) -> Any:
    """The class need not derive from Model."""
    own = getattr(model, method, None)
    returned = own(*args) if own else getattr(Model, method)(model, *args)
    if returned is None:
        raise TypeError(f"the model's {method} returned None; is a `return` missing?")
    return returned


def _components(value: Any, method: str, rng: Scope) -> tuple[Shape, list[Any]]:
    if isinstance(value, Value):
        return (), [value]
    items = objects(as_distribution(value, method).sample(rng))
    if items.ndim > 1 or not items.size:
        raise ValueError(f"the model's {method} must give a scalar or a vector, not {items.shape}")
    return items.shape, list(items.flat)


def initial(model: Any, rng: Scope) -> tuple[Shape, list[Any]]:
    return _components(_call(model, "sample_initial", rng), "initial", rng)


def transition(model: Any, shape: Shape, x: Any, t: int, u: Any, rng: Scope) -> list[Any]:
    given, items = _components(_call(model, "sample_transition", x, t, u, rng), "transition", rng)
    if given != shape and {given, shape} != {(), (1,)}:
        raise ValueError(f"the model's state has shape {shape}, but its transition gives {given}")
    return items


def log_likelihood(model: Any, z: Any, x: Any, t: int, u: Any) -> Any:
    terms = _call(model, "log_likelihood", z, x, t, u)
    if isinstance(terms, Value):
        return terms
    # Summing here unasked would let observations with too many columns pass.
    if (items := objects(terms)).size != 1:
        raise ValueError(
            f"the model's log_likelihood must give shape (), not {items.shape}, for an observation "
            f"of shape {objects(z).shape}; use np.sum if its components are independent"
        )
    return items.flat[0]


def observation(model: Any, x: Any, t: int, u: Any, rng: Scope) -> tuple[Shape, list[Any]]:
    if not writes(model, "observation"):
        raise TypeError(f"to simulate observations, {type(model).__name__} must define observation")
    return _components(_call(model, "observation", x, t, u), "observation", rng)


def observation_shape(model: Any, x: Any, t: int, u: Any) -> Shape:
    return shape_of(as_distribution(_call(model, "observation", x, t, u), "observation"))
