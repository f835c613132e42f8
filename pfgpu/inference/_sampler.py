"""PMMH's iterations: all chains' proposals are one batch of filters."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pfgpu.inference._chains import ACCEPTED, COLLAPSED, REFUSED, REJECTED, Chains
from pfgpu.inference._likelihood import Likelihood
from pfgpu.inference._priors import Prior

FIRST_PARTICLES, MOST_PARTICLES = 256, 2**17
_WALK = 2.562  # over the root of the dimension: Sherlock et al. (2015), for a noisy likelihood
_TAILS = 5  # degrees of freedom of the independent proposals
_NOISE = 1.35  # the log-likelihood's standard deviation that N is chosen for
_NOISE_FILTERS = 96
_CANDIDATES, _MOST_CANDIDATES = 16, 200  # for each chain's start
_WINDOWS = 10  # of warm-up, after each of which the proposal is fitted anew
_EXPLORING = 4  # windows in which steps have all sizes
_SIZING = (3, 5, 8)  # windows after which N is chosen


@dataclass
class Sampler:
    prior: Prior
    likelihood: Likelihood
    warmup: int
    automatic: bool  # whether N is to be chosen

    def start(self, key: int, count: int, n: int, given: dict[str, np.ndarray]) -> Chains:
        """What is not `given` is, for each chain, the best of a few draws from the prior."""
        rng, names = np.random.default_rng([key, 0]), list(self.prior.intervals)
        spread = np.subtract(*np.quantile(self.prior.draw(rng, 400), [0.84, 0.16], axis=0)) / 2
        points, best, found = (
            np.zeros((count, len(names))),
            np.full(count, -np.inf),
            np.zeros(count),
        )
        for k in range(_MOST_CANDIDATES if len(given) < len(names) else 10):
            if np.isfinite(best).all() and (k >= _CANDIDATES or len(given) == len(names)):
                break
            # A vague prior's draws are mostly absurd, so some are near the middle of the scale.
            tried = rng.uniform(-2, 2, points.shape) if k % 4 == 3 else self.prior.draw(rng, count)
            for name, values in given.items():
                tried[:, names.index(name)] = self.prior.intervals[name].free(values)
            log_prior, log_likelihood = self._evaluate(tried, n, rng)
            better = log_prior + log_likelihood > best
            points[better], found[better] = tried[better], log_likelihood[better]
            best[better] = (log_prior + log_likelihood)[better]
        if not np.isfinite(best).all():
            self._refuse_start(len(given) == len(names))
        root = np.diag(
            np.clip(
                spread,
                1e-12,
                [2 if own.bounds else np.inf for own in self.prior.intervals.values()],
            )
        )
        rows = (
            points[None],
            found[None],
            np.zeros((1, count), np.int8),
            np.zeros((1, count), bool),
        )
        return Chains(key, 0, n, *rows, points.mean(axis=0), root, 0.0)

    def _refuse_start(self, given: bool) -> None:
        where = "at `start`" if given else f"at any of {_MOST_CANDIDATES} draws from the prior"
        if error := self.likelihood.error:
            error.add_note(f"PMMH could not start: the model does not run {where}")
            raise error
        raise ValueError(
            f"PMMH could not start: no particle explains the data {where}. Pass a better `start`, "
            "or more n_particles."
        )

    def _evaluate(
        self, points: np.ndarray, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        log_prior = self.prior.log_density(points)
        return log_prior, self.likelihood(self.prior.values(points), n, rng, log_prior > -np.inf)

    def advance(self, chains: Chains) -> Chains:
        """One iteration. `chains` stays valid, so that an interrupt loses only this one."""
        i, rng = chains.done + 1, np.random.default_rng([chains.key, chains.done + 1])
        current, (count, d) = chains.points[i - 1], chains.points.shape[1:]
        noise = rng.standard_normal((count, d)) @ chains.root.T
        jumped: Any = rng.random(count) < chains.jump_share
        size: Any = _WALK / math.sqrt(d)
        if i <= self.warmup * _EXPLORING // _WINDOWS:
            size = size * 10 ** rng.uniform(-2 if i <= self.warmup // 5 else -1, 0.3, (count, 1))
        far = chains.centre + noise * np.sqrt(_TAILS / rng.chisquare(_TAILS, (count, 1)))
        proposed: Any = np.where(jumped[:, None], far, current + size * noise)

        both = np.concatenate([proposed, current])
        distance = (np.linalg.solve(chains.root, (both - chains.centre).T) ** 2).sum(axis=0)
        log_offer = (
            -(_TAILS + d) / 2 * np.log1p(distance / _TAILS) * np.concatenate([jumped, jumped])
        )
        new, old = (self.prior.log_density(both) - log_offer).reshape(2, count)
        log_likelihood = self.likelihood(
            self.prior.values(proposed), chains.n_particles, rng, new > -np.inf
        )
        accepted = new + log_likelihood > old + chains.log_likelihood[i - 1] - rng.exponential(
            size=count
        )

        chains.points[i] = np.where(accepted[:, None], proposed, current)
        chains.log_likelihood[i] = np.where(accepted, log_likelihood, chains.log_likelihood[i - 1])
        outcomes = np.where(accepted, ACCEPTED, REJECTED)
        outcomes[(log_likelihood == -np.inf) & (new > -np.inf)] = COLLAPSED
        outcomes[np.isnan(log_likelihood)] = REFUSED
        chains.outcomes[i], chains.jumped[i] = outcomes, jumped
        chains = replace(chains, done=i)
        window = i * _WINDOWS // self.warmup if i <= self.warmup else 0
        if window and window > (before := (i - 1) * _WINDOWS // self.warmup):
            self._fit_proposal(chains, window)
            if self.automatic and any(before < k <= window for k in _SIZING):
                self._choose_particles(chains, rng)
        return chains

    def _fit_proposal(self, chains: Chains, window: int) -> None:
        recent = slice(chains.done // 2 + 1, chains.done + 1)
        points, accepted, jumped = (
            chains.points[recent],
            chains.outcomes[recent] == ACCEPTED,
            chains.jumped[recent],
        )
        d, moves = points.shape[2], accepted.sum()
        # About each chain's own mean, so that one stuck elsewhere does not spoil all steps.
        gaps = (points - points.mean(axis=0)).reshape(-1, d)
        cov, old = gaps.T @ gaps / max(len(gaps), 1), chains.root @ chains.root.T
        if moves > 2 * d and (np.diag(cov) > 0).all():
            chains.root = np.linalg.cholesky(
                (moves * cov + d * np.diag(np.diag(cov))) / (moves + d)
            )
        elif len(points) >= 10:
            chains.root = np.linalg.cholesky(old / 9)
        if len(points):
            chains.centre = np.median(points.reshape(-1, d), axis=0)
        if window == _WINDOWS and jumped.any() and not jumped.all():
            # Where the posterior is near enough to that shape, a jump is worth many steps.
            chains.jump_share = (
                0.75 if accepted[jumped].mean() > accepted[~jumped].mean() / 2 else 0.1
            )
        elif window > _EXPLORING:
            chains.jump_share = 0.3

    def noise(self, chains: Chains, point: np.ndarray, n: int, rng: np.random.Generator) -> float:
        """The log-likelihood's standard deviation there, or inf if many filters collapse."""
        count = chains.points.shape[1]
        values = self.prior.values(np.tile(point, (count, 1)))
        found = np.concatenate(
            [self.likelihood(values, n, rng) for _ in range(-(-_NOISE_FILTERS // count))]
        )
        finite = found[np.isfinite(found)]
        return float(finite.std(ddof=1)) if len(finite) >= 0.9 * len(found) else math.inf

    def typical_point(self, chains: Chains) -> np.ndarray:
        """The recent draw that is nearest to their middle."""
        points = chains.points[chains.done // 2 : chains.done + 1].reshape(-1, len(chains.centre))
        return points[
            (np.linalg.solve(chains.root, (points - np.median(points, axis=0)).T) ** 2)
            .sum(axis=0)
            .argmin()
        ]

    def _choose_particles(self, chains: Chains, rng: np.random.Generator) -> None:
        n, point = chains.n_particles, self.typical_point(chains)
        for _ in range(3):
            if 1.2 <= (noise := self.noise(chains, point, n, rng)) <= 1.5:
                break
            wanted = n * min(max((noise / _NOISE) ** 2, 0.25), 4)  # the variance goes as 1 / N
            before, n = n, min(max(16 * round(wanted / 16), 16), MOST_PARTICLES)
            if n == before:
                break
        if n != chains.n_particles:  # an estimate from fewer particles may be far too high
            found = self._evaluate(chains.points[chains.done], n, rng)[1]
            np.copyto(chains.log_likelihood[chains.done], found, where=np.isfinite(found))
            chains.n_particles = n
