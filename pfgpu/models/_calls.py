"""Calling a model's methods and checking what they return, on either path."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pfgpu.distributions._joint import Deterministic, Independent, as_distribution, shape_of, summed
from pfgpu.models.base import Model, writes
from pfgpu.tracing.indexing import Table
from pfgpu.tracing.operators import replaced
from pfgpu.tracing.scope import SCOPE, Reach, Scope
from pfgpu.tracing.values import Value, require
from pfgpu.tracing.vectors import objects, vector

Shape = tuple[int, ...]  # () for a scalar, or (d,)
_UNMATCHED = (
    "a component that is a plain expression in the transition must be the same one in the "
    "proposal, and the other way round"
)


class NoDensity(TypeError):
    """The model's transition can only be drawn from."""


def _call(model: Any, method: str, *args: Any) -> Any:
    """The class need not derive from Model."""
    own, args = getattr(model, method, None), indexable(args)
    returned = own(*args) if own else getattr(Model, method)(model, *args)
    if returned is None:
        raise TypeError(f"the model's {method} returned None; is a `return` missing?")
    return returned


def indexable(args: Any) -> Any:
    """With the arrays in `u` as tables, where the scope reaches that far."""
    scope = SCOPE.get()
    if scope is None or scope.open or scope.reach < Reach.EVERYTHING:
        return args
    return replaced(args, lambda array: array.view(Table), np.ndarray)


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
    _check_shape(shape, given, "transition")
    return items


def _check_shape(shape: Shape, given: Shape, method: str) -> None:
    if given != shape and {given, shape} != {(), (1,)}:
        raise ValueError(f"the model's state has shape {shape}, but its {method} gives {given}")


def log_likelihood(model: Any, z: Any, x: Any, t: int, u: Any) -> Any:
    return _one_term(_call(model, "log_likelihood", z, x, t, u), "log_likelihood", z)


def lookahead(model: Any, z: Any, x: Any, t: int, u: Any) -> Any:
    own = np.copy(z) if objects(z).ndim else z  # the model may change its arguments in place
    return _one_term(_call(model, "lookahead", np.copy(x), own, t, u), "lookahead", z)


def _one_term(terms: Any, method: str, z: Any) -> Any:
    if isinstance(terms, Value):
        return terms
    # Summing here unasked would let observations with too many columns pass.
    if (items := objects(terms)).size != 1:
        raise ValueError(
            f"the model's {method} must give shape (), not {items.shape}, for an observation "
            f"of shape {objects(z).shape}; use np.sum if its components are independent"
        )
    return items.flat[0]


def require_density(model: Any, purpose: str) -> None:
    if not writes(model, "transition"):
        raise NoDensity(
            f"{purpose} needs the transition's density, and {type(model).__name__} is a simulator: "
            "it has sample_transition, but no transition method that returns a distribution"
        )


def _pieces(distribution: Any, items: list[Any]) -> list[tuple[Any, Any]]:
    """Each independent part with its share of `items`. Plain expressions come one at a time."""
    if isinstance(distribution, Deterministic):
        values = objects(distribution.sample(None)).flat
        return [(Deterministic(value), item) for value, item in zip(values, items, strict=True)]
    if not isinstance(distribution, Independent):
        return [(distribution, vector(items, shape_of(distribution)))]
    pieces = []
    for part in distribution.parts:
        count = math.prod(shape_of(part))
        pieces += _pieces(part, items[:count])
        items = items[count:]
    return pieces


def _log_density(distribution: Any, items: list[Any]) -> tuple[Any, list[Any]]:
    """Of its random components; and for each component its plain expression, or None."""
    terms, plain = [], []
    for part, own in _pieces(distribution, items):
        if isinstance(part, Deterministic):
            plain.append(part.sample(None))
        else:
            terms.append(summed(part.log_prob(own)))
            plain += [None] * objects(own).size
    return sum(terms[1:], terms[0]) if terms else 0.0, plain


def _transition_of(model: Any, x: Any, t: int, u: Any) -> Any:
    distribution = as_distribution(_call(model, "transition", np.copy(x), t, u), "transition")
    _check_shape(objects(x).shape, shape_of(distribution), "transition")
    return distribution


def log_transition(model: Any, new: Any, x: Any, t: int, u: Any) -> Any:
    log_density, plain = _log_density(_transition_of(model, x, t, u), list(objects(new).flat))
    for k, expression in enumerate(plain):
        if expression is not None:
            raise NoDensity(
                f"component {k} of the transition is a plain expression, with no density"
            )
    return log_density


def guided(
    model: Any, shape: Shape, z: Any, x: Any, t: int, u: Any, rng: Scope
) -> tuple[list[Any], Any]:
    """A draw from the proposal, and the log of transition over proposal at it."""
    z = np.copy(z) if objects(z).ndim else z
    proposal = as_distribution(_call(model, "proposal", np.copy(x), z, t, u), "proposal")
    given, items = _components(proposal, "proposal", rng)
    _check_shape(shape, given, "proposal")
    above, expected = _log_density(_transition_of(model, x, t, u), items)
    below, proposed = _log_density(proposal, items)
    scale = sum(map(abs, objects(x).flat)) if any(a is not None for a in expected) else 0.0
    for a, b in zip(expected, proposed, strict=True):
        require((a is None) == (b is None), _UNMATCHED)
        if a is not None:  # to within rounding, since it may be written in another order
            require(abs(a - b) <= (abs(a) + scale) * 1e-6, _UNMATCHED)
    return items, above - below


def observation(model: Any, x: Any, t: int, u: Any, rng: Scope) -> tuple[Shape, list[Any]]:
    if not writes(model, "observation"):
        raise TypeError(f"to simulate observations, {type(model).__name__} must define observation")
    return _components(_call(model, "observation", x, t, u), "observation", rng)


def observation_shape(model: Any, x: Any, t: int, u: Any) -> Shape:
    return shape_of(as_distribution(_call(model, "observation", x, t, u), "observation"))
