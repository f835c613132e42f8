"""A choice among a few cases."""

from __future__ import annotations

from itertools import accumulate
from typing import Any

import numpy as np

from pfgpu.distributions.base import Univariate, parameter
from pfgpu.distributions.counts import on_counts
from pfgpu.tracing.values import Value, where

__all__ = ["Categorical"]


class Categorical(Univariate):
    """k from 0 to len(p) - 1, with probability p[k]. The probabilities must sum to 1."""

    _parameter = "p"

    def __init__(self, p: Any) -> None:
        p = parameter(p)
        if isinstance(p, Value) or len(p.shape) != 1 or not len(p):
            raise ValueError(
                f"{self._name or 'Categorical'}'s p must be a vector with one probability for each "
                "case"
            )
        super().__init__(*p)

    def _check(self, *p: Any) -> None:
        for probability in p:
            self._require(probability >= 0, f"{self._parameter} has a negative or NaN entry")
        self._require(abs(sum(p) - 1) < 1e-4, f"{self._parameter} does not sum to 1")

    def _sample(self, rng: Any, *p: Any) -> Any:
        sums = list(accumulate(p))
        # Counting only the sums below the total means a last case of probability 0 is never drawn.
        u = rng.draw("uniform") * sums[-1]
        return sum((where((u >= s) & (s < sums[-1]), 1.0, 0.0) for s in sums[:-1]), u * 0)

    def _log_prob(self, z: Any, *p: Any) -> Any:
        chosen = p[0]
        for k in range(1, len(p)):
            chosen = where(z == k, p[k], chosen)
        return on_counts(z, len(p) - 1, np.log(chosen))
