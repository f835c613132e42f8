"""The tables of the resampler study, from finished cells."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from pfgpu._files import write_text
from pfgpu.experiments import paper, quality_plots
from pfgpu.experiments.csv_out import write_csv
from pfgpu.experiments.differences import mean_and_error, subject_keys, varying
from pfgpu.experiments.markdown import Section
from pfgpu.experiments.store import Piece, hardware_text, shared_device
from pfgpu.experiments.style import label_of, power_label, rank

Record = dict[str, Any]
COLUMNS = (
    *("resampler", "partition_bytes", "cdf", "family", "parameter", "n_particles", "B", "device"),
    *("mse_per_n", "mse_per_n_se", "variance_per_n", "squared_bias_per_n"),
    *(
        "bias_contribution",
        "bias_contribution_se",
        "ms",
        "ms_se",
        "relative_time",
        "relative_time_se",
    ),
    *("paper_mse_per_n", "vectors", "runs", "seed", "shared_device", "hardware"),
)
# A shared random number makes the floor of 1 / runs itself scatter by about half.
_GROWTH = 2.5


def _keys(piece: Piece) -> Record:
    identity = piece["identity"]
    keys = subject_keys("resampler", identity["resampler"], skip=("partition_bytes", "cdf"))
    return keys | {key: identity[key] for key in ("seed", "runs", "hardware", "compile")}


def _record(piece: Piece, swept: list[str], everything: list[Piece]) -> Record:
    identity, result = piece["identity"], piece["result"]
    settings = identity["resampler"]["settings"]
    record = (
        identity | _keys(piece) | {key: settings.get(key) for key in ("partition_bytes", "cdf")}
    )
    names = [
        label_of(record["resampler"], settings),
        *(f"{k} = {record[k]}" for k in swept if k in record),
    ]
    record |= {"label": ", ".join(names), "device": piece["hardware"]["device"]}
    record["B"] = None if result["B"][0] is None else float(np.mean(result["B"]))
    shares = np.divide(result["squared_bias"], np.maximum(result["mse"], 1e-300))
    for name, values in (
        ("mse_per_n", result["mse"]),
        ("bias_contribution", shares),
        ("ms", result["ms"]),
    ):
        record[name], record[f"{name}_se"] = mean_and_error(values)
    record |= {
        f"{name}_per_n": float(np.mean(result[name])) for name in ("variance", "squared_bias")
    }
    record["shared_device"] = shared_device(piece, everything)
    cited = paper.MSE.get((record["resampler"], record["partition_bytes"]))
    as_in_paper = (record["family"], settings.get("B"), settings.get("epsilon")) == (
        "gaussian",
        None,
        0.01,
    )
    if cited and as_in_paper and record["parameter"] in range(5):
        record["paper_mse_per_n"] = cited[int(record["parameter"])]
    return record


def report(out: Path, pieces: list[Piece], everything: list[Piece]) -> list[Section]:
    """Write results.csv, results.md and the figures."""
    swept = [key for key in varying([_keys(piece) for piece in pieces]) if key != "resampler"]
    records = [_record(piece, swept, everything) for piece in pieces]
    records.sort(
        key=lambda r: (rank(r["resampler"]), r["partition_bytes"] or 0, r["label"], *_place(r))
    )
    yardstick = {_place(r): r["ms"] for r in records if r["resampler"] == "megopolis"}
    for r in records:
        if ms := yardstick.get(_place(r)):
            r["relative_time"], r["relative_time_se"] = r["ms"] / ms, r["ms_se"] / ms
    header = list(dict.fromkeys([*COLUMNS, *swept]))
    write_csv(out / "results.csv", header, ([r.get(key) for key in header] for r in records))

    vectors, runs = (
        " or ".join(map(str, sorted({r[k] for r in records}))) for k in ("vectors", "runs")
    )
    caption = f"{hardware_text(pieces)}. {vectors} weight vectors, each resampled {runs} times."
    if any(r["shared_device"] for r in records):
        caption += " Some timings came from jobs that shared a device with other jobs."
    sections = [
        _mse(records, family, caption)
        for family in sorted({r["family"] for r in records}, reverse=True)
    ]
    sections += _bias_growth(records)
    write_text(out / "results.md", "\n".join(section.markdown() for section in sections))
    quality_plots.draw(out, records, caption)
    return sections


def _place(r: Record) -> tuple[Any, ...]:
    return r["family"], r["parameter"], r["n_particles"], r["seed"], r["hardware"]


def _mse(records: list[Record], family: str, caption: str) -> Section:
    own = [r for r in records if r["family"] == family]
    sizes = [r["n_particles"] for r in own]
    n = max(set(sizes), key=lambda size: (sizes.count(size), size))  # the largest with every cell
    parameters = sorted({r["parameter"] for r in own})
    rows: dict[str, list[str]] = {}
    for r in (r for r in own if r["n_particles"] == n):
        label = r["label"] + paper.mark(r["resampler"])
        cited = f" ({r['paper_mse_per_n']:.3f})" if "paper_mse_per_n" in r else ""
        cells = rows.setdefault(label, ["-"] * len(parameters))
        cells[parameters.index(r["parameter"])] = f"{r['mse_per_n']:.3f}{cited}"
    header = ["Resampler", *(quality_plots.parameter_label(family, p) for p in parameters)]
    notes = [caption, "In brackets: the paper's figure, at N = 2^20. † is not in the paper."]
    title = f"MSE / N on {family.capitalize()} weights, at N = {power_label(n)}"
    return Section(title, header, [[label, *cells] for label, cells in rows.items()], notes)


def _bias_growth(records: list[Record]) -> list[Section]:
    largest = max(
        records, key=lambda r: (r["n_particles"], r["family"] == "gaussian", r["parameter"] == 2)
    )
    own = [r for r in records if _place(r)[:2] == _place(largest)[:2]]
    own = [r for r in own if r["resampler"] == "megopolis" or r["cdf"]]
    sizes = sorted({r["n_particles"] for r in own})
    lines: dict[str, dict[int, float]] = {}
    for r in own:
        lines.setdefault(r["label"], {})[r["n_particles"]] = r["bias_contribution"]
    rows = []
    for label, shares in lines.items():
        if len(sizes) > 1 and len(shares) == len(sizes):
            grows = shares[sizes[-1]] > _GROWTH * np.median([shares[n] for n in sizes[:-1]])
            rows.append([label, *(f"{shares[n]:.4f}" for n in sizes), "grows" if grows else "flat"])
    if not rows:
        return []
    weights = quality_plots.parameter_label(largest["family"], largest["parameter"])
    notes = [
        f"An unbiased resampler gives about 1 / runs = {1 / largest['runs']:.4f}. A line grows if "
        f"its last value is over {_GROWTH} times the median of the others.",
    ]
    if sizes[-1] < 2**22:
        notes.append("A float32 sum's rounding is too small to see below about N = 2^22.")
    header = ["Resampler", *map(power_label, sizes), "With N"]
    return [Section(f"Does the bias contribution grow with N? ({weights})", header, rows, notes)]
