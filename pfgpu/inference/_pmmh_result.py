"""What PMMH returns, and when not to trust it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pfgpu._plot import new_figure
from pfgpu.inference import _diagnostics
from pfgpu.inference._chains import ACCEPTED, COLLAPSED, REFUSED, Chains
from pfgpu.inference._priors import Prior
from pfgpu.result import import_pandas

_MOST_R_HAT, _LEAST_ESS, _MOST_NOISE, _MOST_FAILED = 1.05, 100, 2.5, 0.1
_EDGE = 0.02  # of the width between two bounds


class Table(dict[str, dict[str, float]]):
    """Figures by parameter, which print as a table."""

    def __repr__(self) -> str:
        width, columns = max(map(len, self)), next(iter(self.values()))
        rows = (
            f"{name:{width}}" + "".join(f"{x:12.5g}" for x in own.values())
            for name, own in self.items()
        )
        return "\n".join([" " * width + "".join(f"{column:>12}" for column in columns), *rows])


@dataclass(frozen=True, eq=False, repr=False)
class PMMHResult:
    """Warm-up is left out of all of it.

    Attributes:
        draws: (chains, draws) for each name.
        r_hat, ess: For each name, the rank-normalised split R-hat and the bulk ESS.
        log_likelihood: (chains, draws), the estimate that each draw was accepted with.
        acceptance: The share of the proposals that were accepted.
        n_particles: Of each filter.
        log_likelihood_sd: Between filters, in the middle of the posterior.
        collapses, refusals: How many proposals no particle survived, and the model did not allow.
        warnings: Why not to trust the fit, if there is any reason.
    """

    draws: dict[str, np.ndarray]
    r_hat: dict[str, float]
    ess: dict[str, float]
    log_likelihood: np.ndarray
    acceptance: float
    n_particles: int
    log_likelihood_sd: float
    collapses: int
    refusals: int
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        chains, draws = self.log_likelihood.shape
        head = (
            f"PMMHResult({chains} chains of {draws} draws, N = {self.n_particles}, acceptance "
            f"{self.acceptance:.2f})"
        )
        return f"{head}\n{self.summary()}" if draws else head

    def summary(self) -> Table:
        """For each name: the mean, sd, three quantiles, the ESS and R-hat."""
        self._require_draws()
        return Table(
            (
                name,
                {"mean": float(own.mean()), "sd": float(own.std())}
                | {f"q{level:g}": float(np.quantile(own, level)) for level in (0.05, 0.5, 0.95)}
                | {"ess": self.ess[name], "r_hat": self.r_hat[name]},
            )
            for name, own in self.draws.items()
        )

    def _require_draws(self) -> None:
        if not self.log_likelihood.size:
            raise ValueError("there are no draws: the fit stopped during warm-up")

    def to_pandas(self) -> Any:
        """A DataFrame of the draws, indexed by (chain, draw). Needs pandas."""
        pd = import_pandas()
        index = pd.MultiIndex.from_product(
            map(range, self.log_likelihood.shape), names=["chain", "draw"]
        )
        return pd.DataFrame(
            {name: own.reshape(-1) for name, own in self._columns().items()}, index=index
        )

    def _columns(self) -> dict[str, np.ndarray]:
        return self.draws | {"log_likelihood": self.log_likelihood}

    def to_arviz(self) -> Any:
        """The draws as `posterior`, and the log-likelihoods in `sample_stats`. Needs ArviZ."""
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: install pfgpu's 'arviz' extra") from None
        # Under the name log_likelihood, ArviZ would take it for one term of each observation.
        groups: Any = {
            "posterior": self.draws,
            "sample_stats": {"log_likelihood_estimate": self.log_likelihood},
        }
        return (
            arviz.from_dict(**groups)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(groups)
        )

    def plot(self) -> Any:
        """A matplotlib Figure of each parameter's trace and posterior, by chain."""
        self._require_draws()
        return self._draw(new_figure())

    def _draw(self, figure: Any) -> Any:
        figure.set_layout_engine("constrained")
        figure.set_size_inches(9, 0.6 + 1.8 * len(self.draws))
        axes = figure.subplots(len(self.draws), 2, width_ratios=[2, 1], squeeze=False)
        for (trace, density), (name, own) in zip(axes, self.draws.items(), strict=True):
            trace.plot(own.T, linewidth=0.6, alpha=0.8)
            edges = np.histogram_bin_edges(own, 30)
            for chain in own:
                density.hist(chain, edges, density=True, histtype="step")
            trace.set_ylabel(name, parse_math=False)
            density.set(yticks=[], title=f"R-hat {self.r_hat[name]:.3f}, ESS {self.ess[name]:.0f}")
            density.title.set_fontsize("small")
        axes[-1, 0].set_xlabel("draw")
        return figure


def result_of(chains: Chains, prior: Prior, warmup: int, total: int, noise: float) -> PMMHResult:
    kept = slice(warmup + 1, min(chains.done, total) + 1)
    draws = {
        name: np.array(own.T, order="C") for name, own in prior.values(chains.points[kept]).items()
    }
    outcomes = chains.outcomes[kept]
    result = PMMHResult(
        draws=draws,
        r_hat={name: _diagnostics.r_hat(own) for name, own in draws.items()},
        ess={name: _diagnostics.ess(own) for name, own in draws.items()},
        log_likelihood=chains.log_likelihood[kept].T.copy(),
        acceptance=float((outcomes == ACCEPTED).mean()) if outcomes.size else math.nan,
        n_particles=chains.n_particles,
        log_likelihood_sd=noise,
        collapses=int((outcomes == COLLAPSED).sum()),
        refusals=int((outcomes == REFUSED).sum()),
    )
    return replace(result, warnings=tuple(_doubts(result, prior))) if outcomes.size else result


def _doubts(result: PMMHResult, prior: Prior) -> Iterator[str]:
    def listed(figures: dict[str, float], form: str) -> str:
        return ", ".join(f"{figure:{form}} for {name}" for name, figure in figures.items())

    if high := {name: x for name, x in result.r_hat.items() if x > _MOST_R_HAT}:
        yield (
            f"the chains disagree: R-hat is {listed(high, '.2f')}, and should be below "
            f"{_MOST_R_HAT}. Use more warmup and draws, and look at the plot for several modes."
        )
    if low := {name: x for name, x in result.ess.items() if not x >= _LEAST_ESS}:
        yield (
            f"the ESS is only {listed(low, '.0f')}, and should be {_LEAST_ESS} or more. Use more "
            "draws."
        )
    if result.log_likelihood_sd > _MOST_NOISE:
        yield (
            f"the likelihood is noisy: with {result.n_particles:,} particles its logarithm has a "
            f"standard deviation of {result.log_likelihood_sd:.1f}, so chains stick. Use more "
            "n_particles or guided=True, or look for outliers."
        )
    proposals = result.log_likelihood.size
    if result.collapses > _MOST_FAILED * proposals:
        yield (
            f"the filter collapsed at {result.collapses:,} of {proposals:,} proposals, which were "
            "rejected. Use more n_particles, or an observation distribution that rules less out."
        )
    if result.refusals > _MOST_FAILED * proposals:
        yield (
            f"the model refused {result.refusals:,} of {proposals:,} proposals, which were "
            "rejected. Use a prior that covers only the values that it allows."
        )
    expected = prior.values(prior.draw(np.random.default_rng(0), 1000))
    for name, own in prior.intervals.items():
        for bound in own.bounds if len(own.bounds) == 2 else ():
            share, before = (
                np.mean(abs(x[name] - bound) < _EDGE * (own.high - own.low))
                for x in (result.draws, expected)
            )
            if share > max(0.25, 3 * before):
                yield (
                    f"the posterior of {name} piles up at its prior's bound, {bound:g}: "
                    f"{share:.0%} of the draws are within {_EDGE:.0%} of the range from it. Widen "
                    "the prior, unless the bound is real."
                )
