"""A mixture of other distributions, for clutter and outliers."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from pfgpu.distributions._joint import as_distribution, shape_of, summed
from pfgpu.distributions.base import Distribution, parameter, unless_missing
from pfgpu.distributions.categorical import Categorical
from pfgpu.tracing.scope import Scope
from pfgpu.tracing.values import where
from pfgpu.tracing.vectors import lift, operate

__all__ = ["Mixture"]


class Mixture(Distribution):
    """A draw from `components[k]`, with probability `weights[k]`. The weights must sum to 1.

    The components have one shape, and a vector comes whole from one of them. A tuple or a plain
    value is a component too, as it is when a model returns it.
    """

    def __init__(self, weights: Any, components: Any) -> None:
        if not isinstance(components, list | tuple) or not components:
            raise TypeError(
                f"Mixture's components must be a list of distributions, not {components!r}"
            )
        self._weights = parameter(weights)
        if (shape := getattr(self._weights, "shape", ())) != (len(components),):
            raise ValueError(
                f"Mixture needs one weight for each of its {len(components)} components, not shape "
                f"{shape}"
            )
        self._choice = _Choice(self._weights)
        self._components = [as_distribution(part, "Mixture") for part in components]
        if len(shapes := set(map(shape_of, self._components))) > 1:
            raise ValueError(
                f"Mixture's components must have one shape, not {sorted(shapes)}; for a separate "
                "choice in each reading, give each a Mixture of its own"
            )
        self.event_shape = shapes.pop()

    def sample(self, rng: Any, size: Any = None) -> Any:
        if size is None:
            choice, draws = (
                self._choice.sample(rng),
                [part.sample(rng) for part in self._components],
            )
        else:
            shape = np.broadcast_shapes(size, self.event_shape)
            choice = self._choice.sample(rng, shape[: len(shape) - len(self.event_shape)])
            choice = np.reshape(choice, (*np.shape(choice), *[1] * len(self.event_shape)))
            draws = [part.sample(rng, shape) for part in self._components]
        chosen, choose = (
            draws[0],
            functools.partial(operate, "where") if isinstance(rng, Scope) else where,
        )
        for k, draw in enumerate(draws[1:], 1):
            chosen = choose(choice == k, draw, chosen)
        return chosen

    def log_prob(self, z: Any) -> Any:
        z = lift(z)
        with np.errstate(all="ignore"):
            terms = [
                self._whole(part.log_prob(z), z) + np.log(weight)
                for weight, part in zip(self._weights, self._components, strict=True)
            ]
            if len(terms) <= 2:
                total = functools.reduce(np.logaddexp, terms)
            else:  # about the largest, whose exp cannot underflow
                top = np.clip(functools.reduce(np.maximum, terms), -1e37, 1e37)
                total = (
                    np.log(functools.reduce(np.add, (np.exp(term - top) for term in terms))) + top
                )
        return unless_missing(z, total)

    def _whole(self, terms: Any, z: Any) -> Any:
        """A vector of independent components gives a term for each."""
        if not self.event_shape or getattr(terms, "shape", ()) != z.shape:
            return terms
        return terms.sum(axis=-1) if isinstance(terms, np.ndarray) else summed(terms)


class _Choice(Categorical):
    _name, _parameter = "Mixture", "list of weights"
