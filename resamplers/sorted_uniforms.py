"""A plug-in resampler: multinomial, with the uniforms drawn already sorted."""

from typing import Any

import numpy as np

from pfgpu.resamplers import Resampler


class SortedUniforms(Resampler):
    """The running sums of exponentials, over their total, are sorted uniforms."""

    unbiased = True

    def ancestors(self, weights: Any, size: int, rng: Any) -> Any:
        sums = np.cumsum(2**-53 - np.log1p(-rng.random(size + 1)))  # never all zero
        cdf = np.cumsum(weights, dtype=np.float64)
        targets = np.minimum(sums[:-1] / sums[-1], 1 - 2**-52) * cdf[-1]  # even after rounding
        return np.searchsorted(cdf, targets, side="right")  # so never a zero weight
