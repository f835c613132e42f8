"""Influenza in a boarding school, 1978: a simulator, with no transition density.

The counts in data/influenza.csv are from the British Medical Journal, 4 March 1978. The model and
its parameters are from King and Ionides's course on simulation-based inference.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

import pfgpu
from pfgpu.distributions import Binomial, Poisson


@dataclass
class Epidemic(pfgpu.Model):
    """The state is the number susceptible, infectious, and in bed. Rates are per day."""

    infection_rate: float = 0.00450602
    bed_rate: float = 1.70349
    recovery_rate: float = 512 / 1540
    reporting: float = 0.886159
    substeps: int = 12

    def initial(self) -> Any:
        return 762, 1, 0

    def sample_transition(self, x: Any, t: int, u: Any, rng: Any) -> Any:
        def leaving(count: Any, rate: Any) -> Any:
            return Binomial(count, -np.expm1(rate * (-1 / self.substeps))).sample(rng)

        def substep(k: Any, state: Any) -> Any:
            susceptible, infectious, in_bed = state
            infected = leaving(susceptible, self.infection_rate * infectious)
            bedded = leaving(infectious, self.bed_rate)
            recovered = leaving(in_bed, self.recovery_rate)
            return (
                susceptible - infected,
                infectious + infected - bedded,
                in_bed + bedded - recovered,
            )

        return pfgpu.repeat(self.substeps, substep, x)

    def observation(self, x: Any, t: int, u: Any) -> Any:
        return Poisson(self.reporting * x[2] + 1e-6)
