"""The checks that pfgpu's own resamplers pass, for the author of a plug-in."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from pfgpu._errors import ModelError
from pfgpu.devices import get_device, to_numpy
from pfgpu.devices.base import Array, Device
from pfgpu.devices.launch import Clock
from pfgpu.resamplers import Resampler
from pfgpu.resamplers.rng import Rng

__all__ = ["check_offspring", "check_resampler"]

_SIZES = (1, 2, 31, 33, 1000, 2**16 + 1)
_LIMIT = 5.5  # standard errors; a sound resampler fails about one check in 10,000


def check_resampler(resampler: Resampler, *, seed: int = 0, device: str = "cpu") -> None:
    """Raise an AssertionError that names the first check that the resampler fails.

    Every resampler must give `size` indices in range, repeat itself for a seed, and favour heavy
    weights. One that says it is `unbiased` must also never choose a zero weight, even at extreme
    random numbers, and pass `check_offspring`.
    """
    where, rng = get_device(device), np.random.default_rng(seed)
    for n in _SIZES:
        for (kind, weights), size in product(_patterns(n, rng), {n, n // 3 + 1, 2 * n + 1}):
            case = f"{kind} weights, N = {n}, size = {size}"
            ancestors = _draw(resampler, where, weights, size, seed, case)
            again = _draw(resampler, where, weights, size, seed, case)
            _expect((ancestors == again).all(), f"the same seed gave other ancestors on {case}")
            if resampler.unbiased:
                _expect((weights[ancestors] > 0).all(), f"it chose a zero weight on {case}")
                if n <= 1000:
                    _check_extremes(resampler, where, weights, size, case)
    weights = np.tile([1.0, 0.1], (50, 500))
    heavy = np.mean(_draw(resampler, where, weights, 1000, seed, "two levels of weight") % 2 == 0)
    _expect(heavy > 0.55, f"it ignores the weights: those with 91% of the total got {heavy:.0%}")
    if resampler.unbiased:
        check_offspring(resampler, seed=seed, device=device)


def check_offspring(
    resampler: Resampler, *, seed: int = 0, device: str = "cpu", runs: int = 2000
) -> None:
    """Raise an AssertionError unless mean offspring are size * w / sum(w), to sampling error."""
    where, rng = get_device(device), np.random.default_rng(seed)
    for (n, size), order in product(((96, 96), (100, 100), (100, 37)), ("sorted", "shuffled")):
        weights = np.sort(0.1 + rng.exponential(size=n))
        weights = weights if order == "sorted" else rng.permutation(weights)
        case = f"{order} weights, N = {n}, size = {size}"
        ancestors = _draw(resampler, where, np.tile(weights, (runs, 1)), size, rng, case)
        counts = np.array([np.bincount(row, minlength=n) for row in ancestors])
        expected = size * weights / weights.sum()
        # Sums over the lightest particles show a slight tilt that no single count would.
        by_weight = np.argsort(weights)
        summed = np.cumsum(counts[:, by_weight], axis=1), np.cumsum(expected[by_weight])
        for what, (seen, due) in {
            "particle {}": (counts, expected),
            "the particles up to rank {}": summed,
        }.items():
            least = due % 1 * (1 - due % 1)  # the variance of a whole number with this mean
            error = np.sqrt(np.maximum(seen.var(axis=0), least) / runs) + 1 / runs
            k = int(np.argmax(gaps := abs(seen.mean(axis=0) - due) / error))
            _expect(
                gaps[k] < _LIMIT,
                f"it is biased on {case}: {what.format(k)} had {seen[:, k].mean():.4f} "
                f"offspring on average, not {due[k]:.4f}, which is {gaps[k]:.1f} "
                "standard errors away",
            )


def _patterns(n: int, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    sparse = rng.random(n) * (rng.random(n) < 0.5)
    sparse[[0, -1]], sparse[n // 2] = 0, 1
    dominant = np.full(n, 1e-9)
    dominant[rng.integers(n)] = 1
    yield "random", rng.random(n) + 1e-3
    yield "equal", np.ones(n)
    yield "tied", rng.integers(1, 4, n).astype(float)
    yield "half zero", sparse
    yield "one dominant among tiny", dominant


class _ExtremeRng(Rng):
    """Its first draws hold the least or the greatest value there is, at both ends."""

    def __init__(self, device: Device, greatest: bool) -> None:
        super().__init__(device, Clock())
        self._greatest = greatest

    def _below(self, n: int, size: Any, finish: Callable[[Array], Array]) -> Any:
        def extreme(values: Array) -> Array:
            if self._calls <= 4:  # not for ever, or a rejection loop might never end
                values[:1] = values[-1:] = n - 1 if self._greatest else 0
            return finish(values)

        return super()._below(n, size, extreme)


def _check_extremes(
    resampler: Resampler, device: Device, weights: np.ndarray, size: int, case: str
) -> None:
    for greatest in (False, True):
        with device.active():
            scaled = device.xp.asarray((weights / weights.max()).astype(np.float32))
            ancestors = to_numpy(resampler.ancestors(scaled, size, _ExtremeRng(device, greatest)))
        when = f"when u is {'just under 1' if greatest else '0'}, on {case}"
        _expect(
            0 <= ancestors.min() <= ancestors.max() < len(weights),
            f"an index is out of range {when}",
        )
        _expect((weights[ancestors] > 0).all(), f"it chose a zero weight {when}")


def _draw(
    resampler: Resampler, device: Device, weights: np.ndarray, size: int, seed: Any, case: str
) -> np.ndarray:
    try:
        with device.active(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "B reached its cap")  # some patterns are meant to
            ancestors = to_numpy(resampler(device.xp.asarray(weights), size, seed))
    except ModelError as error:
        raise AssertionError(f"{error}, on {case}") from None
    _expect(
        ancestors.shape == (*weights.shape[:-1], size), f"it gave shape {ancestors.shape} on {case}"
    )
    _expect(
        0 <= ancestors.min() <= ancestors.max() < weights.shape[-1],
        f"an index is out of range on {case}",
    )
    return ancestors


def _expect(holds: Any, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)
