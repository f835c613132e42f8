"""What IF2 returns, and when not to trust it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from pfgpu._plot import BLUE, new_figure
from pfgpu.inference._likelihood import Likelihood, log_mean_exp
from pfgpu.inference._swarm import Search
from pfgpu.result import import_pandas

_FRESH_FILTERS = 10  # for each search
_LEADERS, _WANTED_ERROR = 4, 0.2
_NEAR_BEST, _AS_GOOD = 3.0, 1.0  # in log-likelihood
_APART = 25  # standard deviations of a swarm
_MOST_ERROR = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class IF2Result:
    """Attributes:
    params: Of the best search, with the fixed ones.
    log_likelihood, log_likelihood_se: There, from fresh filters with no perturbations. They are
        NaN in the result of an interrupted fit.
    searches: (searches,) for each name, and for "log_likelihood" and "log_likelihood_se".
    trace: (searches, iterations) for each name: the swarm's mean after each iteration. Its
        "log_likelihood" is the perturbed filter's, which is not the model's.
    warnings: Why not to trust the fit, if there is any reason.
    """

    params: dict[str, Any]
    log_likelihood: float
    log_likelihood_se: float
    searches: dict[str, np.ndarray]
    trace: dict[str, np.ndarray]
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name} {x:.5g}" for name, x in self.params.items() if isinstance(x, Real)
        )
        return (
            f"IF2Result({values}; log_likelihood {self.log_likelihood:.2f} ± "
            f"{self.log_likelihood_se:.2f})"
        )

    def to_pandas(self) -> Any:
        """A DataFrame of where each search ended. Needs pandas."""
        return import_pandas().DataFrame(self.searches).rename_axis("search")

    def plot(self) -> Any:
        """A matplotlib Figure of the searches converging, with the best in colour."""
        return self._draw(new_figure())

    def _draw(self, figure: Any) -> Any:
        columns = min(len(self.trace), 3 if len(self.trace) != 4 else 2)
        rows = -(-len(self.trace) // columns)
        figure.set_layout_engine("constrained")
        figure.set_size_inches(3.4 * columns, 0.4 + 2.4 * rows)
        best = int(np.nan_to_num(self.searches["log_likelihood"], nan=-np.inf).argmax())
        for k, (name, own) in enumerate(self.trace.items(), 1):
            panel, iterations = figure.add_subplot(rows, columns, k), np.arange(1, own.shape[1] + 1)
            panel.plot(iterations, own.T, color="0.7", linewidth=0.7)
            panel.plot(iterations, own[best], color=BLUE)
            panel.set_xlabel("iteration")
            panel.set_ylabel(
                "perturbed log-likelihood" if name == "log_likelihood" else name, parse_math=False
            )
            if (
                name == "log_likelihood" and (finite := own[np.isfinite(own)]).size
            ):  # the first are far below
                low, high = np.quantile(finite, 0.1), finite.max()
                panel.set_ylim(low - 0.5 * (high - low) - 1, high + 0.1 * (high - low) + 1)
            elif own.size and own.min() > 0 and own.max() > 20 * own.min():
                panel.set_yscale("log")
        return figure


@dataclass
class Outcome:
    """Gathers the iterations, and judges where they end."""

    search: Search
    likelihood: Likelihood
    start: dict[str, np.ndarray]  # with the fixed parameters that differ by search
    shared: dict[str, Any]
    n: int
    rng: np.random.Generator
    iterations: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)

    def add(self, log_likelihood: np.ndarray, mean: np.ndarray, var: np.ndarray) -> None:
        self.iterations.append((log_likelihood, mean, var))

    def _score(self, values: dict[str, np.ndarray], n: int) -> tuple[np.ndarray, np.ndarray]:
        return log_mean_exp(
            np.stack([self.likelihood(values, n, self.rng) for _ in range(_FRESH_FILTERS)])
        )

    def _scores(self, ends: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Scores the best few afresh with more particles, for less than the search cost."""
        n, (scores, errors) = self.n, self._score(ends, self.n)
        budget, leaders = (
            len(self.iterations) * len(scores) * self.n,
            np.argsort(-scores)[:_LEADERS],
        )
        while (errors[leaders] > _WANTED_ERROR).any() and np.isfinite(scores[leaders[0]]):
            if (budget := budget - _FRESH_FILTERS * len(leaders) * (n := 4 * n)) < 0:
                break
            scores[leaders], errors[leaders] = self._score(
                {name: own[leaders] for name, own in ends.items()}, n
            )
            leaders = np.argsort(-scores)[: max(len(leaders) // 2, 1)]
        return scores, errors

    def result(self, evaluated: bool) -> IF2Result:
        count, done = len(next(iter(self.start.values()))), len(self.iterations)
        perturbed = np.reshape([own[0] for own in self.iterations], (done, count)).T
        trace = {"log_likelihood": perturbed}
        for k, (name, interval) in enumerate(self.search.intervals.items()):
            trace[name] = interval.value(
                np.reshape([own[1][:, k] for own in self.iterations], (done, count)).T
            )
        ends = self.start | {
            name: trace[name][:, -1].copy() for name in self.search.intervals if done
        }
        scores, errors = self._scores(ends) if evaluated else np.full((2, count), math.nan)
        best = int((scores if evaluated else perturbed[:, -1] if done else np.zeros(1)).argmax())
        params = self.shared | {
            name: own[best].item() if own.ndim == 1 else own[best] for name, own in ends.items()
        }
        searches = {name: own for name, own in ends.items() if own.ndim == 1}
        searches |= {"log_likelihood": scores, "log_likelihood_se": errors}
        result = IF2Result(params, float(scores[best]), float(errors[best]), searches, trace)
        return (
            replace(result, warnings=tuple(self._doubts(result, ends, best)))
            if evaluated
            else result
        )

    def _doubts(self, result: IF2Result, ends: dict[str, np.ndarray], best: int) -> Iterator[str]:
        if not math.isfinite(result.log_likelihood):
            yield (
                "the filter collapses wherever the searches ended. Start elsewhere, or use more "
                "n_particles."
            )
            return
        if result.log_likelihood_se > _MOST_ERROR:
            yield (
                "the likelihood is noisy: its logarithm has a standard error of "
                f"{result.log_likelihood_se:.1f}. Use more n_particles, or look for outliers."
            )
        late = result.trace["log_likelihood"][best, len(self.iterations) // 2 :]
        if (collapsed := np.mean(late == -np.inf)) > 0.1:
            yield (
                f"the filter collapsed in {collapsed:.0%} of the best search's later iterations. "
                "Use more n_particles."
            )
        if len(ends) == len(self.search.intervals):  # or else they are meant to differ
            yield from self._disagreements(result)
        yield from self._on_bounds(result, {name: own[best] for name, own in ends.items()})
        for name, interval in self.search.intervals.items():
            reach = self.search.sizes[name] * math.sqrt(
                self.search.steps * max(len(self.iterations), 100)
            )
            if not interval.bounds and 0 < reach < 0.01 * abs(result.params[name]):
                yield (
                    f"{name} could hardly move: it is near {result.params[name]:.3g}, and its step "
                    f"is {self.search.sizes[name]:g}. Give it bounds, such as (0, None), or a "
                    "larger step."
                )

    def _disagreements(self, result: IF2Result) -> Iterator[str]:
        scores = result.searches["log_likelihood"]
        near = scores >= result.log_likelihood - max(_NEAR_BEST, 4 * result.log_likelihood_se)
        if len(scores) > 1 and near.sum() < max(2, len(scores) / 2):
            yield (
                f"the searches disagree: only {near.sum()} of {len(scores)} ended near the best "
                "log-likelihood, so a higher one may exist. Use more iterations or a larger step, "
                "or search again from around the best."
            )
        near = scores >= result.log_likelihood - _AS_GOOD
        _, mean, var = (own[near] for own in self.iterations[-1])
        for k, name in enumerate(self.search.intervals):
            if self.search.sizes[name] and np.ptp(mean[:, k]) > max(
                _APART * math.sqrt(var[:, k].max()), 50 * self.search.sizes[name]
            ):
                values = result.searches[name][near]
                yield (
                    f"the searches disagree about {name}, from {values.min():.3g} to "
                    f"{values.max():.3g}, at much the same likelihood: it has a ridge, or several "
                    "peaks."
                )

    def _on_bounds(self, result: IF2Result, point: dict[str, Any]) -> Iterator[str]:
        """A search never reaches a bound, so see if the likelihood is as high beside it."""
        near = {}
        for name, own in self.search.intervals.items():
            for bound in own.bounds:
                if abs(bound - point[name]) <= 0.05 * (own.high - own.low):
                    near[name] = bound
        if not near:
            return
        values = {name: np.stack([own] * len(near)) for name, own in point.items()}
        for k, (name, bound) in enumerate(near.items()):
            values[name][k] = bound + (point[name] - bound) / 100
        for (name, bound), score in zip(near.items(), self._score(values, self.n)[0], strict=True):
            if score > result.log_likelihood - 0.25:
                yield (
                    f"the estimate of {name}, {point[name]:.4g}, cannot be told from its bound, "
                    f"{bound:g}: the likelihood is as high there. Widen the bounds, or fix it if "
                    "the bound is real."
                )
