"""`pfgpu filter`: filter a data file."""

from __future__ import annotations

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from omegaconf import OmegaConf

from pfgpu._files import write_text
from pfgpu._plot import draw_result
from pfgpu._reading.series import Series, read_series
from pfgpu.cli.console import answer, say
from pfgpu.cli.job import Job
from pfgpu.experiments.csv_out import write_csv
from pfgpu.experiments.store import hardware, versions
from pfgpu.experiments.style import save_figure
from pfgpu.filter import ParticleFilter
from pfgpu.result import FilterResult

FORMAT_VERSION = 1
_READER_KEYS = ("time", "check_time", "delimiter", "decimal", "encoding", "sheet", "blank_rows")


def run(job: Job) -> None:
    config = job.config
    model, resampler, n = job.model(), job.resampler(), job.count("n_particles")
    if config.data is None:
        raise ValueError("name the file to filter with data=FILE")
    data = Path(str(config.data)).expanduser()
    out = job.out if job.number is None else job.out / str(job.number)
    if data.resolve() == (out / "estimates.csv").resolve():
        raise ValueError(f"the results would overwrite {data}; choose another out=DIR")
    options = {key: config[key] for key in _READER_KEYS}
    series = read_series(data, job.listed("columns") or None, job.listed("inputs"), **options)
    pf = ParticleFilter(
        model.value,
        n,
        resampler=resampler.value,
        seed=job.seed,
        device=job.device.name,
        **job.filter_options(),
    )
    out.mkdir(parents=True, exist_ok=True)
    try:
        result = pf.run(
            series.values,
            series.inputs,
            progress=sys.stderr.isatty(),
            quantiles=job.listed("quantiles") or None,
        )
    except BaseException as error:
        if partial := getattr(error, "result", None):
            _write(out, job, pf, series, partial, str(error) or "interrupted")
            say(f"The {len(partial)} steps that finished are in {out}")
        elif partial is None and isinstance(error, ValueError) and "must have shape" in str(error):
            raise ValueError(
                f"{error}; the columns read are {series.names}, and columns=[...] chooses"
            ) from None
        raise
    _write(out, job, pf, series, result, None)
    last = np.array2string(result.mean[-1], precision=4)
    answer(
        f"{len(result)} steps of {', '.join(series.names)}: log-likelihood "
        f"{result.log_likelihood:.4f}, last mean {last}"
    )
    say(f"The estimates, summary and plot are in {out}")


def _write(
    out: Path, job: Job, pf: ParticleFilter, series: Series, result: FilterResult, error: str | None
) -> None:
    columns: dict[str, Any] = {name: values.tolist() for name, values in result._columns().items()}
    name, times = (
        series.time_name or "t",
        series.times[: len(result)] if series.times else result.t.tolist(),
    )
    header = [f"{name} (time)" if name in columns else name, *columns]
    write_csv(out / "estimates.csv", header, zip(times, *columns.values(), strict=True))
    summary = {
        "format_version": FORMAT_VERSION,
        # JSON has no -inf, which on_collapse=skip can give.
        "log_likelihood": result.log_likelihood if math.isfinite(result.log_likelihood) else None,
        "steps": len(result),
        "missing_values": int(np.isnan(series.values[: len(result)]).sum()),
        "skipped_steps": result.t[np.isinf(result.log_likelihood_increments)].tolist(),
        "error": error,
        "last_mean": result.mean[-1].tolist(),
        "last_var": result.var[-1].tolist(),
        "least_ess": float(result.ess.min()),
        "columns": series.names,
        "compiled": pf.compiled,
        "hardware": hardware(job.device),
        "versions": versions(job.device),
        "config": OmegaConf.to_container(job.config, resolve=True),
    }
    write_text(out / "summary.json", json.dumps(summary, indent=1))
    figure = draw_result(
        Figure(), result, None, None if series.axis is None else series.axis[: len(result)], 0
    )
    figure.axes[-1].set_xlabel("t" if series.axis is None else name, parse_math=False)
    save_figure(figure, out / "estimates")
