"""The picture of a filter's result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pfgpu.result import FilterResult

_BLUE = "#0072B2"


def draw_result(figure: Any, result: FilterResult, truth: Any, times: Any, filter: int) -> Any:
    steps = len(result)
    if not steps:
        raise ValueError("there is nothing to plot: the result has no steps")
    which: Any = filter if result.ess.ndim == 2 else ...
    mean, sd = result.mean[which].reshape(steps, -1), np.sqrt(result.var[which]).reshape(steps, -1)
    low, high, band = mean - 2 * sd, mean + 2 * sd, "± 2 sd"
    levels, d = result.quantile_levels, mean.shape[1]
    if result.quantiles is not None and levels is not None and len(levels) > 1:
        quantiles = result.quantiles[which].reshape(steps, len(levels), d)
        low, high = quantiles[:, levels.argmin()], quantiles[:, levels.argmax()]
        band = f"{100 * levels.min():g}% to {100 * levels.max():g}%"
    if truth is not None and np.shape(truth) != result.mean[which].shape:
        raise ValueError(f"truth must have shape {result.mean[which].shape}, not {np.shape(truth)}")
    t = result.t if times is None else times

    figure.set_layout_engine("constrained")
    figure.set_size_inches(8, 1.8 + (3 if d == 1 else 1.6 * d))
    axes = figure.subplots(d + 1, sharex=True, height_ratios=[2.5 if d == 1 else 1.3] * d + [1])
    for k, panel in enumerate(axes[:-1]):
        panel.plot(t, mean[:, k], color=_BLUE, label="filtered mean")
        panel.fill_between(
            t, low[:, k], high[:, k], color=_BLUE, alpha=0.2, linewidth=0, label=band
        )
        if truth is not None:
            panel.plot(t, np.reshape(truth, (steps, d))[:, k], "k.", markersize=3, label="truth")
        panel.set_ylabel("state" if d == 1 else f"x[{k}]")
    axes[0].legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    axes[-1].plot(t, result.ess[which], color="0.3")
    axes[-1].set(xlabel="t", ylabel="ESS", ylim=(0, None))
    return figure
