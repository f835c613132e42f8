"""The rank-normalised split R-hat and bulk ESS of Vehtari et al. (2021), for (chains, draws)."""

from __future__ import annotations

import math

import numpy as np

from pfgpu.tracing.special import normal_quantile

_FEWEST_DRAWS = 4


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Equal draws, which rejections leave, share their mean rank."""
    _, which, counts = np.unique(draws, return_inverse=True, return_counts=True)
    share = (np.cumsum(counts) - (counts - 1) / 2 - 3 / 8) / (draws.size + 1 / 4)
    scores = normal_quantile(np.log(np.minimum(share, 1 - share))) * np.where(share > 0.5, -1, 1)
    return scores[which].reshape(draws.shape)


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """Within chains, and the estimate of the whole that counts their disagreement too."""
    n, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    return within, within * (n - 1) / n + chains.mean(axis=1).var(ddof=1)


def r_hat(draws: np.ndarray) -> float:
    if draws.shape[1] < _FEWEST_DRAWS:
        return math.nan
    halves = _halves(draws)
    if not np.ptp(halves, axis=1).any():
        return math.inf
    pairs = (_variances(_normal_scores(own)) for own in (halves, abs(halves - np.median(halves))))
    return max(math.sqrt(whole / within) if within > 1e-20 else 0.0 for within, whole in pairs)


def ess(draws: np.ndarray) -> float:
    if draws.shape[1] < _FEWEST_DRAWS or not np.ptp(draws):
        return math.nan
    chains = _normal_scores(_halves(draws))
    n, (within, whole) = chains.shape[1], _variances(chains)
    power = abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n)) ** 2
    rho = 1 - (within - np.fft.irfft(power)[:, :n].mean(axis=0) / n) / whole
    rho[0] = 1
    # Geyer's rule: sums of neighbouring lags, while they stay positive, and made to fall.
    pairs = rho[: max((n - 1) // 2, 1) * 2].reshape(-1, 2).sum(axis=1)
    kept = int((pairs <= 0).argmax()) if (pairs <= 0).any() else len(pairs) - 1
    last = rho[2 * kept] if pairs[kept] >= 0 else max(rho[2 * kept], 0)
    tau = 2 * np.minimum.accumulate(pairs[:kept]).sum() - 1 + last
    return float(chains.size / max(tau, 1 / math.log10(chains.size)))
