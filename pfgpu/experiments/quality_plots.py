"""The figures of the resampler study."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from pfgpu.experiments.quality import draw_weights
from pfgpu.experiments.style import label_of, log_ticks, look, new_figure, power_label, save_figure

Record = dict[str, Any]
_MEASURES = {
    "mse_per_n": "MSE / N",
    "bias_contribution": "bias contribution",
    "relative_time": "time / Megopolis's",
}
_PREFIX_SUMS = ("multinomial", "nicely", "systematic", "stratified", "residual")
_BARS = " Bars: one standard error over the vectors."


def parameter_label(family: str, parameter: float) -> str:
    return f"{'y' if family == 'gaussian' else 'shape'} = {parameter:g}"


def draw(out: Path, records: list[Record], caption: str) -> None:
    for family in {r["family"] for r in records}:
        own = [r for r in records if r["family"] == family]
        sizes = [r["partition_bytes"] for r in own if r["partition_bytes"]] or [0]
        extremes = (None, min(sizes), max(sizes))
        chains = [
            r
            for r in own
            if r["resampler"] not in _PREFIX_SUMS and r["partition_bytes"] in extremes
        ]
        sums = [r for r in own if r["resampler"] in (*_PREFIX_SUMS, "megopolis")]
        for name, chosen in (("metropolis_family", chains), ("prefix_sums", sums)):
            if chosen:
                _against_size(
                    out / f"{name}_{family}", chosen, f"{family.capitalize()} weights. {caption}"
                )
    _against_partition(out / "partition_sizes", records, caption)
    _histograms(out / "weights", records)


def _line(axes: Any, points: list[Record], x: str, y: str, label: str, variant: int = 0) -> None:
    points = [p for p in points if y in p]
    if points:
        xs, ys, errors = (np.nan_to_num([p[key] for p in points]) for key in (x, y, f"{y}_se"))
        axes.errorbar(xs, ys, errors, label=label, **look(points[0]["resampler"], variant))


def _against_size(stem: Path, records: list[Record], caption: str) -> None:
    parameters = sorted({r["parameter"] for r in records})
    size = (max(7, 1 + 2.4 * len(parameters)), 8.2)
    figure, axes = new_figure(3, len(parameters), caption + _BARS, size, sharex="col", sharey="row")
    grid, names = axes.reshape(3, -1), {r["label"]: r["resampler"] for r in records}
    for column, parameter in enumerate(parameters):
        for panel, (measure, title) in zip(grid[:, column], _MEASURES.items(), strict=True):
            for label, name in names.items():
                points = [r for r in records if (r["label"], r["parameter"]) == (label, parameter)]
                variant = [other for other in names if names[other] == name].index(label)
                _line(panel, points, "n_particles", measure, label, variant)
            if panel.has_data():
                panel.set_xscale("log", base=2)
                panel.set_yscale("log")
                log_ticks(panel.xaxis, 2)
                log_ticks(panel.yaxis)
            panel.set_ylabel("" if column else title)
        grid[0, column].set_title(parameter_label(records[0]["family"], parameter), fontsize=10)
        grid[-1, column].set_xlabel("particles, N")
    handles = grid[0, 0].get_legend_handles_labels()
    figure.legend(
        *handles,
        loc="outside upper center",
        ncols=int(size[0] / 2.5),
        frameon=False,
        handlelength=3.2,
    )
    save_figure(figure, stem)


def _against_partition(stem: Path, records: list[Record], caption: str) -> None:
    def place(r: Record) -> tuple[Any, ...]:
        return r["family"] == "gaussian", r["n_particles"], r["parameter"]

    hardest = max((r for r in records if r["partition_bytes"]), key=place, default=None)
    if hardest is None:
        return
    own = [r for r in records if place(r) == place(hardest)]
    where = (
        f"N = {power_label(hardest['n_particles'])}, "
        f"{parameter_label(hardest['family'], hardest['parameter'])}"
    )
    figure, axes = new_figure(1, 2, f"{where}. {caption}{_BARS}", (8.5, 3.8))
    for panel, (measure, title) in zip(
        axes, (("mse_per_n", "MSE / N"), ("ms", "ms a resampling")), strict=True
    ):
        for name in ("c1", "c2"):
            _line(
                panel,
                [r for r in own if r["resampler"] == name],
                "partition_bytes",
                measure,
                label_of(name, {}),
            )
        for r in (r for r in own if r["resampler"] == "megopolis"):
            panel.axhline(r[measure], color=look("megopolis")["color"], label=r["label"])
        panel.set_xscale("log", base=2)
        sizes = sorted({r["partition_bytes"] for r in own if r["partition_bytes"]})
        panel.set_xticks(sizes, map(str, sizes))
        panel.set(xlabel="partition size, bytes", ylabel=title, ylim=(0, None))
    axes[0].legend(frameon=False, handlelength=3.2)
    save_figure(figure, stem)


def _histograms(stem: Path, records: list[Record]) -> None:
    cases = sorted(
        {(r["family"], r["parameter"]) for r in records}, key=lambda c: (c[0] == "gamma", c[1])
    )
    columns = min(5, len(cases))
    rows = -(-len(cases) // columns)
    caption = (
        "65,536 weights from each family: Gaussian likelihoods of y, and Gamma draws of each shape."
    )
    figure, axes = new_figure(
        rows, columns, caption, (1 + 2.2 * columns, 0.6 + 2.1 * rows), sharey=True
    )
    for panel, (family, parameter) in zip(axes, cases, strict=False):
        panel.hist(
            draw_weights(family, parameter, 2**16, np.random.default_rng(0)),
            40,
            color="0.4",
            log=True,
        )
        panel.set_title(parameter_label(family, parameter), fontsize=10)
        panel.set_xlabel("weight")
    for panel in axes[::columns]:
        panel.set_ylabel("count")
    for panel in axes[len(cases) :]:
        panel.set_visible(False)
    save_figure(figure, stem)
