"""What a filter returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pfgpu._engines.base import ESS, INCREMENT, MASS, RECORD, ROUNDS, Engine
from pfgpu._engines.driver import Log
from pfgpu.resamplers._job import evenness
from pfgpu.resamplers._rounds import bias_bound

__all__ = ["Estimate", "FilterResult", "StepResult"]


class Estimate(NamedTuple):
    """The mean and the variance of each component."""

    mean: Any
    var: Any


@dataclass(frozen=True, eq=False)
class StepResult:
    """One row of a FilterResult."""

    t: int
    mean: Any
    var: Any
    ess: Any
    resampled: Any
    log_likelihood_increment: Any
    B: Any
    bias_bound: Any


@dataclass(frozen=True, eq=False, repr=False)
class FilterResult:
    """NumPy arrays with a row for each step. In a batch, all but `t` gain a leading axis.

    Attributes:
        t: (T,), each row's time.
        mean, var: (T,) or (T, d).
        ess: (T,), the effective sample size before resampling.
        resampled: (T,).
        log_likelihood_increments: (T,), estimates of log p(z[t] | z[1..t-1]).
        log_likelihood: Their sum.
        B, bias_bound: (T,), for the Metropolis family; 0 at steps that did not resample.
        quantiles: (T, q) or (T, q, d), at the q `quantile_levels`, if they were asked for.
        timings: Seconds in "predict_update", "resample" and "estimate", if they were asked for.
    """

    t: np.ndarray
    mean: np.ndarray
    var: np.ndarray
    ess: np.ndarray
    resampled: np.ndarray
    log_likelihood_increments: np.ndarray
    log_likelihood: Any
    B: np.ndarray | None = None
    bias_bound: np.ndarray | None = None
    quantiles: np.ndarray | None = None
    quantile_levels: np.ndarray | None = None
    timings: dict[str, float] | None = None

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        total = np.array2string(np.asarray(self.log_likelihood), precision=4, threshold=6)
        return f"FilterResult({len(self)} steps, mean {self.mean.shape}, log_likelihood {total})"

    def to_pandas(self) -> Any:
        """A DataFrame indexed by t, or for a batch by (filter, t). Needs pandas."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_pandas needs pandas: install pfgpu's 'pandas' extra") from None
        index = pd.Index(self.t, name="t")
        if self.ess.ndim == 2:
            index = pd.MultiIndex.from_product([range(len(self.ess)), index], names=["filter", "t"])
        return pd.DataFrame({k: v.reshape(-1) for k, v in self._columns().items()}, index=index)

    def plot(self, truth: Any = None, *, times: Any = None, filter: int = 0) -> Any:
        """A matplotlib Figure of each component's mean and band, over the ESS.

        The band is between the outermost quantiles, or else two standard deviations either side.
        `truth` is drawn if given, `times` replaces t on the axis, and `filter` picks from a batch.
        """
        from matplotlib import pyplot

        from pfgpu._plot import draw_result

        return draw_result(pyplot.figure(), self, truth, times, filter)

    def _columns(self) -> dict[str, np.ndarray]:
        states = {"mean": self.mean, "var": self.var}
        if self.quantiles is not None and self.quantile_levels is not None:
            each = np.moveaxis(self.quantiles, self.ess.ndim, 0)
            states |= {
                f"q{q:g}": values for q, values in zip(self.quantile_levels, each, strict=True)
            }
        if self.mean.ndim > self.ess.ndim:
            d = self.mean.shape[-1]
            states = {f"{name}_{k}": a[..., k] for name, a in states.items() for k in range(d)}
        others = {"ess": self.ess, "resampled": self.resampled}
        others["log_likelihood_increment"] = self.log_likelihood_increments
        if self.B is not None and self.bias_bound is not None:
            others |= {"B": self.B, "bias_bound": self.bias_bound}
        return states | others

    def _only_step(self) -> StepResult:
        arrays = (self.mean, self.var, self.ess, self.resampled, self.log_likelihood_increments)
        row = (slice(None), 0) if self.ess.ndim == 2 else 0
        values = (None if a is None else a[row] for a in (*arrays, self.B, self.bias_bound))
        return StepResult(int(self.t[0]), *values)


def assemble(
    engine: Engine,
    batch: int | None,
    t: int,
    log: Log,
    levels: np.ndarray | None,
    quantiles: list[Any],
) -> FilterResult:
    """The result of the steps in `log`, the first of them at time t."""
    s, shape = engine.settings, engine.shape

    def joined(parts: list[np.ndarray], *tail: int) -> np.ndarray:
        array = np.concatenate(parts) if parts else np.empty(0)
        array = array.reshape(-1, s.filters, *tail)
        return np.ascontiguousarray(array.swapaxes(0, 1) if batch else array[:, 0])

    records = joined([rows.records for rows in log.chunks], RECORD)
    ess, increments = np.minimum(records[..., ESS], s.n), records[..., INCREMENT].copy()
    rounds, count = records[..., ROUNDS].astype(np.int64), ess.shape[-1]
    extras: dict[str, Any] = {}
    if s.resampler._rounds() is not None:
        bound = bias_bound(rounds, evenness(records[..., MASS], s.n))
        extras |= {"B": rounds, "bias_bound": np.where(rounds > 0, bound, 0.0)}
    if levels is not None and len(quantiles) >= count:
        parts = (
            [s.device.to_host(s.device.xp.stack(quantiles[:count])).astype(float)] if count else []
        )
        extras |= {"quantiles": joined(parts, len(levels), *shape), "quantile_levels": levels}
    return FilterResult(
        t=np.arange(t, t + count),
        mean=joined([rows.mean for rows in log.chunks], *shape),
        var=joined([rows.var for rows in log.chunks], *shape),
        ess=ess,
        resampled=rounds > 0,
        log_likelihood_increments=increments,
        log_likelihood=increments.sum(axis=-1) if batch else float(increments.sum()),
        timings=log.timings,
        **extras,
    )
