"""The picture of a result."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"


class Band(NamedTuple):
    label: str
    t: Any
    mean: np.ndarray  # (steps, components)
    edges: list[tuple[np.ndarray, np.ndarray, str]]  # low, high and a label; the widest first
    shape: tuple[int, ...]  # of the mean, as the result has it
    names: tuple[str, ...] | None


def new_figure() -> Any:
    from matplotlib import pyplot

    return pyplot.figure()


def continued(times: Any, count: int) -> np.ndarray:
    """The next `count` times, at the mean spacing of these."""
    times = np.asarray(times)
    if times.dtype.kind in "US":
        return np.array([f"+{k}" for k in range(1, count + 1)])
    if times.dtype.kind == "M":
        times = times.astype("datetime64[us]")
    spacing = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else 1
    return np.array([times[-1] + spacing * k for k in range(1, count + 1)])


def draw(
    figure: Any, bands: list[Band], fan: Band | None, truth: Any, counts: dict[str, np.ndarray]
) -> Any:
    """A panel for each component, and one for the `counts` of particles, if any."""
    drawn = [*zip(bands, (BLUE, ORANGE), strict=False), *([(fan, GREEN)] if fan else [])]
    first = drawn[0][0]
    steps, d = first.mean.shape
    if truth is not None and np.shape(truth) != first.shape:
        raise ValueError(f"truth must have shape {first.shape}, not {np.shape(truth)}")
    figure.set_layout_engine("constrained")
    figure.set_size_inches(8, 1.8 + (3 if d == 1 else 1.6 * d))
    heights = [2.5 if d == 1 else 1.3] * d + [1] * bool(counts)
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for k, panel in enumerate(axes[:d]):
        for band, colour in drawn:
            panel.plot(band.t, band.mean[:, k], color=colour, label=f"{band.label} mean")
            for low, high, label in band.edges if band is fan else band.edges[:1]:
                shown = label if label is band.edges[0][2] else None
                panel.fill_between(
                    band.t, low[:, k], high[:, k], color=colour, alpha=0.2, linewidth=0, label=shown
                )
        if truth is not None:
            panel.plot(
                first.t, np.reshape(truth, (steps, d))[:, k], "k.", markersize=3, label="truth"
            )
        panel.set_ylabel(first.names[k] if first.names else "state" if d == 1 else f"x[{k}]")
    columns = 3 if len(drawn) == 1 else len(drawn) + (truth is not None)
    axes[0].legend(frameon=False, ncols=columns, loc="lower left", bbox_to_anchor=(0, 1))
    for (label, values), colour in zip(counts.items(), ("0.3", ORANGE), strict=False):
        axes[-1].plot(first.t, values, color=colour, label=label)
        axes[-1].set(ylabel="particles" if len(counts) > 1 else label)
    if counts:
        axes[-1].set_ylim(bottom=0)
    if len(counts) > 1:
        axes[-1].legend(frameon=False, ncols=2, fontsize="small")
    axes[-1].set_xlabel("t")
    return figure
