"""What each traced kernel computes, as calls of the model's methods."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from pfgpu._engines.derived import Derived
from pfgpu._errors import ModelError
from pfgpu.models import _calls
from pfgpu.models._calls import Shape
from pfgpu.tracing.graph import Trace
from pfgpu.tracing.values import where
from pfgpu.tracing.vectors import vector


class Seen(IntEnum):
    """How much there is of a step's observation."""

    ALL = 0
    PART = 1
    NOTHING = 2


@dataclass
class Recipe:
    kernel: str
    record: Callable[[Trace, Any, Any, Any, Seen], None]  # (trace, model, t, u, seen)
    shape: Shape = ()  # of the state
    observed: Shape = ()
    others: tuple[Any, ...] = ()  # the user's functions that it calls, beside the model's
    needs_all: bool = False  # whether Seen.PART's code is wrong for a whole observation


def _leaves(trace: Trace, name: str, shape: Shape) -> Any:
    if not shape:
        return trace.record(name + " 0")
    return vector([trace.record(f"{name} {k}") for k in range(shape[0])])


def _numbered(trace: Trace, name: str, items: list[Any]) -> list[Any]:
    return [trace.record(f"{name} {k}", item) for k, item in enumerate(items)]


def initial() -> Recipe:
    """Its `shape` is known once it has been traced."""
    shapes: set[Shape] = set()

    def record(trace: Trace, model: Any, *_: Any) -> None:
        recipe.shape, items = _calls.initial(model, trace)
        shapes.add(recipe.shape)
        if len(shapes) > 1:
            raise ModelError(f"the filters' states must have one shape, not {sorted(shapes)}")
        _numbered(trace, "next", items)

    recipe = Recipe("advance", record)
    return recipe


def advance(shape: Shape, observed: Shape, predict: bool, guided: bool, ahead: bool) -> Recipe:
    """Only a whole observation guides a step, or is looked ahead to."""

    def record(trace: Trace, model: Any, t: Any, u: Any, seen: Seen) -> None:
        x, terms = _leaves(trace, "state", shape), []
        z = None if seen == Seen.NOTHING else _leaves(trace, "observed", observed)
        if ahead and seen == Seen.ALL:
            boost = _calls.lookahead(model, z, x, t, u)
            terms.append(where(trace.record("resampled") != 0, -boost, 0.0))
        if predict:
            if guided and seen == Seen.ALL:
                items, ratio = _calls.guided(model, shape, z, x, t, u, trace)
                terms.append(ratio)
            else:
                items = _calls.transition(model, shape, x, t, u, trace)
            items = _numbered(trace, "next", items)
            x = vector(items) if shape else items[0]
        if z is not None:
            trace.record("weight", sum(terms, _calls.log_likelihood(model, z, x, t, u)))

    return Recipe("advance", record, shape, observed, needs_all=guided or ahead)


def lookahead(shape: Shape, observed: Shape) -> Recipe:
    def record(trace: Trace, model: Any, t: Any, u: Any, seen: Seen) -> None:
        if seen == Seen.ALL:
            x, z = _leaves(trace, "state", shape), _leaves(trace, "observed", observed)
            trace.record("weight", _calls.lookahead(model, z, x, t, u))

    return Recipe("advance", record, shape, observed, needs_all=True)


def derive(shape: Shape, derived: Derived) -> Recipe:
    def record(trace: Trace, model: Any, t: Any, u: Any, seen: Seen) -> None:
        _numbered(trace, "output", derived(model, _leaves(trace, "state", shape), t, u, trace))

    return Recipe("derive", record, shape, others=tuple(derived.functions.values()))


def backward(shape: Shape) -> Recipe:
    def record(trace: Trace, model: Any, t: Any, u: Any, seen: Seen) -> None:
        later, x = _leaves(trace, "later", shape), _leaves(trace, "state", shape)
        try:
            density = _calls.log_transition(model, later, x, t, u)
        except (ModelError, _calls.NoDensity):  # at this step, paths keep their true ancestors
            density = math.inf
        trace.record("density", density)

    return Recipe("backward", record, shape)


def seen_in(missing: np.ndarray, needs_all: bool) -> np.ndarray:
    """(steps, series) of Seen, from which components are missing."""
    seen = missing.any(axis=2).astype(int) + missing.all(axis=2)
    if not needs_all:  # fewer variants for a step
        seen[(seen == Seen.ALL) & (seen == Seen.PART).any(axis=1, keepdims=True)] = Seen.PART
    return seen
