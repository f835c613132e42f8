"""One look for all figures: a resampler keeps its colour, marker and dashes, so grey works too."""

from __future__ import annotations

import math
import textwrap
import zlib
from pathlib import Path
from typing import Any

from pfgpu._files import replacing

#: name: (label, colour, marker, dashes). The colours are Okabe and Ito's, and two more.
_LOOKS: dict[str, tuple[str, str, str, Any]] = {
    "exact": ("Exact filter", "#777777", "", ":"),
    "multinomial": ("Multinomial", "#E69F00", "v", "--"),
    "nicely": ("Systematic (Nicely)", "#56B4E9", "X", "-."),
    "systematic": ("Systematic", "#000000", "P", "-"),
    "stratified": ("Stratified", "#999933", "<", ":"),
    "residual": ("Residual", "#882255", ">", ":"),
    "rejection": ("Rejection", "#332288", "*", (0, (5, 1, 1, 1, 1, 1))),
    "megopolis": ("Megopolis", "#D55E00", "o", "-"),
    "metropolis": ("Metropolis", "#0072B2", "s", "--"),
    "c1": ("C1", "#009E73", "^", "-."),
    "c2": ("C2", "#CC79A7", "D", ":"),
}
_SIZES = {"*": 8, "o": 8.5, "D": 3.5}  # Megopolis, Metropolis and C2 often coincide, and then nest
_OTHERS = (("#44AA99", "h"), ("#AA4499", "p"), ("#661100", "d"), ("#6699CC", "8"))


def rank(name: str) -> int:
    return list(_LOOKS).index(name) if name in _LOOKS else len(_LOOKS)


def label_of(name: str, settings: dict[str, Any]) -> str:
    label = _LOOKS[name][0] if name in _LOOKS else name
    if name in ("c1", "c2") and "partition_bytes" in settings:
        label += f"-PS{settings['partition_bytes']}"
    return label + (", float32 sum" if settings.get("cdf") == "float32" else "")


def look(name: str, variant: int = 0) -> dict[str, Any]:
    """Keywords for `errorbar`. Variants of one resampler differ in the marker's fill and size."""
    _, colour, marker, dashes = _LOOKS.get(name) or (
        "",
        *_OTHERS[zlib.crc32(name.encode()) % 4],
        "-",
    )
    return {
        "color": colour,
        "marker": marker,
        "linestyle": dashes,
        "linewidth": 1.2,
        "markersize": _SIZES.get(marker, 5.5) + 1.5 * (variant // 4),
        "fillstyle": ("full", "none", "left", "bottom")[variant % 4],
        "capsize": 2,
        "elinewidth": 0.7,
    }


def power_label(n: int) -> str:
    return f"2^{n.bit_length() - 1}" if n > 4096 and not n & (n - 1) else f"{n:,}"


def new_figure(
    rows: int, columns: int, caption: str, size: Any = (6.4, 4.4), **shared: Any
) -> tuple[Any, Any]:
    """A figure over its caption, which names the hardware; and its axes in a flat list."""
    from matplotlib.figure import Figure  # a second of start-up, which a mistyped key need not wait

    figure = Figure(figsize=size, layout="constrained")
    figure.supxlabel(
        textwrap.fill(caption.replace(" = ", "\u00a0=\u00a0"), int(size[0] * 16)),
        fontsize=8,
        color="0.25",
    )
    axes = figure.subplots(rows, columns, squeeze=False, **shared).reshape(-1)
    for panel in axes:
        panel.grid(color="0.92", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save_figure(figure: Any, stem: Path) -> None:
    for kind in ("png", "pdf"):
        with replacing(stem.with_name(f"{stem.name}.{kind}")) as file:
            figure.savefig(file, format=kind, dpi=130)
        figure.set_layout_engine("none")  # working it out again would double the time


def log_ticks(axis: Any, base: int = 10) -> None:
    """Plain labels and no minor ticks: matplotlib's own are most of a figure's drawing time."""
    from matplotlib.ticker import LogLocator, NullLocator

    axis.set_minor_locator(NullLocator())
    if base == 2:
        raised = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
        axis.set_major_locator(LogLocator(2, numticks=6))
        axis.set_major_formatter(lambda x, _: "2" + f"{math.log2(x):.0f}".translate(raised))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
        axis.set_major_formatter("{x:g}")
