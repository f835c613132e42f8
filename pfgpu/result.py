"""What a filter returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pfgpu import _plot

__all__ = ["Estimate", "Estimates", "FilterResult", "Forecast", "SmoothResult", "StepResult"]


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
    cov: Any = None
    expected: dict[str, Any] | None = None
    quantiles: Any = None


class _Series:
    """What all results with a row for each step can do."""

    t: np.ndarray
    mean: np.ndarray
    var: np.ndarray
    quantiles: np.ndarray | None
    quantile_levels: np.ndarray | None
    state_names: tuple[str, ...] | None

    @property
    def _batched(self) -> bool:
        raise NotImplementedError

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} steps, mean {self.mean.shape})"

    def to_pandas(self) -> Any:
        """A DataFrame indexed by t, or for a batch by (filter, t). Needs pandas."""
        return self._frame(self._columns())

    def _frame(self, columns: dict[str, np.ndarray]) -> Any:
        pd = import_pandas()
        index = pd.Index(self.t, name="t")
        if self._batched:
            index = pd.MultiIndex.from_product(
                [range(len(self.mean)), index], names=["filter", "t"]
            )
        return pd.DataFrame({k: v.reshape(-1) for k, v in columns.items()}, index=index)

    def _columns(self) -> dict[str, np.ndarray]:
        states = {"mean": self.mean, "var": self.var}
        if self.quantiles is not None and self.quantile_levels is not None:
            each = np.moveaxis(self.quantiles, 1 + self._batched, 0)
            states |= {
                f"q{q:g}": values for q, values in zip(self.quantile_levels, each, strict=True)
            }
        return self._by_component(states, self.state_names)

    def _by_component(
        self, arrays: dict[str, np.ndarray], names: Any = None
    ) -> dict[str, np.ndarray]:
        columns: dict[str, np.ndarray] = {}
        for label, array in arrays.items():
            if array.ndim > 1 + self._batched:
                suffixes = names or range(array.shape[-1])
                columns |= {f"{label}_{name}": array[..., k] for k, name in enumerate(suffixes)}
            else:
                columns[f"{label}_{names[0]}" if names else label] = array
        return columns

    def _band(self, label: str, filter: int, times: Any = None) -> _plot.Band:
        """Between the outermost quantiles, or else two standard deviations either side."""
        if not (steps := len(self)):
            raise ValueError("there is nothing to plot: the result has no steps")
        which: Any = filter if self._batched else ...
        mean, sd = self.mean[which].reshape(steps, -1), np.sqrt(self.var[which]).reshape(steps, -1)
        edges, levels = [(mean - 2 * sd, mean + 2 * sd, "± 2 sd")], self.quantile_levels
        if self.quantiles is not None and levels is not None and len(levels) > 1:
            quantiles, order = (
                self.quantiles[which].reshape(steps, len(levels), -1),
                np.argsort(levels),
            )
            edges = [
                (quantiles[:, a], quantiles[:, b], f"{100 * levels[a]:g}% to {100 * levels[b]:g}%")
                for a, b in zip(order[: len(order) // 2], order[::-1], strict=False)
            ]
        t = self.t if times is None else times
        return _plot.Band(label, t, mean, edges, self.mean[which].shape, self.state_names)


@dataclass(frozen=True, eq=False, repr=False)
class FilterResult(_Series):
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
        cov: (T, d, d), if it was asked for.
        expected: (T,) or (T, k) for each name in `expect`, if that was given.
        state_names: The model's, if it has them.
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
    cov: np.ndarray | None = None
    expected: dict[str, np.ndarray] | None = None
    state_names: tuple[str, ...] | None = None

    @property
    def _batched(self) -> bool:
        return self.ess.ndim == 2

    def __repr__(self) -> str:
        total = np.array2string(np.asarray(self.log_likelihood), precision=4, threshold=6)
        return f"FilterResult({len(self)} steps, mean {self.mean.shape}, log_likelihood {total})"

    def plot(
        self,
        truth: Any = None,
        *,
        times: Any = None,
        filter: int = 0,
        forecast: Forecast | None = None,
    ) -> Any:
        """A matplotlib Figure of each component's mean and band, over the ESS.

        The band is between the outermost quantiles, or else two standard deviations either side.
        `truth` is drawn if given, `times` replaces t on the axis, and `filter` picks from a batch.
        A `forecast` is drawn as a fan after the data.
        """
        return self._draw(_plot.new_figure(), truth, times, filter, forecast)

    def _draw(
        self, figure: Any, truth: Any, times: Any, filter: int, forecast: Any, smoothed: Any = None
    ) -> Any:
        bands = [self._band("filtered", filter, times)]
        counts = {"ESS": self.ess[filter] if self._batched else self.ess}
        if smoothed is not None:
            bands.append(smoothed._band("smoothed", filter, times))
            counts["distinct"] = smoothed.distinct[filter] if self._batched else smoothed.distinct
        fan = None
        if forecast is not None:
            ahead = None if times is None else _plot.continued(times, len(forecast.states))
            fan = forecast.states._band("forecast", filter, ahead)
        return _plot.draw(figure, bands, fan, truth, counts)

    def _columns(self) -> dict[str, np.ndarray]:
        columns = super()._columns() | self._by_component(
            {f"expected_{k}": a for k, a in (self.expected or {}).items()}
        )
        if self.cov is not None:
            names = self.state_names or range(self.cov.shape[-1])
            pairs = ((j, k) for j in range(len(names)) for k in range(j + 1, len(names)))
            columns |= {f"cov_{names[j]}_{names[k]}": self.cov[..., j, k] for j, k in pairs}
        columns |= {"ess": self.ess, "resampled": self.resampled}
        columns["log_likelihood_increment"] = self.log_likelihood_increments
        if self.B is not None and self.bias_bound is not None:
            columns |= {"B": self.B, "bias_bound": self.bias_bound}
        return columns


@dataclass(frozen=True, eq=False, repr=False)
class SmoothResult(_Series):
    """Estimates of each x[t] from later observations too, shaped as in a FilterResult.

    Attributes:
        distinct: (T,), the number of different particles behind each estimate.
        filtered: The FilterResult of the same steps.
        paths: (n_paths, T) or (n_paths, T, d), draws of the whole series, if they were asked for.
    """

    t: np.ndarray
    mean: np.ndarray
    var: np.ndarray
    distinct: np.ndarray
    filtered: FilterResult
    paths: np.ndarray | None = None
    quantiles: np.ndarray | None = None
    quantile_levels: np.ndarray | None = None
    state_names: tuple[str, ...] | None = None

    @property
    def _batched(self) -> bool:
        return self.distinct.ndim == 2

    def plot(
        self,
        truth: Any = None,
        *,
        times: Any = None,
        filter: int = 0,
        forecast: Forecast | None = None,
    ) -> Any:
        """The smoothed band over the filtered one. The arguments are as for FilterResult.plot."""
        return self.filtered._draw(_plot.new_figure(), truth, times, filter, forecast, self)

    def _columns(self) -> dict[str, np.ndarray]:
        return super()._columns() | {"distinct": self.distinct}


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(_Series):
    """Of states or of observations, shaped as in a FilterResult. `batch` is the filter's."""

    t: np.ndarray
    mean: np.ndarray
    var: np.ndarray
    quantiles: np.ndarray | None = None
    quantile_levels: np.ndarray | None = None
    state_names: tuple[str, ...] | None = None
    batch: int | None = None

    @property
    def _batched(self) -> bool:
        return self.batch is not None


@dataclass(frozen=True, eq=False)
class Forecast:
    """The steps to come. `observations` is None for a model with no `observation` method."""

    states: Estimates
    observations: Estimates | None

    def to_pandas(self) -> Any:
        """The states' columns, and the observations' with `observation_` before their names."""
        return self.states._frame(self._columns())

    def _columns(self, observed: Any = None) -> dict[str, np.ndarray]:
        """`observed` names the components of a vector observation."""
        columns = self.states._columns()
        if (own := self.observations) is not None:
            named = replace(own, state_names=observed if own.mean.ndim > 1 + own._batched else None)
            columns |= {f"observation_{name}": values for name, values in named._columns().items()}
        return columns

    def plot(self, *, filter: int = 0) -> Any:
        """The states' fan alone. To see it after the data, pass this to a result's plot."""
        return _plot.draw(_plot.new_figure(), [], self.states._band("forecast", filter), None, {})


def import_pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas: install pfgpu's 'pandas' extra") from None
    return pandas
