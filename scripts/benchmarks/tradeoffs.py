"""The figures that a resampler is chosen by."""

from __future__ import annotations

from typing import Any
from unittest import mock

import numpy as np

from pfgpu.devices import get_device
from pfgpu.experiments.markdown import markdown_table
from pfgpu.experiments.quality import Cell, draw_weights
from pfgpu.experiments.style import label_of
from pfgpu.experiments.subjects import BUILT_IN, built_in
from pfgpu.resamplers import Multinomial, Rejection, Systematic, rejection
from scripts.benchmarks.timing import in_turn, loaded

N, YS = 2**20, (0, 2, 4)


def choosing(options: Any) -> tuple[str, dict[str, Any]]:
    device, subjects = get_device(options.device), {}
    for name in BUILT_IN:
        subject = built_in(name)
        subjects[label_of(name, subject.identity()["settings"])] = subject
    subjects["Megopolis, B = 32"] = built_in("megopolis", B=32)
    columns: dict[str, dict[str, float]] = {}
    for y in YS:
        weights = draw_weights("gaussian", y, N, np.random.default_rng(0))
        with device.active():
            launches = {
                label: loaded(s.value, device, weights).draw for label, s in subjects.items()
            }
            columns[f"ms, y = {y}"] = in_turn(device, launches, options.rounds)
    for y in YS[1:]:
        cells = {
            label: Cell(s, device, "gaussian", y, 2**12, 4, 2048, 0).measure()
            for label, s in subjects.items()
        }
        for title, key in (("Variance", "variance"), ("Bias²", "squared_bias")):
            # The mean of 2048 runs has a 2048th of the variance left in it, which is not bias.
            noise = 1 / 2048 if key == "squared_bias" else 0
            columns[f"{title}, y = {y}"] = {
                label: max(0, np.mean(cell[key]) - noise * np.mean(cell["variance"]))
                for label, cell in cells.items()
            }
    rows = [
        [
            label,
            *(
                f"{column[label]:.{1 if title.startswith('ms') else 3}f}"
                for title, column in columns.items()
            ),
        ]
        for label in subjects
    ]
    return f"{markdown_table(['Resampler', *columns], rows)}\n{device.hardware()}.\n", columns


def handover(options: Any) -> tuple[str, dict[str, Any]]:
    """Rejection with its handover switched off, as max(w) / mean(w) grows."""
    device, rows = get_device(options.device), []
    for unevenness in (2, 4, 16, 32, 64, 128, 256, 512):
        weights = np.random.default_rng(0).random(N, np.float32) ** (unevenness - 1)
        with device.active(), mock.patch.object(rejection, "HANDOVER", N):
            compared = (Rejection(), Systematic(), Multinomial())
            launches = {type(r).__name__: loaded(r, device, weights).draw for r in compared}
            ms = in_turn(device, launches, options.rounds)
        rows.append([str(unevenness), *(f"{value:.1f}" for value in ms.values())])
    return markdown_table(["max(w) / mean(w)", *(f"{name}, ms" for name in ms)], rows), {
        "rows": rows
    }
