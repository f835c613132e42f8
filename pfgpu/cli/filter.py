"""`pfgpu filter`: filter a data file, and perhaps smooth it and forecast from it."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pfgpu._arguments import one_of
from pfgpu._reading.calendar import later_labels
from pfgpu._reading.series import Series
from pfgpu.cli.console import answer, say
from pfgpu.cli.files import naming_columns, read_data, write_summary
from pfgpu.cli.job import Job
from pfgpu.experiments.csv_out import write_csv
from pfgpu.experiments.style import save_figure
from pfgpu.filter import ParticleFilter
from pfgpu.result import FilterResult, Forecast, SmoothResult

FORMAT_VERSION = 1
_TABLES = ("estimates.csv", "smoothed.csv", "forecast.csv")


def run(job: Job) -> None:
    config = job.config
    model, resampler, n = job.model(), job.resampler(), job.count("n_particles")
    method = one_of("smooth", config.smooth, (False, True, "auto", "backward", "genealogy"))
    series, out = read_data(job, "filter", _TABLES)
    ahead = job.count("forecast", 0, least=0)
    series, later_inputs = _split_future(series, ahead)
    pf = ParticleFilter(
        model.value,
        n,
        resampler=resampler.value,
        seed=job.seed,
        device=job.device.name,
        guided=config.guided,
        auxiliary=config.auxiliary,
        **job.filter_options(),
    )
    out.mkdir(parents=True, exist_ok=True)
    output, levels = _Output(out, job, pf, series), job.listed("quantiles") or None
    options: dict[str, Any] = {"progress": sys.stderr.isatty(), "quantiles": levels}
    result = smoothed = None
    try:
        with naming_columns(series):
            if method or config.lag is not None:
                method = method if isinstance(method, str) else "auto"
                smoothed = pf.smooth(
                    series.values, series.inputs, method=method, lag=config.lag, **options
                )
            result = (
                smoothed.filtered if smoothed else pf.run(series.values, series.inputs, **options)
            )
        forecast = pf.forecast(ahead, later_inputs, quantiles=levels) if ahead else None
    except BaseException as error:
        if partial := result or getattr(error, "result", None):
            output.write(partial, smoothed, None, str(error) or "interrupted")
            say(f"The {len(partial)} steps that finished are in {out}")
        raise
    output.write(result, smoothed, forecast, None)
    last = np.array2string(result.mean[-1], precision=4)
    answer(
        f"{len(result)} steps of {', '.join(series.names)}: log-likelihood "
        f"{result.log_likelihood:.4f}, last mean {last}"
    )
    more = "smoothed estimates, " * bool(smoothed) + "forecast, " * bool(forecast)
    say(f"The estimates, {more}summary and plot are in {out}")


def _split_future(series: Series, ahead: int) -> tuple[Series, np.ndarray | None]:
    """A forecast's inputs are in the file's last rows, which have no observations."""
    if not ahead or series.inputs is None:
        return series, None
    seen = len(series.values) - ahead
    if seen < 1 or not np.isnan(series.values[seen:]).all():
        raise ValueError(
            f"forecast={ahead} needs the inputs of those steps: end the file with {ahead} more "
            "rows that have the inputs, and NA for the observations"
        )
    return replace(series, values=series.values[:seen], inputs=series.inputs[:seen]), series.inputs[
        seen:
    ]


@dataclass
class _Output:
    out: Path
    job: Job
    pf: ParticleFilter
    series: Series

    def write(
        self,
        result: FilterResult,
        smoothed: SmoothResult | None,
        forecast: Forecast | None,
        error: str | None,
    ) -> None:
        series, steps = self.series, len(result)
        times = series.times[:steps] if series.times else result.t.tolist()
        self._table("estimates.csv", times, result._columns())
        if smoothed:
            self._table("smoothed.csv", times, smoothed._columns())
        if forecast:
            count = len(forecast.states)
            later = (series.times or [])[steps:] or (
                later_labels(series.times, series.axis, count)
                if series.times
                else forecast.states.t.tolist()
            )
            self._table("forecast.csv", later, forecast._columns(series.names))
        summary = {
            "format_version": FORMAT_VERSION,
            "log_likelihood": result.log_likelihood,
            "steps": steps,
            "missing_values": int(np.isnan(series.values[:steps]).sum()),
            "skipped_steps": result.t[np.isinf(result.log_likelihood_increments)].tolist(),
            "error": error,
            "last_mean": result.mean[-1].tolist(),
            "last_var": result.var[-1].tolist(),
            "least_ess": float(result.ess.min()),
            "least_distinct": int(smoothed.distinct.min()) if smoothed else None,
            "state_names": result.state_names,
            "columns": series.names,
            "compiled": self.pf.compiled,
        }
        write_summary(self.out / "summary.json", self.job, summary)
        axis = None if series.axis is None else series.axis[:steps]
        figure = result._draw(Figure(), None, axis, 0, forecast, smoothed)
        figure.axes[-1].set_xlabel("t" if axis is None else series.time_name, parse_math=False)
        save_figure(figure, self.out / "estimates")

    def _table(self, file: str, times: list[Any], columns: dict[str, np.ndarray]) -> None:
        name = self.series.time_name or "t"
        header = [f"{name} (time)" if name in columns else name, *columns]
        write_csv(
            self.out / file,
            header,
            zip(times, *(a.tolist() for a in columns.values()), strict=True),
        )
