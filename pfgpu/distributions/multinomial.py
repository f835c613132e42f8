"""Counts of several cases."""

from __future__ import annotations

from itertools import accumulate
from typing import Any

import numpy as np

from pfgpu.distributions.base import Distribution, FromGenerator, parameter
from pfgpu.distributions.categorical import Categorical
from pfgpu.distributions.counts import on_counts
from pfgpu.tracing.known import Known
from pfgpu.tracing.operators import Operators
from pfgpu.tracing.scope import Scope
from pfgpu.tracing.values import apply, missing_in, require, where
from pfgpu.tracing.vectors import lift, objects, vector

__all__ = ["Multinomial"]


class Multinomial(Distribution):
    """How many of `n` trials fall to each case. The probabilities `p` must sum to 1.

    A partly missing observation is scored by its marginal.
    """

    def __init__(self, n: Any, p: Any) -> None:
        self._n, self._p = parameter(n), _Cases(p)._parameters
        if getattr(self._n, "shape", ()):
            raise ValueError(f"Multinomial's n must be one number, not of shape {self._n.shape}")
        whole = (abs(self._n) == np.floor(self._n)) & (self._n < np.inf)
        require(whole, "Multinomial's n is negative or not a whole number")
        self.event_shape = (len(self._p),)

    def sample(self, rng: Any, size: Any = None) -> Any:
        inside = isinstance(rng, Scope)
        if inside and size is not None:
            raise TypeError("inside a model, Multinomial.sample takes no size")
        if not inside:
            shape = np.broadcast_shapes(() if size is None else size)
            rng = FromGenerator(rng, shape, self._n, *self._p)
        # Each case is a binomial share of what the earlier ones have left.
        tails = list(accumulate(self._p[::-1]))[::-1]
        left, counts = self._n, []
        for p, tail, later in zip(self._p, tails, tails[1:], strict=False):
            scale = 1 / where(tail > 0, tail, 1.0)
            counts.append(
                rng.draw("binomial", left, p * scale, where(tail > 0, later * scale, 1.0))
            )
            left = left - counts[-1]
        return (
            vector([*counts, left]) if inside else np.stack(np.broadcast_arrays(*counts, left), -1)
        )

    def log_prob(self, z: Any) -> Any:
        z = lift(z)
        if (shape := getattr(z, "shape", ())[-1:]) != self.event_shape:
            raise ValueError(f"Multinomial scores shape {self.event_shape}, not {shape}")
        counts = list(
            objects(z) if isinstance(z, Operators | Known) else np.moveaxis(z * 1.0, -1, 0)
        )
        n, rest, unseen, total = self._n, self._n, 0.0, 0.0
        # Independent Poisson counts, given their sum. The missing ones count as one case.
        with np.errstate(all="ignore"):
            for count, p in zip(counts, self._p, strict=True):
                term = on_counts(count, np.inf, apply("log_poisson", count, n * p, count - n * p))
                if missing_in(count) is not None:
                    gap = count != count
                    term, count = where(gap, 0.0, term), where(gap, 0.0, count)
                    unseen = unseen + where(gap, n * p, 0.0)
                total, rest = total + term, rest - count
            last = on_counts(rest, np.inf, apply("log_poisson", rest, unseen, rest - unseen))
            return total + last - apply("log_poisson", n, n, 0.0)


class _Cases(Categorical):
    _name = "Multinomial"
