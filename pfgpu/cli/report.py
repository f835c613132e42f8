"""`pfgpu report`, and the report that ends the other experiments."""

from __future__ import annotations

from pathlib import Path

from pfgpu.cli.console import say, show
from pfgpu.cli.job import Job
from pfgpu.experiments import quality_report, table_report
from pfgpu.experiments.store import Store


def run(job: Job) -> None:
    if not write_reports(job.out):
        raise ValueError(f"there are no finished jobs in {job.store.folder}")


def write_reports(
    out: Path, names: list[str] | None = None, commands: list[str] | None = None
) -> bool:
    """Of the named pieces, or of all in `out`. Says whether there were any."""
    everything = Store(out).pieces()
    pieces = everything if names is None else Store(out).pieces(names)
    cells = [piece for piece in pieces if piece["kind"] == "quality"]
    rows = [piece for piece in pieces if piece["kind"] != "quality"]
    commands = commands or [piece["config"].get("command") for piece in rows]
    sections = table_report.report(out, rows, everything, sweep="bench" in commands) if rows else []
    if cells:
        folder = out / "quality" if rows else out
        folder.mkdir(exist_ok=True)
        sections += quality_report.report(folder, cells, everything)
    for section in sections:
        show(section)
    if sections:
        say(f"The tables and plots are in {out}")
    return bool(sections)
