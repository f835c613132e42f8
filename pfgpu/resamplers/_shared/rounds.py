"""B, the number of rounds that a Metropolis-family resampler runs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgpu.devices.headers import numbers_in

MOST_ROUNDS: int = numbers_in("resamplers/_shared/rounds.h").MOST_ROUNDS


@dataclass(frozen=True)
class Rounds:
    """A fixed B or, where that is None, the least B whose bias bound is within `epsilon`."""

    fixed: int | None
    epsilon: float

    def choose(self, evenness: float) -> int:
        """Mirrors `rounds_for` in rounds.h. `evenness` is mean(w) / max(w)."""
        if self.fixed is not None:
            return self.fixed
        if evenness >= 1:
            return 1
        # The 1e-9 keeps a ratio that is whole from depending on a logarithm's last bit.
        needed = math.ceil(math.log(self.epsilon) / math.log1p(-evenness) - 1e-9)
        return max(1, min(needed, MOST_ROUNDS))

    def complaint(self, rounds: Any, evenness: Any) -> str | None:
        """What to tell the user if the cap has kept B below what epsilon asks for."""
        if self.fixed is not None:
            return None
        bound = np.max(np.where(rounds == MOST_ROUNDS, bias_bound(rounds, evenness), 0), initial=0)
        if bound <= self.epsilon:
            return None
        return (
            f"B reached its cap of {MOST_ROUNDS}, so the bias bound is {bound:.3g}, not epsilon = "
            f"{self.epsilon:g}. The weights are too uneven; Systematic or Rejection has no such "
            "bias."
        )


def bias_bound(rounds: Any, evenness: Any) -> Any:
    return (1 - evenness) ** rounds
