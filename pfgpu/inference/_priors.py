"""A prior over named parameters, on their unconstrained scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pfgpu.distributions import Distribution, Mixture
from pfgpu.distributions.base import Univariate
from pfgpu.inference._transforms import Interval


def _support(distribution: Any) -> tuple[float, float] | None:
    if isinstance(distribution, Mixture):
        parts: Any = [_support(part) for part in distribution._components]
        return None if None in parts else (min(p[0] for p in parts), max(p[1] for p in parts))
    return (
        distribution._support(*distribution._parameters)
        if isinstance(distribution, Univariate)
        else None
    )


def described(distribution: Any) -> str:
    if isinstance(distribution, Mixture):
        return (
            f"Mixture({distribution._weights.tolist()}, "
            f"{list(map(described, distribution._components))})"
        )
    return repr(distribution)


class Prior:
    """Points are (count, parameters) arrays."""

    def __init__(self, prior: Any) -> None:
        if not isinstance(prior, Mapping) or not prior:
            raise TypeError(
                "prior must be a dict from names to distributions, such as "
                f"{{'q': LogNormal(0, 1)}}, not {prior!r}"
            )
        self.distributions, self.intervals = dict(prior), {}
        for name, distribution in prior.items():
            if not isinstance(distribution, Distribution):
                raise TypeError(
                    f"prior[{name!r}] must be a pfgpu distribution, not {distribution!r}"
                )
            if distribution.event_shape or (support := _support(distribution)) is None:
                raise ValueError(
                    f"prior[{name!r}] must be one of pfgpu's continuous distributions of a single "
                    f"number, and this {type(distribution).__name__} is not"
                )
            self.intervals[name] = Interval(*map(float, support))

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        with np.errstate(all="ignore"):
            return {
                name: own.value(points[..., k])
                for k, (name, own) in enumerate(self.intervals.items())
            }

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """With the Jacobian. It is -inf where a value rounds to its bound."""
        total = np.zeros(len(points))
        with np.errstate(all="ignore"):
            for k, (name, value) in enumerate(self.values(points).items()):
                interval = self.intervals[name]
                term = self.distributions[name].log_prob(value) + interval.log_jacobian(
                    points[:, k]
                )
                total += np.where(interval.holds(value) & np.isfinite(term), term, -np.inf)
        return total

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        columns = [
            own.free(self.distributions[name].sample(rng, count))
            for name, own in self.intervals.items()
        ]
        # A very vague prior draws values that round to its bounds.
        return np.nan_to_num(np.stack(columns, axis=1), posinf=30, neginf=-30)
