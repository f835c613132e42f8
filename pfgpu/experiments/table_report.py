"""The end-to-end table, from finished rows."""

from __future__ import annotations

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pfgpu._files import write_text
from pfgpu.experiments import paper, table_plots
from pfgpu.experiments.csv_out import write_csv
from pfgpu.experiments.differences import mean_and_error, sortable, subject_keys, varying
from pfgpu.experiments.markdown import Section
from pfgpu.experiments.store import Piece, hardware_text, shared_device
from pfgpu.experiments.style import label_of, power_label, rank
from pfgpu.models import Kitagawa

COLUMNS = (
    *(
        "resampler",
        "B",
        "n_particles",
        "device",
        "rmse",
        "rmse_se",
        "excess_rmse",
        "excess_rmse_se",
    ),
    *("resample_ratio", "ms_per_step", "timing_particles", "mean_B"),
    *("ms_predict_update", "ms_resample", "ms_estimate", "compiled", "shared_device"),
    *("paper_rmse", "paper_excess_rmse", "paper_resample_ratio", "hardware"),
)
_STAGES = ("predict_update", "resample", "estimate")


def _keys(piece: Piece) -> dict[str, Any]:
    identity = piece["identity"]
    data = identity["data"]
    keys = subject_keys("model", data["model"]) | {k: v for k, v in data.items() if k != "model"}
    if piece["kind"] == "row":
        keys |= subject_keys("resampler", identity["resampler"], skip=("B",)) | identity["filter"]
        keys |= {"hardware": identity["hardware"], "version": piece["versions"]["pfgpu"]}
    return keys


def _in_paper(identity: dict[str, Any], B: Any) -> tuple[float, float] | None:
    model, resampler = identity["data"]["model"], identity["resampler"]
    same = (model["name"], model["settings"]) == ("kitagawa", asdict(Kitagawa()))
    same &= resampler["settings"].get("partition_bytes", 128) == 128
    same &= identity["filter"].get("ess_threshold", 1) == 1
    return paper.END_TO_END.get((resampler["name"], B)) if same else None


def _record(piece: Piece, exact: dict[str, Any], everything: list[Piece]) -> dict[str, Any]:
    identity, result = piece["identity"], piece["result"]
    record = _keys(piece) | {"device": piece["hardware"]["device"]}
    record["rmse"], record["rmse_se"] = mean_and_error(result["rmse"])
    if yardstick := exact.get(json.dumps(identity["data"], sort_keys=True)):
        paired = np.subtract(result["rmse"], yardstick)
        record["excess_rmse"], record["excess_rmse_se"] = mean_and_error(paired)
    if piece["kind"] == "exact":
        return record | {"resampler": "exact", "label": label_of("exact", {})}
    settings, ms = identity["resampler"]["settings"], result["ms"]
    B = (settings["B"] or "auto") if "B" in settings else None
    record |= {"B": B, "label": label_of(record["resampler"], settings)}
    record |= {f"ms_{stage}": ms[stage] for stage in _STAGES}
    record |= {"ms_per_step": sum(ms.values()), "resample_ratio": ms["resample"] / sum(ms.values())}
    record |= {"mean_B": result["mean_B"], "compiled": result["compiled"]}
    record["shared_device"] = shared_device(piece, everything)
    if figures := _in_paper(identity, B):
        record["paper_resample_ratio"], record["paper_rmse"] = figures
        record["paper_excess_rmse"] = round(figures[1] - paper.UNBIASED_RMSE, 3)
    return record


def report(out: Path, pieces: list[Piece], everything: list[Piece], sweep: bool) -> list[Section]:
    """Write results.csv, results.md and the plots. `everything` shows who shared a device."""
    exact = [piece for piece in pieces if piece["kind"] == "exact"]
    yardsticks = {
        json.dumps(p["identity"]["data"], sort_keys=True): p["result"]["rmse"] for p in exact
    }
    shown = [piece for piece in pieces if piece["result"]["rmse"] is not None]
    if not shown:
        return []
    swept = [key for key in varying([_keys(piece) for piece in shown]) if key != "resampler"]
    records = [_record(piece, yardsticks, everything) for piece in shown]
    records.sort(
        key=lambda r: (
            [sortable(r.get(key)) for key in swept if not key.startswith("resampler.")],
            r.get("B") is not None,
            *((rank(r["resampler"]), sortable(r.get("B")))[:: 1 if sweep else -1]),
            [sortable(r.get(key)) for key in swept],
        )
    )
    header = list(dict.fromkeys([*COLUMNS, "model", "seed", *swept]))
    write_csv(out / "results.csv", header, ([r.get(key) for key in header] for r in records))

    rows = [piece for piece in shown if piece["kind"] == "row"]
    reasons = {p["result"]["reason"] for p in exact if p["result"]["rmse"] is None}
    notes = _notes(records, rows) + [
        f"There is no exact row, because {reason}." for reason in reasons
    ]
    sections = [_accuracy(records, swept, notes), *([_stage_times(records, swept)] if rows else [])]
    write_text(out / "results.md", "\n".join(section.markdown() for section in sections))
    if rows:
        table_plots.draw(out, records, swept, f"{notes[0]} {notes[1]}", sweep)
    return sections[:1]


def _values(records: list[dict[str, Any]], key: str, text: Any = str) -> str:
    return " or ".join(map(text, sorted({r[key] for r in records if key in r})))


def _notes(records: list[dict[str, Any]], rows: list[Piece]) -> list[str]:
    if not rows:
        return []
    sizes = " x ".join(_values(records, key) for key in ("trajectories", "runs", "steps"))
    paths = {r["compiled"] for r in records if "compiled" in r}
    path = "compiled kernels" if all(paths) else "the array path" + " in some rows" * any(paths)
    notes = [
        f"{hardware_text(rows)}; {path}.",
        f"RMSE at N = {_values(records, 'n_particles', power_label)}, over {sizes} (trajectories x "
        f"runs x steps). Times at N = {_values(records, 'timing_particles', power_label)}.",
        "± is one standard error over the trajectories. Excess is over the exact filter, on the "
        "same data. Ratio is resampling's share of a step.",
    ]
    if any("paper_rmse" in r for r in records):
        notes.append(
            "The paper's figures are from a Tesla K40m GPU at N = 2^20, on other trajectories, so "
            "only its excess (over its unbiased rows) compares."
        )
    if any(paper.mark(r["resampler"]) for r in records):
        notes.append("† Not in the paper.")
    if any(r.get("shared_device") for r in records):
        notes.append("* These timings came from jobs that shared a device with other jobs.")
    return notes


def _number(value: Any, digits: int = 3, error: Any = None) -> str:
    if value is None:
        return "-"
    return f"{value:z.{digits}f}" + (
        "" if error is None or math.isnan(error) else f" ± {error:.{digits}f}"
    )


def _naming(record: dict[str, Any], swept: list[str]) -> list[str]:
    B = record.get("B") or "-"
    B = f"auto, mean {record['mean_B']:.1f}" if B == "auto" and record["mean_B"] else B
    label = record["label"] + paper.mark(record["resampler"])
    return [label, str(B), *(str(record.get(key, "-")) for key in swept)]


def _accuracy(records: list[dict[str, Any]], swept: list[str], notes: list[str]) -> Section:
    cited = {
        "paper_rmse": "Paper RMSE",
        "paper_excess_rmse": "Paper excess",
        "paper_resample_ratio": "Paper ratio",
    }
    cited = cited if any("paper_rmse" in r for r in records) else {}
    rows = [
        [
            *_naming(r, swept),
            _number(r["rmse"], 3, r["rmse_se"]),
            _number(r.get("excess_rmse"), 3, r.get("excess_rmse_se")),
            _number(r.get("resample_ratio")),
            _number(r.get("ms_per_step"), 2) + "*" * r.get("shared_device", False),
            *(_number(r.get(key)) for key in cited),
        ]
        for r in records
    ]
    header = ["Resampler", "B", *swept, "RMSE", "Excess", "Ratio", "ms a step", *cited.values()]
    return Section(f"End to end: {_values(records, 'model')}", header, rows, notes)


def _stage_times(records: list[dict[str, Any]], swept: list[str]) -> Section:
    timed = [r for r in records if "ms_per_step" in r]
    rows = [
        [*_naming(r, swept), *(_number(r[f"ms_{stage}"], 2) for stage in _STAGES)] for r in timed
    ]
    header = ["Resampler", "B", *swept, "Predict and update", "Resample", "Estimate"]
    return Section(
        f"ms in each stage, at N = {_values(timed, 'timing_particles', power_label)}", header, rows
    )
