"""The model that IF2 filters: the user's, with parameters of its own in each particle."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgpu.inference._transforms import Interval
from pfgpu.models import _calls
from pfgpu.models._calls import Shape
from pfgpu.models.base import Model
from pfgpu.tracing.scope import SCOPE
from pfgpu.tracing.surroundings import made_ready

COOLING_ITERATIONS = 50


@dataclass(frozen=True)
class Search:
    """What all searches share."""

    make: Callable[..., Any]
    shape: Shape  # of the user's state
    intervals: dict[str, Interval]
    sizes: dict[str, float]  # of the first perturbations
    initial: frozenset[str]
    cooling: float
    steps: int


class Swarm(Model):
    """The state is the parameters, on the unconstrained scale, and then the user's state.

    One filter runs through all iterations. Each takes steps + 1 values of t, and at the first of
    those every particle draws x[0] afresh from its own parameters.
    """

    def __init__(self, search: Search, /, **values: Any) -> None:
        self._search = search
        self._start = [values.pop(name) for name in search.intervals]
        self._fixed = values

    @contextmanager
    def _model(self, free: Any) -> Iterator[Any]:
        search, scope = self._search, SCOPE.get()
        assert scope is not None
        values = {
            name: own.value(x)
            for (name, own), x in zip(search.intervals.items(), free, strict=False)
        }
        with made_ready(
            self, scope.reach, getattr(search.make, "func", search.make), tables=not scope.open
        ):
            model = search.make(**self._fixed, **values)
        with made_ready(model, scope.reach, tables=not scope.open):
            yield model

    def _state(self, x: Any) -> Any:
        count = len(self._start)
        return x[count:] if self._search.shape else x[count]

    def sample_initial(self, rng: Any) -> Any:
        return *self._start, *[0.0] * math.prod(self._search.shape)

    def sample_transition(self, x: Any, t: int, u: Any, rng: Any) -> Any:
        search = self._search
        iteration, t = (t - 1) // (search.steps + 1), (t - 1) % (search.steps + 1)
        starting = bool(t == 0)
        cooled = np.exp(
            (iteration + t / search.steps) * (math.log(search.cooling) / COOLING_ITERATIONS)
        )
        free = [
            own + rng.draw("normal") * (cooled * size)
            if starting or name not in search.initial
            else own
            for own, (name, size) in zip(x, search.sizes.items(), strict=False)
        ]
        with self._model(free) as model:
            if starting:
                return *free, *_calls.initial(model, rng)[1]
            return *free, *_calls.transition(model, search.shape, self._state(x), t, u, rng)

    def log_likelihood(self, z: Any, x: Any, t: int, u: Any) -> Any:
        with self._model(x) as model:
            return _calls.log_likelihood(
                model, z, self._state(x), (t - 1) % (self._search.steps + 1), u
            )
