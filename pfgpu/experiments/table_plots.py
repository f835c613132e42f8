"""The figures of the end-to-end experiment."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from pfgpu.experiments.style import log_ticks, look, new_figure, save_figure

Record = dict[str, Any]
_LABELS = {
    "mean_B": "B (rounds)",
    "rmse": "RMSE",
    "resample_ratio": "resample ratio (resampling's share of a step)",
    "ms_per_step": "ms a step",
}
_SWEEP = {
    "rmse_against_B": ("mean_B", "rmse"),
    "ratio_against_B": ("mean_B", "resample_ratio"),
    "rmse_against_ratio": ("resample_ratio", "rmse"),
    "rmse_against_time": ("ms_per_step", "rmse"),
}


def draw(out: Path, records: list[Record], swept: list[str], caption: str, sweep: bool) -> None:
    paired = all("excess_rmse" in r for r in records)
    bars = f" Bars: one standard error{' of the excess over the exact filter' * paired}."
    if sweep:
        for name, (x, y) in _SWEEP.items():
            figure, (axes,) = new_figure(1, 1, caption + bars * (y == "rmse"))
            _panel(axes, records, swept, x, y, paired)
            figure.legend(
                loc="outside upper center", ncols=3, fontsize=8, frameon=False, handlelength=3.2
            )
            save_figure(figure, out / name)
    else:
        figure, axes = new_figure(1, 2, caption + bars, (10, 4.4), sharey=True)
        _panel(axes[0], records, swept, "resample_ratio", "rmse", paired)
        _panel(axes[1], records, swept, "ms_per_step", "rmse", paired)
        figure.legend(
            *axes[0].get_legend_handles_labels(),
            loc="outside right center",
            frameon=False,
            handlelength=3.2,
        )
        save_figure(figure, out / "table")


def _panel(
    axes: Any, records: list[Record], swept: list[str], x: str, y: str, paired: bool
) -> None:
    lines: dict[tuple[str, str], list[Record]] = {}
    for r in records:
        # The label already has a partition's size and a sum's type.
        keys = [
            k
            for k in swept
            if k in r
            and k not in ("resampler.partition_bytes", "resampler.cdf", "timing_particles")
        ]
        label = ", ".join(
            [r["label"], *(["B = auto"] * (r.get("B") == "auto")), *(f"{k} = {r[k]}" for k in keys)]
        )
        lines.setdefault((r["resampler"], label), []).append(r)

    variants: dict[str, int] = {}
    for (name, label), points in lines.items():
        style = look(name, variants.setdefault(name, 0))
        variants[name] += 1
        if points[0].get(y) is None:
            continue
        if points[0].get(x) is None:  # no B, or no time: a level to compare with
            axes.axhline(
                points[0][y],
                color=style["color"],
                linestyle=style["linestyle"],
                linewidth=1,
                label=label,
            )
            continue
        errors = np.nan_to_num([p["excess_rmse_se" if paired else "rmse_se"] for p in points])
        xs, ys = ([p[key] for p in points] for key in (x, y))
        axes.errorbar(xs, ys, errors if y == "rmse" else None, label=label, **style)
        if x != "mean_B" and name == "megopolis":
            for p in points:
                text = f"B = {p['B']}" if p is points[0] else str(p["B"])
                axes.annotate(
                    text,
                    (p[x], p[y]),
                    (-5, -9),
                    textcoords="offset points",
                    ha="right",
                    fontsize=7,
                    color=style["color"],
                )
    axes.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
    if x == "ms_per_step":
        axes.set_xscale("log")
        log_ticks(axes.xaxis)
    axes.margins(x=0.1)
